"""Unitaries and instruments on qubits, as CNOTs and one-qubit gates.

This is the quantum Shannon decomposition of Shende, Bullock and Markov (quant-ph/0406176). It
makes no case of special matrices, so the number of CNOTs depends only on the shape, and every
factorisation is backward stable. Qiskit's synthesis offers neither.

A measurement leaves some freedom: whatever unitary follows on each outcome can be merged into a
later step. So each function returns its gates together with such a remainder.
"""

import itertools
from typing import TypeAlias

import numpy as np
from scipy.linalg import cossin, hadamard, schur
from scipy.optimize import brentq

from fapure_sdp.arrays import PAULIS, dagger
from fapure_sdp.physics.bell_gate import BELL_KETS, CNOT

# One-qubit unitaries and CNOTs, each with its qubits, in the order in which they act.
Gates: TypeAlias = list[tuple[np.ndarray, tuple[int, ...]]]

_X, _Y, _Z = PAULIS[1:]
_HADAMARD = (_X + _Z) * np.sqrt(0.5)
_ZZ = np.array([1, -1, -1, 1])
# Φ+, Ψ−, iΨ+ and iΦ−. In this basis the products of two one-qubit gates are the real rotations.
_MAGIC = BELL_KETS[[0, 3, 2, 1]].T * np.array([1, 1, 1j, 1j])


def unitary_gates(unitary: np.ndarray) -> Gates:
    """Gates for a unitary, up to its phase. Qubit 0 is the most significant."""
    count = len(unitary).bit_length() - 1
    gates, diagonal = _up_to_diagonal(_nearest_isometry(unitary), tuple(range(count)))
    if count > 1:
        last = count - 2, count - 1
        gates += [(CNOT, last), (np.diag(diagonal[:2]), last[1:]), (CNOT, last)]
    return merged(gates)


def instrument_gates(
    kraus: np.ndarray, qubits: tuple[int, ...], ancilla: int
) -> tuple[Gates, np.ndarray]:
    """Gates for an instrument that leaves one qubit, and the unitary that each outcome still needs.

    The output is on the first qubit. The others read the outcome in binary, and so does the
    ancilla, as its last digit, if there are as many outcomes as inputs.

    Args:
        kraus: Its operators, with shape (outcomes, 2, inputs).
    """
    outcomes, _, dim = kraus.shape
    isometry = _nearest_isometry(kraus.swapaxes(0, 1).reshape(-1, dim))
    if outcomes < dim:
        gates, diagonal = _up_to_diagonal(isometry, qubits)
    else:
        gates, rest = probe_gates(isometry.reshape(dim, 2, dim).swapaxes(0, 1), qubits, ancilla)
        if dim == 2:
            return gates, rest
        last, diagonal = _multiplexed(rest, ancilla, qubits)
        gates, diagonal = gates + last, np.repeat(diagonal, 2)
    return merged(gates), diagonal.reshape(2, outcomes).T[:, :, None] * np.eye(2)


def probe_gates(
    kraus: np.ndarray, qubits: tuple[int, ...], ancilla: int
) -> tuple[Gates, np.ndarray]:
    """Gates for two square Kraus operators, and the unitary that each outcome still needs.

    The ancilla starts in |0⟩, and reads the outcome.
    """
    dim = kraus.shape[-1]
    left, _, right = np.linalg.svd(kraus.reshape(2 * dim, dim))
    left[:, :dim] = left[:, :dim] @ right
    after, angles, (before, _) = cossin(left.astype(complex), dim, dim, separate=True)
    gates, diagonal = _up_to_diagonal(np.asarray(before), qubits)
    turns, rest = _cosine_sine(angles, np.array(after) * diagonal, ancilla, qubits)
    return merged(gates + turns), rest


def instrument_cnots(qubits: int, has_ancilla: bool) -> int:
    """The CNOTs of `instrument_gates`."""
    if qubits == 1:
        return int(has_ancilla)
    if has_ancilla:
        return probe_cnots(qubits) + 2 * instrument_cnots(qubits, False) + 2**qubits
    return 2 if qubits == 2 else 4 * instrument_cnots(qubits - 1, False) + 3 * 2 ** (qubits - 1) - 1


def probe_cnots(qubits: int) -> int:
    """The CNOTs of `probe_gates`."""
    return instrument_cnots(qubits, False) + 2**qubits - 1


def merged(gates: Gates) -> Gates:
    """The same circuit with each run of gates on one qubit multiplied out."""
    result, waiting = [], {}
    for gate, qubits in gates:
        if len(qubits) == 1:
            waiting[qubits] = gate @ waiting.get(qubits, np.eye(2))
        else:
            result += [(waiting.pop((qubit,)), (qubit,)) for qubit in qubits if (qubit,) in waiting]
            result.append((gate, qubits))
    return result + [(gate, qubits) for qubits, gate in waiting.items()]


def _nearest_isometry(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix.astype(complex), full_matrices=False)
    return left @ right


def _up_to_diagonal(unitary: np.ndarray, qubits: tuple[int, ...]) -> tuple[Gates, np.ndarray]:
    """Gates G and a vector d with U = diag(d) G, up to a phase. d is a rotation about Z ⊗ Z on the
    last two qubits."""
    if len(qubits) == 1:
        return [(unitary, qubits)], np.ones(2)
    if len(qubits) == 2:
        return _two_cnots(unitary, qubits)
    half, top, others = len(unitary) // 2, qubits[0], qubits[1:]
    after, angles, before = cossin(unitary, half, half, separate=True)
    first, diagonal = _multiplexed(np.array(before), top, others)
    turns, rest = _cosine_sine(angles, np.array(after) * diagonal, top, others)
    last, diagonal = _multiplexed(rest, top, others)
    return first + turns + last, np.tile(diagonal, 2)


def _multiplexed(
    blocks: np.ndarray, control: int, qubits: tuple[int, ...]
) -> tuple[Gates, np.ndarray]:
    """Like `_up_to_diagonal`, for one of two unitaries as a control qubit is 0 or 1."""
    triangle, basis = schur(blocks[0] @ dagger(blocks[1]), output="complex")[:2]
    phases = np.angle(triangle.diagonal()) / 2
    first, diagonal = _up_to_diagonal(
        np.exp(1j * phases)[:, None] * dagger(basis) @ blocks[1], qubits
    )
    last, diagonal = _up_to_diagonal(basis * diagonal, qubits)
    return first + _controlled_turns(_Z, phases, control, qubits) + last, diagonal


def _cosine_sine(
    angles: np.ndarray, after: np.ndarray, target: int, controls: tuple[int, ...]
) -> tuple[Gates, np.ndarray]:
    """Gates for the middle factor of a cosine-sine decomposition, and the blocks that follow them.

    Between two Hadamard gates the CNOTs are CZ gates, the last of which joins those blocks.
    """
    turns = _controlled_turns(_Y, angles, target, controls)[:-1]
    signs = np.repeat([1, -1], len(angles) // 2)
    turn = _HADAMARD, (target,)
    return [turn, *turns, turn], np.array([after[0], after[1] * signs])


def _controlled_turns(
    axis: np.ndarray, angles: np.ndarray, target: int, controls: tuple[int, ...]
) -> Gates:
    """exp(i θ_k σ) on the target where the controls read k, by a Gray code."""
    count = len(angles)
    spectrum, codes = hadamard(count) @ angles / count, [k ^ k >> 1 for k in range(count)]
    gates = []
    for code, following in zip(codes, codes[1:] + codes[:1], strict=True):
        control = controls[-(code ^ following).bit_length()]
        gates += [(_turn(axis, spectrum[code]), (target,)), (CNOT, (control, target))]
    return gates


def _turn(axis: np.ndarray, angle: float) -> np.ndarray:
    return np.cos(angle) * np.eye(2) + 1j * np.sin(angle) * axis


def _two_cnots(unitary: np.ndarray, qubits: tuple[int, ...]) -> tuple[Gates, np.ndarray]:
    """Two CNOTs make V if, in the magic basis, the eigenvalues of VᵀV are conjugate pairs."""
    special = dagger(_MAGIC) @ unitary @ _MAGIC / np.linalg.det(unitary) ** 0.25

    def turned(angle: float) -> np.ndarray:
        return np.exp(-1j * angle * _ZZ)[:, None] * special

    def mismatch(angle: float) -> float:
        """Im Tr VᵀV / 4, as a product, whose sign is right even where it is very small."""
        matrix = turned(angle)
        phases = np.angle(np.linalg.eigvals(matrix.T @ matrix))[:3]
        return float(np.sin((phases + np.roll(phases, 1)) / 2).prod())

    angle = 0.0
    if mismatch(0) * mismatch(np.pi / 2) < 0:
        angle = float(brentq(mismatch, 0, np.pi / 2, xtol=1e-16, maxiter=400))  # pyright: ignore
    matrix = turned(angle)
    values, right = _real_eigenvectors(matrix.T @ matrix)
    orders = [0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]
    order = min(orders, key=lambda order: abs(values[order[:2]].prod() - 1))
    right = right[:, order]
    right[:, 0] *= np.sign(np.linalg.det(right))
    first, second = np.angle(values[order[::2]]) / 2
    left = matrix @ right * np.exp(-1j * np.array([first, -first, second, -second]))
    middle = _turn(_X, (first + second) / 2), _turn(_Z, (first - second) / 2)
    before, between, after = (
        [(gate, (qubit,)) for gate, qubit in zip(layer, qubits, strict=True)]
        for layer in (_factors(right.T), middle, _factors(left))
    )
    return [*before, (CNOT, qubits), *between, (CNOT, qubits), *after], np.exp(1j * angle * _ZZ)


def _real_eigenvectors(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and real eigenvectors of a symmetric unitary.

    They are those of its real part after a turn of its phase. The turn is the one that best keeps
    distinct eigenvalues apart.
    """
    phases = np.angle(np.linalg.eigvals(symmetric))
    midpoints = np.array([(a + b) / 2 for a, b in itertools.combinations(phases, 2)])
    turn = max(np.arange(7) * np.pi / 7, key=lambda turn: abs(np.sin(midpoints - turn)).min())
    vectors = np.linalg.eigh((symmetric * np.exp(-1j * turn)).real)[1]
    return (vectors.T @ symmetric @ vectors).diagonal(), vectors


def _factors(rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two one-qubit gates whose product is this real rotation in the magic basis."""
    product = (_MAGIC @ rotation @ dagger(_MAGIC)).reshape(2, 2, 2, 2).swapaxes(1, 2)
    left, _, right = np.linalg.svd(product.reshape(4, 4))
    return left[:, 0].reshape(2, 2) * np.sqrt(2), right[0].reshape(2, 2) * np.sqrt(2)
