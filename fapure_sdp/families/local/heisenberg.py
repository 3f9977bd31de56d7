"""All outcomes of a round at once, by carrying what is measured back through the circuits.

A party measures Pauli operators on its outputs and products of Z on its other qubits. In a Clifford
circuit these stay Pauli strings.
"""

import functools

import numpy as np
from scipy.linalg import hadamard

from fapure_sdp.arrays import PAULIS, Tensor, dagger, kron
from fapure_sdp.families.local.instruments import GATES, BilocalClifford, Gate
from fapure_sdp.families.local.pairs import Pairs, reordered
from fapure_sdp.families.local.qubits import correlations, on_each_qubit, pauli_coefficients

# The sign that complex conjugation gives each Pauli operator.
CONJUGATE = np.array([1, 1, -1, 1])


def pauli_strings(qubits: int) -> np.ndarray:
    """All 4^qubits of them as matrices, the first qubit most significant."""
    strings = np.ones((1, 1, 1))
    for _ in range(qubits):
        strings = kron(strings[:, None], PAULIS).reshape(4 * len(strings), 2 * strings.shape[1], -1)
    return strings


@functools.cache
def carried_back(code: int) -> tuple[np.ndarray, np.ndarray]:
    """For each Pauli string P on a gate's qubits, the index and the sign of G† P G."""
    gate = GATES[code]
    images = pauli_coefficients(dagger(gate) @ pauli_strings(len(gate) // 2) @ gate)
    return abs(images).argmax(axis=1), images.sum(axis=1).round()


def measured_strings(
    gates: tuple[Gate, ...], pairs: int, outputs: int
) -> tuple[np.ndarray, np.ndarray]:
    """The letters and the sign, before a circuit, of each string that is measured after it.

    They count the outputs' Pauli operators, and then the products of Z on the other qubits.
    """
    sizes = np.array([4] * outputs + [2] * (pairs - outputs))
    strings = np.indices(tuple(sizes)).reshape(pairs, -1).T * np.where(sizes == 2, 3, 1)
    signs = np.ones(len(strings))
    for code, qubits in reversed(gates):
        places = 4 ** np.arange(len(qubits))[::-1]
        index, (images, flips) = strings[:, qubits] @ places, carried_back(code)
        signs = signs * flips[index]
        strings[:, qubits] = images[index, None] // places % 4
    return strings, signs


def in_frames(pairs: Pairs, frames: list[np.ndarray]) -> Pairs:
    """The pairs after Alice's and Bob's unitaries for each."""
    turns = kron(*np.swapaxes(frames, 0, 1))
    each = tuple(turns[:, None] @ np.array(pairs.each) @ dagger(turns)[:, None])
    if pairs.joint is None:
        return Pairs(each)
    whole = functools.reduce(kron, turns)
    return Pairs(each, whole @ pairs.joint @ dagger(whole))


def all_correlations(pairs: Pairs) -> Tensor:
    """⟨P ⊗ Q⟩ for Alice's Pauli strings and Bob's. For alike pairs, just those of one pair."""
    if pairs.are_alike:
        return correlations(pairs.each[0])
    if pairs.joint is None:
        return functools.reduce(kron, map(correlations, pairs.each))
    count = len(pairs.each)
    by_party = reordered(pairs.joint, [*range(0, 2 * count, 2), *range(1, 2 * count, 2)], 2)
    return pauli_coefficients(by_party).reshape(-1, 4**count, 4**count) * 4**count


def stabiliser_table(pairs: Pairs) -> np.ndarray:
    """⟨P ⊗ P*⟩ for every Pauli string, in each case, the first pair most significant."""
    if pairs.joint is not None:
        signs = functools.reduce(np.kron, [CONJUGATE] * len(pairs.each))
        return all_correlations(pairs).diagonal(axis1=1, axis2=2) * signs
    each = [correlations(pair).diagonal(axis1=1, axis2=2) * CONJUGATE for pair in pairs.each]
    return functools.reduce(kron, [table[:, None] for table in each])[:, 0]


def clifford_correlations(circuits: BilocalClifford, pairs: Pairs) -> np.ndarray:
    """Tr[σ_ab σ_μ ⊗ σ_ν] in each case, with σ_ab the output on (a, b): shape (s, a, b, μ, ν)."""
    strings, signs = measured_strings(circuits.gates, circuits.pairs, 1)
    pairs = in_frames(pairs, circuits.frames_by_pair)
    moments = np.outer(signs, signs * CONJUGATE[strings].prod(axis=1))
    if pairs.joint is not None:
        index = strings @ 4 ** np.arange(circuits.pairs)[::-1]
        moments = moments * all_correlations(pairs)[:, index][:, :, index]
    else:
        for letters, values in zip(strings.T, correlations(np.array(pairs.each)), strict=True):
            moments = moments * values[:, letters][:, :, letters]
    size = len(strings) // 4
    moments, walsh = moments.reshape(-1, 4, size, 4, size).swapaxes(2, 3), hadamard(size) / size
    return (walsh @ moments @ walsh).transpose(0, 3, 4, 1, 2) * CONJUGATE


def effect_coefficients(kraus: Tensor) -> Tensor:
    """The Pauli coefficients of A† σ_μ A, with a row for each outcome and μ."""
    effects = dagger(kraus)[:, None] @ (PAULIS @ kraus[:, None])
    return pauli_coefficients(effects).reshape(4 * len(kraus), -1)


def joint_moments(alice: Tensor, bob: Tensor, values: Tensor) -> Tensor:
    """⟨A ⊗ B⟩ in each case, from Pauli coefficients and `all_correlations`."""
    if values.shape[-1] == 4:
        return on_each_qubit(alice, values[:, None]) @ bob.T
    return alice @ values @ bob.T
