"""Codes written out by hand, and a simulation that shares no code with the search."""

import functools
import itertools

import numpy as np

PAULI = {"I": np.eye(2), "X": np.eye(2)[::-1], "Z": np.diag([1.0, -1])}
PAULI["Y"] = 1j * PAULI["X"] @ PAULI["Z"]


def superposition(*words):
    kets = sum(np.eye(2 ** len(word))[int(word, 2)] for word in words)
    return kets / np.sqrt(len(words))


LEUNG = np.array([superposition("0000", "1111"), superposition("0011", "1100")])
FOUR_TWO_TWO = np.array([*LEUNG, superposition("0101", "1010"), superposition("0110", "1001")])
_CATS = np.array([[1, 0, 0, 0, 0, 0, 0, 1], [1, 0, 0, 0, 0, 0, 0, -1]]) / np.sqrt(2)
SHOR = np.array([functools.reduce(np.kron, [cat] * 3) for cat in _CATS])
BINOMIAL = np.array([[0.5**0.5, 0, 0, 0, 0.5**0.5], [0, 0, 1, 0, 0]])


def repetition(qubits):
    return np.eye(2**qubits)[[0, -1]]


def on_each_qubit(matrices, kets):
    for place, matrix in enumerate(matrices):
        kets = (matrix @ kets.reshape(len(kets) * 2**place, 2, -1)).reshape(kets.shape)
    return kets


def stabiliser_code(words):
    """Codewords in rows, by projecting random vectors."""
    size = 2 ** len(words[0])
    kets = np.random.default_rng(0).standard_normal((size >> len(words), size))
    for word in words:
        kets = kets + on_each_qubit([PAULI[letter] for letter in word], kets)
    return np.linalg.qr(kets.T)[0].T


def by_cosets(words, rates):
    """A stabiliser code's entanglement fidelity under Pauli noise, error by error."""
    code, classes = stabiliser_code(words), {}
    for letters in itertools.product("IXYZ", repeat=len(words[0])):
        image = on_each_qubit([PAULI[letter] for letter in letters], code)
        syndrome = tuple(
            sum(a != b and "I" not in (a, b) for a, b in zip(letters, word, strict=True)) % 2
            for word in words
        )
        cosets = classes.setdefault(syndrome, [])
        chance = np.prod([rates["IXYZ".index(letter)] for letter in letters])
        for coset in cosets:
            if abs(np.vdot(coset[0], image)) > len(code) / 2:
                coset[1] += chance
                break
        else:
            cosets.append([image, chance])
    return sum(max(chance for _, chance in cosets) for cosets in classes.values())


def simulated(result):
    """The entanglement fidelity and the success of a code, from its full Choi matrices."""
    logical, kraus = result.task.dim, np.asarray(result.task.noise.kraus())
    state, dim = np.asarray(result.encoder.choi()) / logical, kraus.shape[-1]
    for use in range(result.copies):
        tensor = state.reshape((logical * dim**use, dim, dim ** (result.copies - use - 1)) * 2)
        state = np.einsum("kab,kcd,ibjldm->iajlcm", kraus, kraus.conj(), tensor, optimize=True)
    state = state.reshape((logical, dim**result.copies) * 2)
    decoder = np.asarray(result.decoder.choi()).reshape((dim**result.copies, logical) * 2)
    output = np.einsum("aibj,idje->adbe", state, decoder, optimize=True)
    success = np.einsum("adad->", output).real
    return np.einsum("aabb->", output).real / logical / success, success
