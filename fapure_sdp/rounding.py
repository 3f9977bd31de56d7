"""What a bound is charged for floating point: its own rounding, and what a symmetry test ignores.

A check that subtracts large numbers adds `rounding` of their size to its bound, so that a huge
point proves nothing. A program that takes data as symmetric charges their `asymmetry`. Both are
absolute errors in a probability, so a fidelity is charged them divided by the success.
"""

import contextlib
import contextvars
import math
from collections.abc import Iterator

import numpy as np

from fapure_sdp.arrays import Tensor, dagger

EPSILON = 2.0**-52
# A number that a few operations gave is uncertain in its last three bits.
LAST_BITS = 8 * EPSILON

_IS_CHARGED = contextvars.ContextVar("is_charged", default=True)


def rounding(size: Tensor, terms: float = 1) -> Tensor:
    """The error of a sum, or of an eigenvalue, in float64. It takes NumPy or JAX arrays.

    Independent roundings add up like a random walk, hence the square root. This is an estimate
    with room to spare, and not an enclosure.

    Args:
        size: The sum of the terms' absolute values, or the norm of the matrix.
        terms: How many terms there are, or how many rows.
    """
    return size * (EPSILON * (2 + math.sqrt(terms) / 4) * is_charged())


def beyond_rounding(difference: np.ndarray, size: np.ndarray | float = 1.0) -> np.ndarray:
    """By how much each entry of a difference exceeds the last bits of numbers of this size."""
    return np.maximum(abs(difference) - LAST_BITS * size, 0) * is_charged()


def asymmetry(
    given: np.ndarray, symmetric: np.ndarray, copies: int, *, is_computed: bool = False
) -> float:
    """The most by which a probability changes if copies of `symmetric` stand for those of `given`.

    That is at most the trace distance, which grows no faster than the copies. It is also at most
    the Bures distance, which grows as their square root, and is small where no eigenvalue is.

    Args:
        given: Density matrices, of which the worst counts; or the Choi matrix of a channel whose
            uses get a product state.
        symmetric: What a program takes them for.
        copies: How many copies the protocol reads.
        is_computed: Whether they come from a noise model, so that even a small entry holds the
            rounding of numbers near 1.
    """
    roots = np.sqrt(abs(given.diagonal(axis1=-2, axis2=-1)))
    sizes = 1.0 if is_computed else roots[..., :, None] * roots[..., None, :]
    distances = np.linalg.norm(beyond_rounding(given - symmetric, sizes), axis=(-2, -1))
    if not distances.any():
        return 0.0
    least = np.maximum(np.linalg.eigvalsh(given)[..., 0] - 2 * distances - LAST_BITS, 1e-300)
    growth = np.minimum(copies * math.sqrt(given.shape[-1]), np.sqrt(copies) / np.sqrt(least))
    return float((distances * growth).max()) / 2


def exact_unitaries(matrices: np.ndarray) -> np.ndarray:
    """The nearest unitaries, where these miss by more than rounding, which copies would add up."""
    if not beyond_rounding(dagger(matrices) @ matrices - np.eye(matrices.shape[-1])).any():
        return matrices
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def is_charged() -> bool:
    """Whether bounds are charged, as they always are outside `uncharged`."""
    return _IS_CHARGED.get()


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """Compute bounds as the first releases did. They prove nothing, but identify an honest file."""
    token = _IS_CHARGED.set(False)
    try:
        yield
    finally:
        _IS_CHARGED.reset(token)
