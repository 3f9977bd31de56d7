"""The Cholesky factor of a sum of small dense terms, by the frontal method, on NumPy.

The variables are eliminated in a few batches. Each batch touches only its *front*: the later
variables that share a term with it or with an earlier batch. For many-copy distillation, that
leaves about 40% of the arithmetic of a dense factorisation.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fapure_jax.solvers import triangular
from fapure_jax.solvers.engine import NUMPY

_BATCHES = 7
# Moving an entry from one front to the next takes as long as this many arithmetic operations.
_MOVE_COST = 100

_trsv: Any = get_blas_funcs("trsv", dtype=float)


class Front(NamedTuple):
    """A batch of variables, and the later ones that it touches.

    Attributes:
        later: In ascending order, so that an upper triangle stays one from front to front.
        inherited: For the batch and then `later`, each variable's position among the `later` ones
            of the front before. One past the last of those stands for none, and also ends the list.
    """

    batch: slice
    later: np.ndarray
    inherited: np.ndarray


def analyse(terms: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, list[Front]]:
    """An order of the variables, and the fronts in it, from the variables that each term holds.

    No term may be empty. There are no fronts if a dense factorisation is the cheaper.
    """
    if sum(term.size**2 for term in terms) > 2 * size**2:
        return np.arange(size), []
    held, starts = np.concatenate(terms), np.cumsum([0, *map(len, terms)])
    incidence = sparse.csr_array((np.ones(held.size, bool), held, starts), (len(terms), size))
    order = reverse_cuthill_mckee(sparse.csr_array(incidence.T @ incidence), symmetric_mode=True)
    # For each variable in that order, the first one with which it shares a term.
    places, first = np.argsort(order)[held], np.arange(size)
    earliest = np.minimum.reduceat(places, starts[:-1])
    np.minimum.at(first, places, np.repeat(earliest, np.diff(starts)))

    best, least = [], size**3 / 3
    fronts, spent, width = [], 0.0, -(-size // _BATCHES)
    for end in range(width, size, width):
        later = end + np.flatnonzero(first[end:] < end)
        fronts.append(_front(slice(end - width, end), later, fronts, size))
        spent += ((width + later.size) ** 3 - later.size**3) / 3
        spent += _MOVE_COST * (width + later.size) ** 2
        if (total := spent + (size - end) ** 3 / 3 + _MOVE_COST * (size - end) ** 2) < least:
            best, least = [*fronts, _front(slice(end, size), later[:0], fronts, size)], total
    return (order, best) if best else (np.arange(size), [])


def _front(batch: slice, later: np.ndarray, before: list[Front], size: int) -> Front:
    known = before[-1].later if before else later[:0]
    positions = np.full(size + 1, known.size)
    positions[known] = np.arange(known.size)
    return Front(batch, later, np.concatenate([positions[batch], positions[later], positions[-1:]]))


def factorise(matrix: np.ndarray, fronts: list[Front]) -> Callable[[np.ndarray], np.ndarray]:
    """The product with the inverse of a matrix in the order of `analyse`, which is used up.

    The product holds NaN if the matrix is not positive definite.
    """
    if not fronts:
        return functools.partial(NUMPY.divide, NUMPY.upper_factor(matrix))
    # What the batches so far take from the next front: an upper triangle, with a border of zeros.
    update, factors = np.zeros((1, 1)), []
    for batch, later, inherited in fronts:
        own, rest = np.split(inherited, [batch.stop - batch.start])
        rows = update[own]
        square, side = _columns(rows, own), _columns(rows, rest)
        square += matrix[batch, batch]
        side[:, :-1] += _columns(matrix[batch], later)
        # LAPACK stores by columns, so these transposes save copies.
        lower = NUMPY.upper_factor(square).T
        side = triangular.divide_from_right(lower, side.T)
        update = _columns(update[rest], rest)
        update = triangular.subtract_square(update.T, side).T
        factors.append((batch, later, lower, side[:-1]))

    def divide(vector: np.ndarray) -> np.ndarray:
        vector = vector.copy()
        for batch, later, lower, side in factors:
            vector[batch] = _trsv(lower, vector[batch], lower=True)
            vector[later] -= side @ vector[batch]
        for batch, later, lower, side in reversed(factors):
            remainder = vector[batch] - vector[later] @ side
            vector[batch] = _trsv(lower, remainder, lower=True, trans=True)
        return vector

    return divide


def _columns(matrix: np.ndarray, index: np.ndarray) -> np.ndarray:
    """`matrix[:, index]`, several times sooner."""
    return matrix.take(index, axis=1, mode="clip")
