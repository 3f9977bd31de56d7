"""The points of a linear program of distillation, as eigenvalues with many digits.

The partial transpose of n pairs amplifies an error by up to 2ⁿ. So `distillation.rebase` takes as
variables some eigenvalues of W and some of W^Γ, and here the others are solved for in `Decimal`s.
"""

import decimal
import functools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from fapure_sdp.families.distillation.twirl import Term
from fapure_sdp.records.rederived.pairs import PairsDual, digits
from fapure_sdp.records.rederived.strings import Strings

_exact = np.vectorize(Decimal, [object])


class Linear:
    """A program's variables, on groups of pairs whose letters are projectors.

    Args:
        table: `scale` times the map from the eigenvalues of W to those of W^Γ, in whole numbers.
        spectra: The maps from the variables to both, in floats. A row of the identity marks an
            eigenvalue that is a variable.
    """

    def __init__(
        self, groups: Sequence[Strings], table: np.ndarray, scale: int, spectra: np.ndarray
    ) -> None:
        self.table, self.scale, self.digits = table, scale, digits(groups)
        self.ranks = functools.reduce(np.multiply.outer, map(_ranks, groups))
        count = len(table)
        stacked = spectra.reshape(2 * count, count)
        is_unit = (np.count_nonzero(stacked, axis=1) == 1) & (stacked.max(axis=1) == 1)
        self.rows = (is_unit[:, None] * stacked).argmax(axis=0)
        self.given = self.rows[self.rows >= count] - count
        self.missing = np.setdiff1d(np.arange(count), self.rows)
        self.square = _exact(table[np.ix_(self.given, self.missing)])

    def primal(self, variables: np.ndarray) -> np.ndarray:
        """The eigenvalues of the operator with these variables."""
        both = _exact(np.zeros(2 * len(variables)))
        both[self.rows] = _exact(variables)
        direct, transposed = both.reshape(2, -1)
        with decimal.localcontext(prec=self.digits):
            rest = transposed[self.given] * self.scale - self.table[self.given] @ direct
            direct[self.missing] = _solved(self.square, rest)
        return direct.reshape(self.ranks.shape)

    def dual(
        self, terms: Iterable[tuple[Term, np.ndarray]], slopes: np.ndarray, multiplier: float
    ) -> PairsDual:
        """The dual point with these prices for the eigenvalues of each constraint.

        The prices of W^Γ and S^Γ change in their last digits, so that the Lagrangian keeps its zero
        slope in the eigenvalues that are not variables.

        Args:
            slopes: Those of the objective in the eigenvalues of W, and of S if that is a variable.
        """
        with decimal.localcontext(prec=self.digits):
            transposed, failure = _exact(np.zeros((2, len(self.table)))), None
            for term, prices in terms:
                factors = np.array([term.of_recovered, term.of_accepted])
                if not term.transposed:
                    slopes = slopes + np.outer(factors[: len(slopes)], prices)
                    continue
                transposed += np.outer(_exact(factors), _exact(prices))
                if not term.of_recovered:
                    failure = self._operator(_exact(prices))
            for prices, slope in zip(transposed, slopes, strict=False):
                rest = (
                    _exact(slope[self.missing]) * self.scale + prices @ self.table[:, self.missing]
                )
                prices[self.given] -= _solved(self.square.T, rest)
            on_recovered, on_accepted = map(self._operator, transposed)
        return PairsDual(on_recovered, on_accepted, failure, None, multiplier)

    def _operator(self, prices: np.ndarray) -> np.ndarray:
        """The eigenvalues of the operator whose pairing with W is `prices` times those of W^Γ."""
        return (prices @ self.table / self.scale).reshape(self.ranks.shape) / self.ranks


def _ranks(group: Strings) -> np.ndarray:
    """The rank of each type's projector, exactly."""
    sizes = np.einsum("uii->u", group.letters).round().astype(int).tolist()
    ranks = [
        math.factorial(group.copies)
        // math.prod(map(math.factorial, counts))
        * math.prod(map(pow, sizes, counts))
        for counts in group.types.tolist()
    ]
    return np.array(ranks, object)


def _solved(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The solution of a linear system of `Decimal`s, by elimination with row exchanges."""
    rows, size = np.column_stack([matrix, values]), len(values)
    for k in range(size):
        pivot = k + abs(rows[k:, k]).argmax()
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k, k:] /= rows[k, k]
        rows[k + 1 :, k:] -= np.outer(rows[k + 1 :, k], rows[k, k:])
    solution = rows[:, -1].copy()
    for k in reversed(range(size)):
        solution[:k] -= rows[:k, k] * solution[k]
    return solution
