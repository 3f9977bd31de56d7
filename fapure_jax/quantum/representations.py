"""Choi matrices from the other ways of writing a channel, as process tomography gives them.

Pauli strings run I, X, Y, Z on each qubit, and the first qubit changes most slowly.
"""

import functools
import math

import numpy as np

from fapure_sdp.arrays import PAULIS, Tensor, dagger, kron

PROCESS_MATRICES = {"ptm": "Pauli transfer matrix", "chi": "χ matrix", "superop": "superoperator"}


def choi_of_kraus(left: Tensor, right: Tensor = None) -> Tensor:
    """The Choi matrix of ρ ↦ Σ L ρ R†, from shapes (count, out, in). By default R is L."""
    columns = left.mT.reshape(len(left), -1)
    return columns.T @ (columns if right is None else right.mT.reshape(len(right), -1)).conj()


def superoperator(choi: np.ndarray, dims: tuple[int, int]) -> np.ndarray:
    """The matrix that acts on density matrices stacked by column, as QuTiP's does."""
    return choi.reshape(*dims, *dims).transpose(3, 1, 2, 0).reshape(dims[1] ** 2, -1)


def choi_of_superoperator(matrix: np.ndarray) -> np.ndarray:
    """The inverse of `superoperator`, from shape (out², in²)."""
    outputs, inputs = map(math.isqrt, matrix.shape)
    choi = matrix.reshape(outputs, outputs, inputs, inputs).transpose(3, 1, 2, 0)
    return choi.reshape(inputs * outputs, -1)


def choi_of_transfer_matrix(matrix: np.ndarray, y_phase: complex = 1) -> np.ndarray:
    """The Choi matrix of E, from Rᵢⱼ = Tr[Pᵢ E(Pⱼ)] / d_in, with `y_phase` · Y in place of Y."""
    outputs, inputs = (_pauli_columns(size, y_phase) for size in matrix.shape)
    return choi_of_superoperator(outputs @ matrix @ dagger(inputs) / math.isqrt(len(matrix)))


def choi_of_chi(matrix: np.ndarray, y_phase: complex = 1) -> np.ndarray:
    """The Choi matrix of ρ ↦ Σ χᵢⱼ Pᵢ ρ Pⱼ†, with `y_phase` · Y in place of Y."""
    columns = _pauli_columns(len(matrix), y_phase)
    return columns @ matrix @ dagger(columns)


def counts_paulis(size: int) -> bool:
    """Whether some number of qubits has this many Pauli strings."""
    return size > 1 and size == 4 ** (size.bit_length() // 2)


def _pauli_columns(count: int, y_phase: complex) -> np.ndarray:
    """Each of `count` Pauli strings, stacked by column, as one column."""
    single = PAULIS * np.array([1, 1, y_phase, 1])[:, None, None]
    strings = functools.reduce(
        lambda so_far, more: np.concatenate(kron(so_far[:, None], more)),
        [single] * (count.bit_length() // 2),
    )
    return strings.mT.reshape(count, -1).T
