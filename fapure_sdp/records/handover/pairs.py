"""The points of a program of PPT distillation, as operators with one coefficient for each type."""

import decimal
import math
from decimal import Decimal
from typing import cast

import numpy as np

from fapure_sdp.arrays import projector
from fapure_sdp.families.distillation import bell_diagonal
from fapure_sdp.families.distillation.any_pairs import AnyPairs
from fapure_sdp.families.distillation.bell_diagonal import BellDiagonal
from fapure_sdp.families.distillation.projectors import Projectors
from fapure_sdp.families.distillation.rains import Rains
from fapure_sdp.families.distillation.repetition import bell_weights
from fapure_sdp.families.distillation.twirl import Term
from fapure_sdp.families.interface import Points, Program
from fapure_sdp.physics.bell_gate import BELL_KETS, QUBITS
from fapure_sdp.physics.instance import Instance
from fapure_sdp.records.rederived.pairs import PairsDual, PairsPoints, digits
from fapure_sdp.records.rederived.strings import Strings
from fapure_sdp.symmetry.orbits import OrbitBasis, sorted_words

_exact = np.vectorize(Decimal, [object])


def pairs_points(program: Program, instance: Instance, points: Points) -> PairsPoints | None:
    """The operators of a program with one maximally entangled target; `None` for any other."""
    if isinstance(program, BellDiagonal):
        with decimal.localcontext(prec=digits(program._used)):
            return _of_bell_pairs(program, instance, points)
    if isinstance(program, Rains):
        return _of_rains(program, instance, points)
    if isinstance(program, AnyPairs) and program.output_algebra == "twirl":
        return _of_any_pairs(program, instance, points)
    return None


def _counts(words: np.ndarray, letters: int) -> np.ndarray:
    return (words[..., None] == np.arange(letters)).sum(axis=1)


def _of_units(basis: OrbitBasis, shares: tuple[int, ...]) -> Strings:
    rows, columns = np.eye(basis.dim)[basis.units]
    return Strings(rows[:, :, None] * columns[:, None], _counts(basis.words, len(rows)), shares)


def _of_rains(program: Rains, instance: Instance, points: Points) -> PairsPoints:
    basis, (slopes, multiplier) = program._space.basis, program.multipliers(instance, points)

    def entries(variables: np.ndarray) -> np.ndarray:
        return program._embedding @ variables / basis.norms

    on_recovered, on_accepted, of_success = np.zeros(()), np.zeros(()), {}
    for term, slope in slopes.items():
        a, b, transposed = cast(Term, term)
        halves = slope.reshape(1 + program.probabilistic, -1)
        operator = entries(halves[0] / b if b else halves[1] / a)
        if transposed:
            on_recovered, on_accepted = on_recovered + b * operator, on_accepted + a * operator
        if not b:
            of_success[transposed] = operator
    dual = PairsDual(on_recovered, on_accepted, *map(of_success.get, (True, False)), multiplier)
    recovered, accepted = map(entries, program._operators(points["primal"]))
    groups = [[*range(program.copies)]], [_of_units(basis, QUBITS)]
    return PairsPoints(*groups, recovered, accepted if program.probabilistic else None, dual)


def _of_any_pairs(program: AnyPairs, instance: Instance, points: Points) -> PairsPoints:
    groups, norms, shares = [], np.ones(()), program.parties.received
    for algebra in program.pairs.values():
        if isinstance(algebra, Projectors):
            words = sorted_words(len(algebra.units), algebra.copies)
            groups.append(Strings(algebra.units, _counts(words, len(algebra.units)), shares))
            norms = np.multiply.outer(norms, np.ones(algebra.size))
        else:
            basis = algebra._space.basis  # pyright: ignore[reportAttributeAccessIssue]
            groups.append(_of_units(basis, shares))
            norms = np.multiply.outer(norms, basis.norms)

    def entries(variables: np.ndarray) -> np.ndarray:
        """The operators that go with the target, and with the states orthogonal to it."""
        return program.coordinates(variables).T.reshape(2, *norms.shape) / norms

    slopes, multiplier = program.multipliers(instance, points)
    squares = program.inputs.squares().reshape(norms.shape)
    by_name = {name: entries(slope) / squares for name, slope in slopes.items()}
    hit, missed = by_name["J^Γ"]
    failure, marginal = (-by_name[name][1] if name in by_name else None for name in ("F^Γ", "F"))
    on_accepted = missed if failure is None else missed - failure
    prices = points["prices"] if instance.has_demands else None
    dual = PairsDual(hit - missed, on_accepted, failure, marginal, multiplier, prices)
    recovered, others = entries(points["primal"])
    accepted = recovered + others if program.probabilistic else None
    return PairsPoints(
        [list(places) for places in program.pairs], groups, recovered, accepted, dual
    )


def _of_bell_pairs(program: BellDiagonal, instance: Instance, points: Points) -> PairsPoints:
    """In `Decimal`s, since the partial transpose amplifies an error by up to 2^copies."""
    copies, members, spectra = program._used, program._members(instance), program._spectra
    types = bell_diagonal._types(len(members), copies)
    strings = Strings(np.tensordot(members, projector(BELL_KETS), 1), types, QUBITS)
    exchange = _Exchange(strings, spectra)
    operators = [exchange.primal(each) for each in points["primal"].reshape(-1, len(types))]
    found = PairsPoints([[*range(copies)]], [strings], *[*operators, None][:2], None)
    if not program.is_optimal:
        return found

    multiplier = program.multipliers(instance, points).success
    weights = members @ bell_weights(instance.noisy[0])
    chances = bell_diagonal._arrangements(len(members), copies) * (weights**types).prod(axis=1)
    # For W and for S, the slopes that the objective and the constraints give on each side.
    direct, transposed = np.outer([1, -multiplier], chances), _exact(np.zeros((2, len(types))))
    failure = None
    terms = [cast(Term, cone.constraint) for cone in program.feasible.cones[:: len(types)]]
    for term, prices in zip(terms, points["dual"].reshape(len(terms), -1), strict=True):
        factors = np.array([term.of_recovered, term.of_accepted])
        if not term.transposed:
            direct += np.outer(factors, prices)
            continue
        transposed += np.outer(_exact(factors), _exact(prices))
        if not term.of_recovered:
            failure = exchange.pairing_with(_exact(prices))
    for row in range(1 + program.probabilistic):
        transposed[row] = exchange.dual(transposed[row], -direct[row])
    on_recovered, on_accepted = map(exchange.pairing_with, transposed)
    return found._replace(dual=PairsDual(on_recovered, on_accepted, failure, None, multiplier))


class _Exchange:
    """Undoes `distillation.rebase`, whose variables are some eigenvalues of W and some of W^Γ."""

    def __init__(self, strings: Strings, spectra: np.ndarray) -> None:
        sizes = np.einsum("uii->u", strings.letters).round().astype(int).tolist()
        copies, count = strings.copies, len(strings.types)
        self.table = bell_diagonal.transposition(tuple(sizes), copies).astype(object)
        self.scale = Decimal(2) ** copies
        self.ranks = np.array([_rank(sizes, each) for each in strings.types.tolist()], object)
        # A row of the identity in `spectra` marks an eigenvalue that is a variable.
        stacked = spectra.reshape(2 * count, count)
        is_unit = (np.count_nonzero(stacked, axis=1) == 1) & (stacked.max(axis=1) == 1)
        self.rows = (is_unit[:, None] * stacked).argmax(axis=0)
        self.given = self.rows[self.rows >= count] - count
        self.missing = np.setdiff1d(np.arange(count), self.rows)
        self.square = _exact(self.table[np.ix_(self.given, self.missing)]) / self.scale

    def primal(self, variables: np.ndarray) -> np.ndarray:
        """The eigenvalues of the operator with these variables."""
        both = _exact(np.zeros(2 * len(variables)))
        both[self.rows] = _exact(variables)
        direct, transposed = both.reshape(2, -1)
        rest = transposed[self.given] - self.table[self.given] @ direct / self.scale
        direct[self.missing] = _solved(self.square, rest)
        return direct

    def dual(self, prices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Prices of the eigenvalues of W^Γ, changed in their last digits so that they have the
        `wanted` slope in each eigenvalue of W that is not a variable."""
        rest = _exact(wanted[self.missing]) - prices @ self.table[:, self.missing] / self.scale
        prices = prices.copy()
        prices[self.given] += _solved(self.square.T, rest)
        return prices

    def pairing_with(self, prices: np.ndarray) -> np.ndarray:
        """The eigenvalues of the operator whose pairing with W is `prices` times those of W^Γ."""
        return prices @ self.table / self.scale / self.ranks


def _rank(sizes: list[int], counts: list[int]) -> int:
    """The number of strings of Bell states of one type, exactly."""
    arrangements = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
    return arrangements * math.prod(map(pow, sizes, counts))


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
