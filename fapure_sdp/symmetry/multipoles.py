"""Sums of the spin blocks of many qubit states, through their multipoles.

A block that is diagonal along a Bloch direction is Σ c_L D^L_M0(direction) T_LM, in the orthonormal
spherical tensors T_LM of its spin. So the states are summed once for each (L, M), by one product
of matrices, and no state's block is ever made.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from fapure_sdp.symmetry.binomial import log_binomial
from fapure_sdp.symmetry.covariance import bloch_vectors

_STATES = 512
# A pure state's zero eigenvalue is raised to this, so that it has a logarithm.
_LEAST = 1e-300
# Lighter weights are made zero: subnormal numbers are slow.
_NEGLIGIBLE = 1e-100


def sector_chances(states: np.ndarray, copies: int, pairs: np.ndarray) -> np.ndarray:
    """The chance of each of these numbers of singlet pairs, shape (pairs, states)."""
    heaviest, ratio = _levels(np.linalg.norm(bloch_vectors(states), axis=1), copies, pairs)
    decay = np.minimum(np.log(ratio), -1e-18)
    return heaviest * np.expm1((copies - 2 * pairs[:, None] + 1) * decay) / np.expm1(decay)


def summed_blocks(
    states: np.ndarray, scores: np.ndarray, copies: int, pairs: Sequence[int]
) -> list[np.ndarray]:
    """For each sector, Σ score · multiplicity · block(state), for each real column of `scores`.

    The results are complex, of shape (columns, levels, levels).
    """
    degrees = copies - 2 * np.asarray(pairs)
    size, vectors = int(degrees.max()) + 1, bloch_vectors(states)
    axial = [next(_tensors(degree)) for degree in degrees]
    moments = np.zeros((size, len(pairs), scores.shape[1], size), complex)
    for start in range(0, len(states), _STATES):
        part, columns = vectors[start : start + _STATES], scores[start : start + _STATES].T
        heaviest, ratio = _levels(np.linalg.norm(part, axis=1), copies, np.asarray(pairs))
        powers = ratio ** np.arange(size)[:, None]
        powers[powers < _NEGLIGIBLE] = 0
        strengths = np.zeros((size, len(pairs), 1, len(part)))
        for index, tensors in enumerate(axial):
            strengths[: len(tensors), index, 0] = heaviest[index] * (
                tensors.T @ powers[: len(tensors)]
            )
        for rank, harmonics in enumerate(_harmonics(part, size)):
            has = degrees >= rank
            summed = (strengths[rank, has] * columns).reshape(-1, len(part)) @ harmonics.view(float)
            moments[rank, has, :, : rank + 1] += summed.view(complex).reshape(
                -1, len(columns), rank + 1
            )
    return [_assemble(moments[: degree + 1, index]) for index, degree in enumerate(degrees)]


def _levels(lengths: np.ndarray, copies: int, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each sector's heaviest level, and the ratio of each level to the one before."""
    minor, pairs = np.maximum((1 - lengths) / 2, _LEAST), pairs[:, None]
    share = (copies - 2 * pairs + 1) / (copies - pairs + 1)
    heaviest = share * np.exp(log_binomial(pairs, np.asarray(copies), minor))
    return heaviest * (heaviest > _NEGLIGIBLE), minor / (1 - minor)


def _harmonics(vectors: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """For each L below `size`, D^L_M0 of each direction for 0 ≤ M ≤ L, by Legendre's recurrence."""
    polar = np.arctan2(np.hypot(*vectors.T[:2]), vectors[:, 2])
    cosine, sine = np.cos(polar)[:, None], np.sin(polar)
    phases = np.exp(-1j * np.outer(np.arctan2(vectors[:, 1], vectors[:, 0]), np.arange(size)))
    earlier, current = np.zeros((2, len(vectors), size))
    current[:, 0] = 1
    yield phases[:, :1].copy()
    for rank in range(1, size):
        squares = np.arange(rank) ** 2
        earlier[:, :rank] *= -np.sqrt((rank - 1) ** 2 - squares)
        earlier[:, :rank] += (2 * rank - 1) * cosine * current[:, :rank]
        earlier[:, :rank] /= np.sqrt(rank**2 - squares)
        earlier[:, rank] = -np.sqrt(1 - 0.5 / rank) * sine * current[:, rank - 1]
        earlier, current = current, earlier
        yield current[:, : rank + 1] * phases[:, : rank + 1]


def _tensors(degree: int) -> Iterator[np.ndarray]:
    """For each M ≥ 0, the entries [r, r + M] of T_LM, with one column for each L ≥ M.

    They are the eigenvectors of AᵀA for the commutator A with the raising operator, which takes
    each to a positive multiple of the next.
    """
    ones = np.arange(1, degree + 1)
    ladder, raised = np.sqrt(ones * (degree + 1.0 - ones)), None
    for order in range(degree + 1):
        onward, back = ladder[: degree - order], ladder[order:]
        diagonal = np.append(0, onward**2) + np.append(back**2, 0)
        tensors = eigh_tridiagonal(diagonal, -onward * back, check_finite=False)[1]
        if raised is not None:
            tensors *= np.sign((raised * tensors).sum(axis=0))
        yield tensors
        raised = onward[:, None] * tensors[1:, 1:] - back[:, None] * tensors[:-1, 1:]


def _assemble(moments: np.ndarray) -> np.ndarray:
    """The Hermitian matrices with these coefficients, which have axes (L, column, M)."""
    size = len(moments)
    blocks = np.zeros((moments.shape[1], size, size), complex)
    for order, tensors in enumerate(_tensors(size - 1)):
        entries, rows = moments[order:, :, order].T @ tensors.T, np.arange(size - order)
        blocks[:, rows + order, rows] = entries.conj()
        blocks[:, rows, rows + order] = entries
    return blocks
