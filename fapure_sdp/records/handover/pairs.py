"""The points of a program of PPT distillation, as operators with one coefficient for each type."""

import functools
from typing import cast

import numpy as np

from fapure_sdp.arrays import projector
from fapure_sdp.conic.walsh import transform
from fapure_sdp.families.demands import coefficients, prices_of
from fapure_sdp.families.distillation import bell_diagonal
from fapure_sdp.families.distillation.algebras import Matrices
from fapure_sdp.families.distillation.any_pairs import AnyPairs
from fapure_sdp.families.distillation.bell_diagonal import BellDiagonal
from fapure_sdp.families.distillation.bell_strings import BellStrings
from fapure_sdp.families.distillation.projectors import Projectors
from fapure_sdp.families.distillation.rains import Rains
from fapure_sdp.families.distillation.reduced_pairs import ReducedPairs
from fapure_sdp.families.distillation.repetition import bell_weights
from fapure_sdp.families.distillation.twirl import Term
from fapure_sdp.families.interface import Points, Program
from fapure_sdp.physics.bell_gate import BELL_KETS, QUBITS
from fapure_sdp.physics.instance import Instance
from fapure_sdp.records.handover.linear import Linear
from fapure_sdp.records.rederived.pairs import PairsDual, PairsPoints
from fapure_sdp.records.rederived.strings import Strings
from fapure_sdp.symmetry.orbits import OrbitBasis, sorted_words


def pairs_points(program: Program, instance: Instance, points: Points) -> PairsPoints | None:
    """The operators of a program with one maximally entangled target; `None` for any other."""
    if isinstance(program, BellDiagonal):
        return _of_bell_pairs(program, instance, points)
    if isinstance(program, BellStrings):
        return _of_bell_strings(program, points)
    if isinstance(program, Rains):
        return _of_rains(program, instance, points)
    if isinstance(program, AnyPairs) and program.output_algebra == "twirl":
        return (_of_rebased if program._is_rebased else _of_any_pairs)(program, instance, points)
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
    failure, marginal = of_success.get(True), of_success.get(False)
    dual = PairsDual(on_recovered, on_accepted, failure, marginal, multiplier)
    recovered, accepted = map(entries, program._operators(points["primal"]))
    groups = [[*range(program.copies)]], [_of_units(basis, QUBITS)]
    return PairsPoints(*groups, recovered, accepted if program.probabilistic else None, dual)


def _groups(program: ReducedPairs) -> tuple[list[list[int]], list[Strings], np.ndarray]:
    """The places and the operators of each group, and what turns coordinates into coefficients."""
    groups, norms, shares = [], np.ones(()), program.parties.received
    for algebra in program.pairs.values():
        if isinstance(algebra, Projectors):
            words = sorted_words(len(algebra.units), algebra.copies)
            groups.append(Strings(algebra.units, _counts(words, len(algebra.units)), shares))
            norms = np.multiply.outer(norms, np.ones(algebra.size))
        else:
            basis = cast(Matrices, algebra)._space.basis
            groups.append(_of_units(basis, shares))
            norms = np.multiply.outer(norms, basis.norms)
    return [list(places) for places in program.pairs], groups, norms


def _of_any_pairs(program: AnyPairs, instance: Instance, points: Points) -> PairsPoints:
    places, groups, norms = _groups(program)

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
    return PairsPoints(places, groups, recovered, accepted, dual)


def _of_bell_strings(program: BellStrings, points: Points) -> PairsPoints:
    places, groups, norms = _groups(program)
    prices, multiplier = program.feasible.multipliers(points["dual"])
    below, above, *failure = transform(prices).reshape(-1, *norms.shape)
    on_accepted = (below + above) / program.feasible.dim - sum(failure)
    dual = PairsDual(above - below, on_accepted, next(iter(failure), None), None, multiplier)
    recovered, *accepted = points["primal"].reshape(-1, *norms.shape)
    return PairsPoints(places, groups, recovered, next(iter(accepted), None), dual)


def _of_rebased(program: AnyPairs, instance: Instance, points: Points) -> PairsPoints:
    places, groups, _ = _groups(program)
    factors = cast(tuple[Projectors, ...], program.inputs.factors)
    table = functools.reduce(np.kron, [each.numerators().astype(object) for each in factors])
    linear = Linear(groups, table, factors[0].core ** program.copies, program._spectra)
    recovered, others = (program._embedding @ points["primal"]).reshape(len(table), 2).T
    accepted = linear.primal(recovered + others) if program.probabilistic else None

    terms, labels = [], np.array([cone.constraint for cone in program.feasible.cones])
    for is_transposed, mark in ((False, ""), (True, "^Γ")):
        rows = program.returned.blocks(is_transposed).linear.toarray()
        columns = points["dual"][labels == "J" + mark].reshape(len(table), -1).T
        for (hit, missed), prices in zip(rows, columns, strict=True):
            terms.append((Term(missed, hit - missed, is_transposed), prices))
        if "F" + mark in labels:
            terms.append((Term(-1.0, 0.0, is_transposed), points["dual"][labels == "F" + mark]))
    multiplier = program.multipliers(instance, points).success
    weights = instance.weights, -multiplier * instance.weights
    if instance.has_demands:
        success = 1.0 if program.probabilistic else None
        weights = coefficients(instance, prices_of(instance, points, success))
    slopes = np.array(weights) @ program.moments(instance).real
    dual = linear.dual(terms, slopes[: 1 + program.probabilistic], multiplier)
    dual = dual._replace(prices=points["prices"] if instance.has_demands else None)
    return PairsPoints(places, groups, linear.primal(recovered), accepted, dual)


def _of_bell_pairs(program: BellDiagonal, instance: Instance, points: Points) -> PairsPoints:
    copies, members = program._used, program._members(instance)
    types = bell_diagonal._types(len(members), copies)
    groups = [Strings(np.tensordot(members, projector(BELL_KETS), 1), types, QUBITS)]
    table = bell_diagonal.transposition(tuple(map(len, program.groups)), copies)
    linear = Linear(groups, table.astype(object), 2**copies, program._spectra)
    recovered, *accepted = map(linear.primal, points["primal"].reshape(-1, len(types)))
    found = PairsPoints([[*range(copies)]], groups, recovered, next(iter(accepted), None), None)
    if not program.is_optimal:
        return found
    multiplier = program.multipliers(instance, points).success
    weights = members @ bell_weights(instance.noisy[0])
    chances = bell_diagonal._arrangements(len(members), copies) * (weights**types).prod(axis=1)
    labels = [cast(Term, cone.constraint) for cone in program.feasible.cones[:: len(types)]]
    terms = zip(labels, points["dual"].reshape(len(labels), -1), strict=True)
    slopes = np.outer([1, -multiplier][: 1 + program.probabilistic], chances)
    return found._replace(dual=linear.dual(terms, slopes, multiplier))
