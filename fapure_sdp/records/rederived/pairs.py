"""PPT distillation of a maximally entangled target of D levels, as in Rains' program.

A protocol is its operators S, of success, and W, of success with the target. With Γ the partial
transpose, they satisfy 0 ⪯ W ⪯ S ⪯ 1 and −S^Γ ⪯ D W^Γ ⪯ S^Γ (E. M. Rains, "A semidefinite program
for distillable entanglement").
"""

import decimal
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.records.rederived.cases import (
    EPSILON,
    Found,
    Lagrangian,
    fidelity,
    group_states,
    states_at,
)
from fapure_sdp.records.rederived.channels import best_accepted
from fapure_sdp.records.rederived.strings import Space, Strings
from fapure_sdp.records.unreduced.claim import Claim

# What the lack of a symmetry may cost, if a bound is still to be confirmed.
_MOST_IGNORED = 1e-10
_MOST_ROWS = 1024
_BELL_KETS = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / math.sqrt(2)


class PairsDual(NamedTuple):
    """Operators with Tr[`on_recovered` W] + Tr[`on_accepted` S] + Tr `failure` ≥ 0 in the class.

    That holds if `failure` and D (`on_accepted` + `failure`) ± `on_recovered` are PPT.

    Attributes:
        failure: The multiplier of S^Γ ⪯ 1, where the failure branch must be PPT.
        marginal: That of S ⪯ 1; `None` to take the best, where all operators commute.
    """

    on_recovered: np.ndarray
    on_accepted: np.ndarray
    failure: np.ndarray | None
    marginal: np.ndarray | None
    multiplier: float
    prices: np.ndarray | None = None


class PairsPoints(NamedTuple):
    """A certificate as operators of a `Space`, whose coefficients are floats or `Decimal`s.

    Attributes:
        places: The pairs of each group. Those of none are discarded.
        accepted: S; `None` for the identity.
    """

    places: list[list[int]]
    groups: list[Strings]
    recovered: np.ndarray
    accepted: np.ndarray | None
    dual: PairsDual | None


def digits(groups: Sequence[Strings]) -> int:
    """The decimal digits that leave 30 after three partial transposes of these pairs."""
    return 30 + math.ceil(sum(3 * group.copies * math.log10(min(group.shares)) for group in groups))


def pair_bounds(claim: Claim, points: PairsPoints, step: Callable[[], object]) -> Found | None:
    """The fidelity of the protocol nearest to a proposal, and the bound of its dual point; `None`
    if they are out of reach."""
    if math.prod(group.largest_block() for group in points.groups) > _MOST_ROWS:
        return None
    levels = _target_levels(claim)
    for group, places in zip(points.groups, points.places, strict=True):
        group.require_valid()
        if group.copies != len(places) or max(places) >= claim.copies:
            raise InputError("Its reduction is not for these pairs.")
    space, by_group = Space(points.groups), group_states(claim, points.places)
    powers = [space.power([state.T for state in case]) for case in zip(*by_group, strict=True)]
    identity = space.power([np.eye(claim.received)] * len(by_group))[0]
    used = sum(map(len, points.places))

    def sides(values: np.ndarray) -> np.ndarray:
        with decimal.localcontext(prec=digits(points.groups)):
            both = space.both_sides(values)
        step()
        return both

    one = np.stack([identity, identity])
    recovered = sides(points.recovered)
    accepted = one if points.accepted is None else sides(points.accepted)
    protocol = _feasible(claim, space, recovered, accepted, one, levels)
    chances = [[space.pairing(part, state) for state, _ in powers] for part in protocol]
    lower = fidelity(claim, *np.array(chances))
    if points.dual is None or used < claim.copies:
        return Found(lower, vote_bound(claim))
    prices = Lagrangian.of(claim, points.dual.prices, points.dual.multiplier)
    ignored = prices.size * math.sqrt(claim.received) * max(outside for _, outside in powers)
    if ignored > _MOST_IGNORED * claim.success:
        # Separable pairs need no reduction, and may have been given one that does not fit them.
        return Found(lower, 0.5 if vote_bound(claim) == 0.5 and claim.outputs == 1 else None)
    states = np.array([state for state, _ in powers])
    most = _most(claim, space, states, prices, points.dual, sides, levels)
    return Found(lower, prices.bound(most + ignored, claim.success))


def _target_levels(claim: Claim) -> float:
    """D, once every case is known to have the same maximally entangled target."""
    assert claim.targets is not None
    amplitudes, dim = claim.targets[0].reshape(claim.shares_sent), claim.shares_sent[0]
    is_even = abs(dim * amplitudes @ amplitudes.conj().T - np.eye(dim)).max() < 1e-12
    is_same = abs(abs(claim.targets @ claim.targets[0].conj()) - 1).max() < 1e-12
    if not (is_even and is_same and len(set(claim.shares_sent)) == 1):
        raise InputError("Its reduction needs one maximally entangled target.")
    return float(dim) ** claim.outputs


def _feasible(
    claim: Claim,
    space: Space,
    recovered: np.ndarray,
    accepted: np.ndarray,
    one: np.ndarray,
    levels: float,
) -> tuple[np.ndarray, np.ndarray]:
    """W and S, mixed with a protocol that ignores its input until every constraint holds."""
    success, blind = claim.success, claim.success / (2 * levels)
    # Each constraint's operator, its side, and its eigenvalue in the blind protocol.
    constraints = [
        (recovered, False, blind),
        (accepted - recovered, False, success - blind),
        (accepted / levels - recovered, True, blind),
        (accepted / levels + recovered, True, 3 * blind),
    ]
    if success < 1:
        constraints += [(one - accepted, side, 1 - success) for side in {False, claim.ppt_failure}]
    elif not np.array_equal(accepted, one):
        raise InputError("Its protocol may fail, but its success is 1.")
    share = 0.0
    for operator, transposed, room in constraints:
        lack = -space.spectrum(operator[int(transposed)], transposed)[0].min()
        share = max(share, 0.0 if lack <= 0 else lack / (lack + room))
    kept = 1 - share
    return kept * recovered[0] + share * blind * one[0], kept * accepted[0] + share * success * one[
        0
    ]


def _most(
    claim: Claim,
    space: Space,
    states: np.ndarray,
    prices: Lagrangian,
    dual: PairsDual,
    sides: Callable[[np.ndarray], np.ndarray],
    levels: float,
) -> float:
    """A bound on the Lagrangian: the dual's terms are added, and PPT is then left out."""

    def positive(values: np.ndarray, transposed: bool = False) -> float:
        """The trace of the positive part, and its rounding."""
        eigenvalues, counts = space.spectrum(values, transposed)
        return float(counts @ (eigenvalues.clip(0) + EPSILON * abs(eigenvalues)))

    def trace(values: np.ndarray) -> float:
        return float(np.dot(*space.spectrum(values, True)))

    on_recovered, on_accepted = sides(dual.on_recovered), sides(dual.on_accepted)
    failure = 0 * on_accepted
    if claim.success < 1 and claim.ppt_failure and dual.failure is not None:
        failure = sides(dual.failure)
    # What is not PPT is charged the largest eigenvalue that S^Γ can have.
    is_bounded = claim.success == 1 or claim.ppt_failure
    reach = 1.0 if is_bounded else float(min(claim.shares_received)) ** claim.copies
    most = trace(failure[1]) + positive(-failure[1], True)
    for sign in (1, -1):
        multiplier = on_accepted[1] + failure[1] + sign * on_recovered[1] / levels
        eigenvalues, counts = space.spectrum(multiplier, True)
        most -= reach * float(counts @ eigenvalues.clip(max=0))
    if_recovered = np.tensordot(prices.on_recovered, states, 1) + on_recovered[0]
    if claim.success == 1:
        return most + positive(if_recovered) + trace(on_accepted[1])
    if_accepted = np.tensordot(prices.on_accepted, states, 1) + on_accepted[0]
    outcomes = [0 * if_accepted, if_accepted, if_accepted + if_recovered]
    marginal = np.max(outcomes, axis=0) if dual.marginal is None else dual.marginal
    most += float(np.dot(*space.spectrum(marginal, False)))
    return most + sum(positive(outcome - marginal) for outcome in outcomes)


def _bell_weights(claim: Claim) -> np.ndarray | None:
    """Those of alike Bell-diagonal pairs in a known state, falling; `None` for other pairs."""
    if claim.shares_received != (2, 2) or claim.weights.size > 1 or claim.floors is not None:
        return None
    seen = _BELL_KETS @ states_at(claim, 0)[0] @ _BELL_KETS.T
    is_alike = len(claim.noises[0].states or ()) == 1
    is_diagonal = abs(seen - np.diag(seen.diagonal())).max() < 2e-14
    return np.sort(seen.diagonal().real)[::-1] if is_alike and is_diagonal else None


def vote_bound(claim: Claim) -> float | None:
    """The fidelity of a majority vote between two Bell states, one with the pairs' largest weight.

    Their equal mixture is separable, so the vote is the best PPT protocol for such pairs, by the
    Neyman-Pearson lemma. Local noise turns them into the given pairs, which so fare no better.
    """
    if (weights := _bell_weights(claim)) is None:
        return None
    copies, weight = claim.copies, float(np.clip(weights[0], 0.5, 1 - EPSILON / 2))
    flips = np.arange(copies)
    # The binomial chances, from the ratios of neighbours, outwards from the likeliest.
    ratios = np.log((copies - flips) / (flips + 1) * ((1 - weight) / weight))
    mode = int((ratios > 0).sum())
    below, above = -np.cumsum(ratios[:mode][::-1])[::-1], np.cumsum(ratios[mode:])
    chances = np.exp(np.concatenate([below, [0.0], above]))
    chances /= chances.sum()
    masses, scores = (chances + chances[::-1]) / 2, np.maximum(chances, chances[::-1]) / 2
    return best_accepted(masses, scores, claim.success)


def vote_bounds(claim: Claim) -> Found | None:
    """The bounds of the vote itself, on a mixture of two Bell states."""
    _target_levels(claim)
    weights, value = _bell_weights(claim), vote_bound(claim)
    if weights is None or value is None or claim.outputs > 1:
        return None
    ignored = max(weights[2:].sum() - 4 * EPSILON, 0) * claim.copies / claim.success
    return Found(value - 2 * ignored, value) if ignored <= _MOST_IGNORED else None
