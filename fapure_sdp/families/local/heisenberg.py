"""All outcomes of a round at once, by carrying what is measured back through the circuits.

A party measures a Pauli operator on its output and products of Z on its other qubits. In a Clifford
circuit these stay Pauli strings. Faults only shrink them, so they are simulated in the same way.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import hadamard

from fapure_sdp.arrays import PAULIS, Tensor, dagger, kron
from fapure_sdp.families.local.instruments import CX, GATES, BilocalClifford, after_twirl
from fapure_sdp.families.local.qubits import (
    apply_gate,
    correlations,
    on_each_qubit,
    pauli_coefficients,
)

# Unitaries on one qubit or two, each with its qubits, in the order in which they act.
Circuit: TypeAlias = Sequence[tuple[np.ndarray, tuple[int, ...]]]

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


def clifford_correlations(
    circuits: BilocalClifford, states: np.ndarray, gate_error: float = 0, readout_error: float = 0
) -> np.ndarray:
    """Tr[σ_ab σ_μ ⊗ σ_ν] for each state, with σ_ab the output on (a, b), shape (s, a, b, μ, ν)."""
    strings, factors = _measured(circuits.pairs, readout_error)
    for code, qubits in reversed(circuits.gates):
        places = 4 ** np.arange(len(qubits))[::-1]
        index, (images, signs) = strings[:, qubits] @ places, carried_back(code)
        factors = factors * signs[index] * (1 - gate_error * (code == CX) * (index > 0))
        strings[:, qubits] = images[index, None] // places % 4
    frames = kron(*circuits.frames)
    single = correlations(frames @ after_twirl(circuits, states) @ dagger(frames)) * CONJUGATE
    moments = np.outer(factors, factors)
    for letters in strings.T:
        moments = moments * single[:, letters][:, :, letters]
    return by_outcome(moments) * CONJUGATE


def circuit_observables(
    circuit: Circuit, inputs: int, qubits: int, gate_error: float, readout_error: float
) -> np.ndarray:
    """The Pauli coefficients of what any circuit measures. Qubits past `inputs` start in |0⟩."""
    strings, factors = _measured(qubits, readout_error)
    operators = factors[:, None, None] * functools.reduce(kron, PAULIS[strings.T])
    for gate, where in reversed(circuit):
        if len(where) == 2:
            mixed = functools.reduce(_depolarised, where, operators)
            operators = (1 - gate_error) * operators + gate_error * mixed
        half = apply_gate(dagger(gate), where, operators)
        operators = apply_gate(dagger(gate), where, dagger(half))
    step = 2 ** (qubits - inputs)
    return pauli_coefficients(operators[:, ::step, ::step])


def effect_coefficients(kraus: Tensor) -> Tensor:
    """The Pauli coefficients of A† σ_μ A, with a row for each outcome and μ."""
    effects = dagger(kraus)[:, None] @ (PAULIS @ kraus[:, None])
    return pauli_coefficients(effects).reshape(4 * len(kraus), -1)


def joint_moments(alice: Tensor, bob: Tensor, single: Tensor) -> Tensor:
    """⟨A ⊗ B⟩ on copies of each state, from Pauli coefficients and one copy's correlations."""
    return on_each_qubit(alice, single[:, None]) @ bob.T


def by_outcome(moments: np.ndarray) -> np.ndarray:
    """Correlations given each pair of outcomes, from those with products of Z."""
    count, hers, his = len(moments), moments.shape[1] // 4, moments.shape[2] // 4
    moments = moments.reshape(count, 4, hers, 4, his).swapaxes(2, 3)
    signs = hadamard(hers) / hers, hadamard(his) / his
    return (signs[0] @ moments @ signs[1]).transpose(0, 3, 4, 1, 2)


def _measured(qubits: int, readout_error: float) -> tuple[np.ndarray, np.ndarray]:
    """The letters of each measured string, and the factor that misreading gives it."""
    output, *others = np.indices((4, *[2] * (qubits - 1))).reshape(qubits, -1)
    factors = (1.0 - 2 * readout_error) ** sum(others, 0 * output)
    return np.stack([output, *(3 * bits for bits in others)], axis=1), factors


def _depolarised(operators: np.ndarray, qubit: int) -> np.ndarray:
    after = operators.shape[-1] >> (qubit + 1)
    tensor = operators.reshape(-1, *(2**qubit, 2, after) * 2)
    return np.einsum("saibcid,jk->sajbckd", tensor, np.eye(2) / 2).reshape(operators.shape)
