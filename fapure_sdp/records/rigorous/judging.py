"""From enclosed probabilities to bounds on the fidelity, under any demands on the protocol."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import arb, arb_mat

from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.stated import Stated

# From weights on the cases to the sums of their probabilities, of success with the target and of
# success, under one exact member of the class.
Run: TypeAlias = Callable[[Balls], tuple[arb, arb]]
# From weights on both probabilities of each case to a bound on their sum over the whole class.
Support: TypeAlias = Callable[[Balls, Balls], arb]


class Sides(NamedTuple):
    """Computes each bound on call, since either may be `Unproven` without the other."""

    lower: Callable[[], arb]
    upper: Callable[[], arb]


def chances(task: Stated, run: Run, weights: Balls) -> tuple[arb, arb]:
    """The two probabilities, for weights that sum to 1, in any task within the drift."""
    recovered, accepted = run(weights)
    return balls.widened(recovered, task.drift), balls.widened(accepted, task.drift)


def attained(task: Stated, run: Run, can_complete: bool = True) -> arb:
    """A fidelity that is attained at exactly the success that is asked for.

    Too much success is thrown away at random, and too little is made up by guessing the maximally
    mixed state. If the class `can_complete` a protocol, the guess replaces some of its failures.
    Otherwise it replaces the whole protocol in some runs.
    """
    success, guess = arb(task.success), 1 / arb(task.returned)
    is_apart = task.worst or task.floors is not None
    cases = [chances(task, run, case) for case in task.each_case()] if is_apart else []
    if task.worst and task.success < 1 and len(cases) > 1:
        return _equalised(task, cases)
    if is_apart:
        recovered, accepted = task.weights.ravel() @ np.array(cases)
    else:
        recovered, accepted = chances(task, run, task.weights)
    missing = (success - accepted).max(0)
    share = arb(1) if task.success == 1 else missing / (1 - success + missing)

    def made_up(recovered: arb, accepted: arb) -> tuple[arb, arb]:
        gain = guess * (1 - accepted) if can_complete else guess - recovered
        return recovered + share * gain, (1 - share) * accepted + share

    cases = [made_up(*case) for case in cases]
    require_floors(task, cases)
    if task.worst and task.success == 1:
        return balls.least(case[0] for case in cases)
    return made_up(recovered, accepted)[0] / (1 if task.success == 1 else accepted.max(success))


def or_thinned(task: Stated, of_scaled: Callable[[Stated, float], arb]) -> arb:
    """What a proposal attains, given a function of the task and of a factor on its Choi matrix.

    If the cases cannot be given the same success by a small repair, the proposal is scaled up to a
    protocol that never fails. That can be made to fail at random, equally often in every case.
    """
    try:
        return of_scaled(task, 1.0)
    except Unproven:
        if not task.worst or task.success == 1:
            raise
        return of_scaled(dataclasses.replace(task, success=1.0), 1 / task.success)


def attained_at_least(task: Stated, run: Run) -> arb:
    """`attained`, for a class whose cases need only succeed at least as often as is asked."""
    if not task.worst or task.success == 1:
        return attained(task, run)
    cases = np.array([chances(task, run, case) for case in task.each_case()])
    missing = (task.success - balls.least(cases[:, 1])).max(0)
    guessed = missing / (1 - arb(task.success) + missing) * (1 - cases[:, 1])
    recovered, accepted = cases[:, 0] + guessed / task.returned, cases[:, 1] + guessed
    require_floors(task, [*zip(recovered, accepted, strict=True)])
    return balls.least(recovered / accepted)


def given_success(task: Stated, run: Run, keeps_floors: bool) -> arb:
    """The fidelity of a class of one protocol, at whatever success that has."""
    is_apart = task.worst or task.floors is not None
    cases = [chances(task, run, case) for case in task.each_case()] if is_apart else []
    if keeps_floors:
        require_floors(task, cases)
    scored = cases if task.worst else [chances(task, run, task.weights)]
    return balls.least(recovered / accepted for recovered, accepted in scored)


def require_floors(task: Stated, cases: list[tuple[arb, arb]]) -> None:
    """Give up on a protocol unless these probabilities prove that it meets every floor."""
    if task.floors is None:
        return
    pairs = zip(task.floors.flat, cases, strict=True)
    if not all(recovered >= floor * accepted for floor, (recovered, accepted) in pairs):
        raise Unproven(
            "its protocol meets a floor of no_harm with no room to spare, and no protocol that "
            "lies strictly above every floor is known"
        )


def _equalised(task: Stated, cases: list[tuple[arb, arb]]) -> arb:
    """The worst case, once every case has exactly the success P.

    Run the protocol with the chance 1 − t, and add a guess with the operator of success
    t P + (1 − t) Σ c ρ over the noisy states ρ. The c solve a system in the overlaps of the states.
    That operator lies between 0 and t if t is large enough, and so does its partial transpose.
    """
    success, (recovered, accepted) = arb(task.success), np.array(cases).T
    states = [noise.states for noise in task.noises]
    has_encoder = task.definition != "decoder" or task.encoder is not None
    if has_encoder or len({len(each or ()) for each in states}) > 1:
        raise Unproven("no exact repair is known that gives each of its cases the same success")
    overlaps, sizes = balls.reals(np.ones((len(cases),) * 2)), balls.reals(np.ones(len(cases)))
    for factors in zip(*states, strict=True):
        stack = np.concatenate(factors)
        flat = stack.reshape(len(stack), -1)
        overlaps = overlaps * balls.reals(balls.product(flat, flat.conj().T))
        # The Frobenius norm is the same after a partial transpose.
        sizes = sizes * [balls.norm(s) if task.distributed else balls.deficit(-s) for s in stack]
    system = arb_mat((overlaps + balls.widened(arb(0), 2 * task.drift)).tolist())
    try:
        shifts = system.solve(arb_mat([[success - each] for each in accepted])).entries()
    except ZeroDivisionError:
        raise Unproven(
            "its noisy states are too close to linear dependence to give every case exactly the "
            "same success"
        ) from None
    share = (
        abs(np.array(shifts, object)) @ (sizes + 2 * task.drift) / success.min(1 - success)
    ).upper()
    if not share < 1:
        raise Unproven("its cases cannot all be given exactly the same success by a small change")
    recovered = (1 - share) * recovered + (success - (1 - share) * accepted) / task.returned
    require_floors(task, [(each, success) for each in recovered])
    return balls.least(recovered) / success


def bounded(task: Stated, support: Support, prices: np.ndarray | None, multiplier: float) -> arb:
    """A bound on the class by Lagrange duality, as in `families.demands`, from any multipliers.

    Args:
        prices: The rows w, λ and μ, if the cases are scored apart.
        multiplier: That of the average success, if they are not.
    """
    if not (math.isfinite(multiplier) and (prices is None or np.isfinite(prices).all())):
        raise Unproven("its multipliers are not finite")
    weights, on_floors, on_success = task.weights, 0 * task.weights, task.weights * multiplier
    if prices is not None:
        rows = np.reshape(prices, (3, *weights.shape, -1)).sum(axis=3)
        on_success = weights * float(rows[2].sum())
        if task.worst and (rows[0] > 0).any():
            weights, on_success = balls.reals(rows[0].clip(0)), balls.reals(rows[2])
        if task.floors is not None:
            on_floors = balls.reals(rows[1].clip(0))
    on_recovered, constant = weights + on_floors, on_success.sum()
    on_accepted = -on_success - (0 if task.floors is None else on_floors * task.floors)
    if task.success == 1 and prices is not None:
        # Every case succeeds, so these terms are a constant.
        constant, on_accepted = constant + on_accepted.sum(), 0 * on_accepted
    size = abs(on_recovered).sum() + abs(on_accepted).sum()
    most = support(on_recovered, on_accepted) + size * task.drift
    return (constant + most / task.success) / weights.sum()
