"""Matrices of complex balls, as NumPy arrays of objects, and proofs about their eigenvalues.

A comparison of two balls is true only if it holds for all their points. So every test here is
written so that `False` means that nothing is proven.
"""

import functools
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from flint import acb, acb_mat, arb

from fapure_sdp.records.rigorous.enclosure import Unproven

# An array whose entries are `acb` or `arb`.
Balls: TypeAlias = np.ndarray

BITS = 128


def exact(array: np.ndarray | float) -> Balls:
    """Floats as complex balls of radius 0."""
    if not np.isfinite(array).all():
        raise Unproven("its certificate holds a number that is not finite")
    return np.asarray(np.frompyfunc(acb, 1, 1)(np.asarray(array, complex)), object)


def reals(array: np.ndarray) -> Balls:
    """The real parts of floats or of balls, as real balls."""
    return np.asarray(np.frompyfunc(lambda entry: acb(entry).real, 1, 1)(array), object)


def floats(array: Balls) -> np.ndarray:
    """The midpoints, rounded; real if they all are."""
    rounded = np.asarray(array).astype(complex)
    return rounded if np.imag(rounded).any() else np.real(rounded)


def least(values: Iterable[arb]) -> arb:
    """A ball around the minimum."""
    return functools.reduce(arb.min, values)


def greatest(values: Iterable[arb]) -> arb:
    """A ball around the maximum, or around 0 if that is greater."""
    return functools.reduce(arb.max, values, arb(0))


def widened(value: arb, radius: arb) -> arb:
    """A ball with all points within `radius` of this one."""
    return value + arb(0, 1) * radius


def rounded_down(value: arb) -> float:
    """A float that is at most every point of the ball."""
    if not value.is_finite():
        raise Unproven("its enclosure is not finite")
    nearest = float(value.lower())
    while not value >= nearest:
        nearest = math.nextafter(nearest, -math.inf)
    return nearest


def product(left: Balls, right: Balls) -> Balls:
    """The matrix product, which FLINT takes far faster than NumPy does on objects."""
    entries = (acb_mat(left.tolist()) * acb_mat(right.tolist())).entries()
    return np.array(entries, object).reshape(len(left), -1)


def gram(factor: np.ndarray) -> Balls:
    """K K† for a matrix K of floats, which is positive whatever K is."""
    return product(exact(factor), exact(factor.conj().T))


def hermitian(matrix: np.ndarray) -> Balls:
    """A matrix of floats near this one that is exactly Hermitian."""
    return exact((matrix + matrix.conj().T) / 2)


def trace(matrix: Balls) -> arb:
    """The real part of the trace."""
    return acb(matrix.diagonal().sum()).real


def pairing(left: Balls, right: Balls) -> arb:
    """Re Tr[left · right]."""
    return trace(product(left.reshape(1, -1), right.T.reshape(-1, 1)))


def shifted(matrix: Balls, shift: arb) -> Balls:
    """The matrix plus a multiple of the identity."""
    result = matrix.copy()
    result[np.diag_indices(len(matrix))] += shift
    return result


def norm(array: Balls) -> arb:
    """A number that is at least the Frobenius norm."""
    return sum((size * size for size in map(acb.abs_upper, array.flat)), arb(0)).sqrt().upper()


def trace_distance(left: Balls, right: Balls) -> arb:
    """At least half the trace norm of the difference of two matrices."""
    return arb(len(left)).sqrt() * norm(left - right) / 2


def least_eigenvalue(matrix: Balls) -> arb:
    """A number that is at most the least eigenvalue of any Hermitian matrix in these balls.

    The matrix is λ + K K† + R, for λ and K from floating point. Only the residual R is enclosed.
    """
    middle = floats(matrix)
    if not np.isfinite(middle).all():
        raise Unproven("its certificate's numbers are too large")
    values, vectors = np.linalg.eigh(middle)
    level = arb(float(values[0]))
    residual = shifted(matrix, -level) - gram(vectors * np.sqrt(values - values[0]))
    return (level - norm(residual)).lower()


def deficit(*matrices: Balls) -> arb:
    """A multiple of the identity, not negative, that makes each Hermitian matrix positive."""
    return greatest(-least_eigenvalue(matrix) for matrix in matrices).upper()


def isometries(matrices: np.ndarray) -> Balls:
    """Balls around the isometry nearest to each matrix V. It is within ‖V†V − 1‖."""
    enclosed = matrices if matrices.dtype == object else exact(matrices)
    stack = enclosed.reshape(-1, *matrices.shape[-2:])
    errors = [norm(shifted(product(each.conj().T, each), arb(-1))) for each in stack]
    radii = np.array([acb(widened(arb(0), error), widened(arb(0), error)) for error in errors])
    return (stack + radii[:, None, None]).reshape(matrices.shape)


def qubit_unitary(matrix: np.ndarray) -> Balls:
    """An exact unitary near a 2 × 2 matrix of floats that is almost one."""
    first, second = exact(matrix).T
    first = first / (first.conj() @ first).real.sqrt()
    other = np.array([-first[1], first[0]]).conj()
    overlap = other.conj() @ second
    return np.column_stack([first, other * (overlap / abs(overlap))])
