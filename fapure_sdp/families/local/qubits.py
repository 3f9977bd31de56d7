"""Operators on several qubits, handled one qubit at a time and never through a tensor power."""

import functools

import numpy as np

from fapure_sdp.arrays import PAULIS, Tensor, kron

# By Alice's Pauli operator, and then Bob's.
PAULI_PAIRS = kron(PAULIS[:, None], PAULIS[None, :])


def qubits_of(dim: int) -> int:
    """The number of qubits in a dimension that is a power of 2."""
    return dim.bit_length() - 1


def by_qubit(operators: Tensor) -> Tensor:
    """Matrices on n qubits as vectors, with each qubit's row and column next to each other."""
    *batch, dim, _ = operators.shape
    count = qubits_of(dim)
    order = 1 + np.arange(2 * count).reshape(2, count).T.ravel()
    return operators.reshape(-1, *(2, 2) * count).transpose(0, *order).reshape(*batch, dim * dim)


def as_matrices(vectors: Tensor) -> Tensor:
    """The inverse of `by_qubit`."""
    *batch, size = vectors.shape
    count = size.bit_length() // 2
    order = 1 + np.arange(2 * count).reshape(count, 2).T.ravel()
    shape = *batch, 2**count, 2**count
    return vectors.reshape(-1, *(2, 2) * count).transpose(0, *order).reshape(shape)


def on_each_qubit(vectors: Tensor, matrices: Tensor | list[Tensor]) -> Tensor:
    """v M₁ ⊗ ... ⊗ Mₙ, for row vectors of length 4ⁿ and 4 × 4 matrices whose batch axes broadcast.

    One matrix in place of a list acts on every qubit.
    """
    count = vectors.shape[-1].bit_length() // 2
    if isinstance(matrices, list):
        factors = [functools.reduce(kron, matrices[k : k + 2]) for k in range(0, count, 2)]
    else:
        factors = [kron(matrices, matrices)] * (count // 2) + [matrices] * (count % 2)
    for factor in factors:
        turned = vectors.reshape(*vectors.shape[:-1], factor.shape[-1], -1).mT @ factor
        vectors = turned.reshape(*turned.shape[:-2], -1)
    return vectors


def pauli_coefficients(operators: Tensor) -> Tensor:
    """Hermitian matrices as real combinations of Pauli strings, first qubit most significant."""
    return on_each_qubit(by_qubit(operators), PAULIS.reshape(4, 4).conj().T / 2).real


def correlations(states: Tensor) -> Tensor:
    """Tr[ρ σ_μ ⊗ σ_ν] for two-qubit operators ρ, as real 4 × 4 matrices."""
    flat = states.reshape(*states.shape[:-2], 16) @ PAULI_PAIRS.reshape(16, 16).conj().T
    return flat.real.reshape(states.shape)


def with_correlations(values: Tensor) -> Tensor:
    """The inverse of `correlations`."""
    flat = values.reshape(*values.shape[:-2], 16) @ PAULI_PAIRS.reshape(16, 16)
    return flat.reshape(values.shape) / 4


def apply_gate(gate: np.ndarray, qubits: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    """G M, for a gate G on these qubits, and matrices M whose rows count the states of all."""
    *batch, dim, columns = rows.shape
    axes = [1 + qubit for qubit in qubits]
    tensor = rows.reshape(-1, *(2,) * qubits_of(dim), columns)
    front = np.moveaxis(tensor, axes, range(len(axes)))
    turned = (gate @ front.reshape(len(gate), -1)).reshape(front.shape)
    return np.moveaxis(turned, range(len(axes)), axes).reshape(*batch, dim, columns)
