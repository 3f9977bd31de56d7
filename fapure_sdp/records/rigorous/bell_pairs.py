"""The linear programs of Bell-diagonal pairs, in exact rationals.

With one maximally entangled target of dimension D², a PPT map is two operators: S of success, and
W of success with the target. They obey 0 ⪯ W ⪯ S ⪯ 1 and ±D W^Γ ⪯ S^Γ (Rains, "A semidefinite
program for distillable entanglement"). Here each has one eigenvalue for each *type*, which counts
the pairs in each set of Bell states.
"""

import functools
import math
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np
from flint import arb, fmpq, fmpq_mpoly_ctx

from fapure_sdp.arrays import projector
from fapure_sdp.records.rederived.pairs import PairsPoints
from fapure_sdp.records.rederived.strings import Strings
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.judging import Sides, attained, bounded
from fapure_sdp.records.rigorous.stated import Stated

_BELL_STATES = projector(np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]])) / 2
# An array of `fmpq`.
Rationals = np.ndarray


class Types:
    """The operators that tell apart only some sets of Bell states, on groups of alike pairs.

    Attributes:
        members: For each group, which Bell states are in each set, as zeros and ones.
        counts: For each group and each of its types, the pairs in each set.
        ranks: The dimension of each eigenspace, with the first group's type most significant.
    """

    def __init__(self, groups: Sequence[Strings]) -> None:
        for group in groups:
            group.require_valid()
        self.members = [_members(group) for group in groups]
        self.counts = [[*map(tuple, group.types.tolist())] for group in groups]
        self._ranks = [
            np.array([_rank(each, members.sum(axis=1).tolist()) for each in counts], object)
            for counts, members in zip(self.counts, self.members, strict=True)
        ]
        self.ranks = functools.reduce(np.kron, self._ranks)

    def transposed(self, values: Rationals) -> Rationals:
        """The eigenvalues of the partial transpose, up to a relabelling of the Bell states."""
        table = values * self.ranks
        for counts, members in zip(self.counts, self.members, strict=True):
            # Each group's axis moves from the front to the back.
            table = _substituted(table.reshape(len(counts), -1).T, counts, members)
        return table.ravel() / self.ranks

    def chances(self, weights: Sequence[Balls]) -> Balls:
        """The probability of each type, from each group's weight on one Bell state of each set."""
        each = (
            np.array([math.prod(map(pow, own, powers)) for powers in counts])
            for own, counts in zip(weights, self.counts, strict=True)
        )
        return self.ranks * functools.reduce(np.kron, each)


def _substituted(
    rows: Rationals, counts: Sequence[tuple[int, ...]], members: np.ndarray
) -> Rationals:
    """The partial transpose on one group, for each row of eigenvalues times their ranks.

    A row holds the coefficients of a polynomial: the operator's overlap with X^⊗n, where X is z on
    each set. The partial transpose of a Bell state is 1/2 less another one, so that of X has
    Tr X/2 − z in place of each z.
    """
    if len(rows) > len(counts):
        return rows @ _substituted(np.eye(len(counts), dtype=object), counts, members)
    ring = fmpq_mpoly_ctx.get(("z", len(members)), "lex")
    half = sum(z * fmpq(int(row.sum()), 2) for z, row in zip(ring.gens(), members, strict=True))
    polynomials = (ring.from_dict(dict(zip(counts, row, strict=True))) for row in rows)
    images = (each.compose(*(half - z for z in ring.gens())) for each in polynomials)
    return np.array([[image[powers] for powers in counts] for image in images], object)


def _members(group: Strings) -> np.ndarray:
    members = np.rint(np.einsum("uij,bij->ub", np.real(group.letters), _BELL_STATES)).astype(int)
    if not ((members >= 0).all() and (members.sum(axis=0) == 1).all() and members.any(1).all()):
        raise Unproven("its certificate's sets of Bell states are no partition")
    return members


def _rank(counts: Sequence[int], sizes: Sequence[int]) -> int:
    orders = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
    return orders * math.prod(map(pow, sizes, counts))


def is_linear(points: PairsPoints) -> bool:
    """Whether a certificate's operators are diagonal in the Bell states of qubit pairs."""
    return all(group.letters.shape[1:] == (4, 4) and not group.has_units for group in points.groups)


def _rationals(values: np.ndarray) -> Rationals:
    numbers = np.ravel(values if values.dtype == object else np.real(values)).tolist()
    if not all(Decimal(number).is_finite() for number in numbers):
        raise Unproven("its certificate holds a number that is not finite")
    return np.array([fmpq(*number.as_integer_ratio()) for number in numbers], object)


def _enclosed(values: Rationals) -> Balls:
    return np.array([arb(value) for value in values], object)


def _bell_mixtures(
    task: Stated, places: Sequence[Sequence[int]], sets: Sequence[np.ndarray]
) -> tuple[Stated, list[list[Balls]]]:
    """For each case and group, the nearest weights that are equal within each set of Bell states.

    The task is returned with a drift for what that ignores, and for its target's distance from a
    maximally entangled state.
    """
    if task.targets is None or task.targets.shape != (1, 4):
        raise Unproven("its task does not have one target of two qubits")
    [(a, b, c, d)] = task.targets
    drift = task.outputs * abs(arb(0.5) - abs(a * d - b * c)).abs_upper().sqrt()
    drift += task.unlikeness(places)
    cases = []
    for noise in task.noises:
        cases.append([])
        for group, members in zip(places, sets, strict=True):
            [state] = (noise.states or ())[group[0]]
            spans = balls.exact(np.tensordot(members, _BELL_STATES, 1))
            weights = np.array([balls.pairing(span, state) / balls.trace(span) for span in spans])
            drift += len(group) * balls.trace_distance(state, np.tensordot(weights, spans, 1))
            cases[-1].append(weights)
    return task.with_drift(drift), cases


def linear_sides(task: Stated, points: PairsPoints, step: Callable[[], object]) -> Sides:
    """Both bounds, for operators that are `is_linear`."""
    types = Types(points.groups)
    places = sorted(place for group in points.places for place in group)
    if places != [*range(len(places))] or [*map(len, points.places)] != [
        group.copies for group in points.groups
    ]:
        raise Unproven("its certificate's groups are not the first pairs, each once")
    evened, cases = _bell_mixtures(task, points.places, types.members)
    chances = np.array([types.chances(case) for case in cases])
    has_ppt_failure = task.ppt_failure or task.success == 1

    def lower() -> arb:
        operators = [*map(_enclosed, _member(task, types, points))]
        step()

        def run(weights: Balls) -> tuple[arb, arb]:
            recovered, accepted = operators @ (weights.ravel() @ chances)
            return recovered, accepted

        return attained(evened, run, has_ppt_failure)

    def support(on_recovered: Balls, on_accepted: Balls) -> arb:
        """Add two operators to the objective on the side of W and S, and take them off on that of
        their transposes. Each side is then a sum of independent terms, one for each type."""
        assert points.dual is not None
        with_w, with_s = map(_rationals, points.dual[:2])
        # This much is the most that the transposes can earn, for each unit of S^Γ.
        earned = abs(types.transposed(with_w)) / 2**task.outputs - types.transposed(with_s)
        step()
        earned = earned if task.success == 1 else earned.clip(fmpq(0))
        if not has_ppt_failure:
            # S^Γ has no useful bound, so what it earns is moved back to the side of S.
            with_s, earned = with_s + types.transposed(earned), 0 * earned
        of_w = on_recovered.ravel() @ chances + _enclosed(with_w * types.ranks)
        of_s = on_accepted.ravel() @ chances + _enclosed(with_s * types.ranks)
        direct = (s + w.max(0) for w, s in zip(of_w, of_s, strict=True))
        total = sum(direct if task.success == 1 else (term.max(0) for term in direct))
        return total + arb(earned @ types.ranks)

    def upper() -> arb:
        if points.dual is None or len(places) < task.copies:
            return majority_sides(task).upper()
        return bounded(evened, support, points.dual.prices, float(points.dual.multiplier))

    return Sides(lower, upper)


def _member(task: Stated, types: Types, points: PairsPoints) -> tuple[Rationals, Rationals]:
    """W and S, mixed with just enough of an interior point to meet every constraint exactly."""
    recovered, dim = _rationals(points.recovered), 2**task.outputs
    accepted = 0 * recovered + 1 if points.accepted is None else _rationals(points.accepted)
    w, s = types.transposed(recovered), types.transposed(accepted)
    slacks = [recovered, accepted - recovered, s / dim - abs(w), 1 - accepted]
    slacks += [1 - s] if task.ppt_failure or task.success == 1 else []
    lack = max(fmpq(0), *(-min(slack) for slack in slacks))
    # At W = 1/4D and S = 1/2, every slack is at least 1/4D.
    share = 4 * dim * lack
    return (recovered + lack) / (1 + share), (accepted + share / 2) / (1 + share)


def majority_sides(task: Stated) -> Sides:
    """The repetition code, which attains its fidelity on two Bell states and bounds it on any.

    `families.distillation.repetition` has the proof. The clearest votes are accepted first.
    """
    if task.outputs > 1 or len(task.noises) > 1 or task.floors is not None:
        raise Unproven("its bound has no dual point")
    copies = task.copies
    evened, [[weights]] = _bell_mixtures(task, [range(copies)], [np.eye(4, dtype=int)])
    weight = balls.greatest(weights).max(0.5)
    right, votes = [], []
    for minority in range(copies // 2 + 1):
        ways = arb.bin_uiui(copies, minority) / (1 + (2 * minority == copies))
        ways *= (weight * (1 - weight)) ** minority
        right.append(ways * weight ** (copies - 2 * minority))
        votes.append(right[-1] + ways * (1 - weight) ** (copies - 2 * minority))
    rounded = np.array([right, votes], object).astype(float)
    left = task.success - (np.cumsum(rounded[1]) - rounded[1])
    shares = (left / rounded[1].clip(1e-300)).clip(0, 1) if task.success < 1 else 1 + 0 * left
    last = np.flatnonzero(shares)[-1]
    level = float(rounded[0, last] / max(rounded[1, last], 1e-300)) if task.success < 1 else 0.0

    def lower() -> arb:
        # The pair is taken for a mixture of its two heaviest Bell states.
        second = weights[np.argsort(weights.astype(float))[-2]]
        ignored = copies * (abs(1 - weight - second) + abs(weight - balls.greatest(weights))) * 2
        found = balls.reals(shares) @ np.array([right, votes], object).T
        return attained(evened.with_drift(ignored), lambda _: (found[0], found[1]))

    def support(on_recovered: Balls, on_accepted: Balls) -> arb:
        earned = on_recovered.sum() * np.array(right) + on_accepted.sum() * np.array(votes)
        return sum((term.max(0) for term in earned), arb(0))

    return Sides(lower, functools.partial(bounded, evened, support, None, level))
