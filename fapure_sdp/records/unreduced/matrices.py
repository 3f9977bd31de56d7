"""Operators on several systems, as full matrices. A Choi matrix has its input first."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fapure_sdp.errors import InputError


def power(array: np.ndarray, copies: int) -> np.ndarray:
    return functools.reduce(np.kron, [array] * copies)


def pairing(left: np.ndarray, right: np.ndarray) -> float:
    """Tr[left · right], for Hermitian matrices."""
    return float(np.vdot(left, right).real)


def without_last(matrix: np.ndarray, dim: int) -> np.ndarray:
    """The trace over the last system, which has this dimension."""
    return np.einsum("iaja->ij", matrix.reshape((len(matrix) // dim, dim) * 2))


def transposed(matrix: np.ndarray, dims: Sequence[int], systems: Iterable[int]) -> np.ndarray:
    tensor = matrix.reshape((*dims, *dims))
    for system in systems:
        tensor = tensor.swapaxes(system, len(dims) + system)
    return tensor.reshape(matrix.shape)


def bob_transposed(matrix: np.ndarray, dims: Sequence[int]) -> np.ndarray:
    """The transpose of every second system."""
    return transposed(matrix, dims, range(1, len(dims), 2))


def randomised(matrix: np.ndarray, dims: Sequence[int], systems: Iterable[int]) -> np.ndarray:
    """The matrix with these systems traced out, and replaced by the maximally mixed state."""
    for system in systems:
        shape = math.prod(dims[:system]), dims[system], math.prod(dims[system + 1 :])
        traced = np.einsum("aibcid->abcd", matrix.reshape(shape * 2)) / dims[system]
        matrix = np.einsum("abcd,ij->aibcjd", traced, np.eye(dims[system])).reshape(matrix.shape)
    return matrix


def reordered(matrix: np.ndarray, dims: Sequence[int], order: Sequence[int]) -> np.ndarray:
    """The matrix with its systems in another order."""
    axes = *order, *(len(dims) + system for system in order)
    return matrix.reshape((*dims, *dims)).transpose(axes).reshape(matrix.shape)


def through_each(matrix: np.ndarray, channels: Iterable[np.ndarray], before: int) -> np.ndarray:
    """Channels, as tensors (in, out, in, out), on neighbouring systems.

    `before` is the dimension of all that comes before the first of them.
    """
    for channel in channels:
        inputs, outputs = channel.shape[:2]
        after = len(matrix) // (before * inputs)
        tensor = np.tensordot(
            matrix.reshape((before, inputs, after) * 2), channel, ([1, 4], [0, 2])
        )
        before *= outputs
        matrix = tensor.transpose(0, 4, 1, 2, 5, 3).reshape(before * after, -1)
    return matrix


def mixture(weights: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Σ_s weights[s] · factors[0][s] ⊗ factors[1][s] ⊗ ..., with no full matrix for each s."""
    dims, half = [factor.shape[-1] for factor in factors], len(factors) // 2
    total, used = np.zeros(()), np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
    for start in range(0, len(used), 256):
        rows = used[start : start + 256]
        halves = [weights[rows, None], np.ones_like(weights[rows, None])]
        for place, factor in enumerate(factors):
            side, count = int(place >= half), len(halves[0])
            product = halves[side][:, :, None] * factor[rows].reshape(count, 1, -1)
            halves[side] = product.reshape(count, -1)
        total = total + halves[0].T @ halves[1]
    axes = [*range(0, 2 * len(dims), 2), *range(1, 2 * len(dims), 2)]
    return total.reshape(np.repeat(dims, 2)).transpose(axes).reshape(math.prod(dims), -1)


def haar_moment(dim: int, copies: int) -> np.ndarray:
    """The average of |ψ⟩⟨ψ|^⊗copies: the projector on the symmetric kets, scaled to trace 1."""
    letters = np.sort(np.indices((dim,) * copies).reshape(copies, -1), axis=0)
    _, kinds, counts = np.unique(
        dim ** np.arange(copies) @ letters, return_inverse=True, return_counts=True
    )
    return (kinds[:, None] == kinds) / (counts[kinds] * len(counts))


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Those of the Hermitian part, rising."""
    return np.linalg.eigvalsh(_hermitian(matrix))


def require_equal(left: np.ndarray, right: np.ndarray | float, error: float, fault: str) -> None:
    distance = abs(left - right).max()
    if not distance <= error:
        raise InputError(f"On the full matrices, {fault}, by {distance:.3g}.")


def require_positive(matrix: np.ndarray, error: float, fault: str) -> None:
    require_equal(matrix, matrix.conj().T, error, fault)
    try:
        np.linalg.cholesky(_hermitian(matrix) + error * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        require_equal(eigenvalues(matrix).clip(max=0), 0.0, error, fault)


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    matrix = matrix if np.imag(matrix).any() else np.real(matrix)
    return (matrix + matrix.conj().T) / 2
