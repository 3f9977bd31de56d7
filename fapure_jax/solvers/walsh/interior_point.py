"""The primal-dual interior-point method on a `WalshSet`, with Mehrotra's and Gondzio's correctors.

The variables stay feasible. What an inexact Newton step leaves of the dual equations is paid for in
the bound, which holds for any multipliers.
"""

from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.conic.bracket import Bracket, Stop
from fapure_jax.solvers.engine import NUMPY
from fapure_jax.solvers.threads import blas_threads
from fapure_jax.solvers.walsh.newton import NewtonSystem
from fapure_sdp.conic.certificate import Goal
from fapure_sdp.conic.walsh import WalshSet, transform

_MOST_STEPS = 100
# The steps in a row that may fail to narrow the gap.
_PATIENCE = 8
# A step goes this share of the way to the boundary.
_FRACTION = 0.95
# The relative error that a Newton step may leave in a product of a slack and its multiplier.
_ACCURACY = 0.2
# Where a block is factorised, further correctors are cheap beside it.
_CORRECTORS = 2
# The variables that are eliminated for each transposed inequality that seems active.
_MARGIN = 1.4
# The method starts at no higher success than this, which keeps it away from S = 1.
_FIRST_SUCCESS = 0.9
# It aims a little above the success, since near certainty only an excess is cheap to repair.
_OVERSHOOT = 1 + 5e-11


class _State(NamedTuple):
    """A point of the method.

    Attributes:
        duals: The multipliers of all inequalities.
        price: That of the success probability.
        eliminates: Whether conjugate gradients alone have become slower than a factorisation.
    """

    x: np.ndarray
    duals: np.ndarray
    price: float
    eliminates: bool
    best: Bracket
    steps: int = 0
    idle_steps: int = 0


class _Direction(NamedTuple):
    """A Newton step towards slacks · duals = `targets`.

    Attributes:
        reach: The primal and the dual step length at which the boundary is met.
    """

    targets: np.ndarray
    x: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray
    price: float
    reach: np.ndarray


def solve(program: WalshSet, goal: Goal, stop: Stop) -> Bracket:
    """Iterate until the certified bounds meet `stop`, or have ceased to improve."""
    x, nothing = program.centre(goal), np.zeros(program.dual_size)
    best = Bracket(program.lower(goal, x), program.upper(goal, nothing), x, nothing)
    if goal.success is not None:
        x = x * min(_FIRST_SUCCESS / goal.success, 1)
    duals = x[-1].mean() / x.shape[1] / program.slacks(x)
    # The multiplier of W ≤ S takes up the objective, which spans many orders of magnitude.
    duals[1] += goal.objective[0]

    def advance(state: _State) -> _State:
        try:
            return _step(program, goal, state)
        except np.linalg.LinAlgError:
            return state._replace(idle_steps=_PATIENCE)

    def is_unfinished(state: _State) -> bool:
        has_time = state.steps < _MOST_STEPS and state.idle_steps < _PATIENCE
        return has_time and not state.best.meets(stop)

    start = _State(x, duals, float(program.probabilistic), False, best)
    with np.errstate(all="ignore"):
        return NUMPY.converge(is_unfinished, advance, start, lambda state: state.best.gap).best


def _step(program: WalshSet, goal: Goal, state: _State) -> _State:
    slacks, direct = program.slacks(state.x), len(program.direct.offset)
    weights, size = state.duals / slacks, state.x.size
    if not (weights > 0).all() or not np.isfinite(weights).all():
        raise np.linalg.LinAlgError("Rounding has reached the boundary.")
    # At a vertex, as many inequalities are active as there are variables.
    active = np.count_nonzero(weights[direct:] >= np.sort(weights, axis=None)[-size])
    free = min(int(_MARGIN * active), program.most_eliminated)
    system = NewtonSystem(program, weights, free * state.eliminates)
    with blas_threads(0):
        taken = _corrected(program, goal, state, slacks, system, _CORRECTORS * state.eliminates)
    primal_length, dual_length = np.minimum(_FRACTION * taken.reach, 1)
    x, duals = state.x + primal_length * taken.x, state.duals + dual_length * taken.duals
    price = state.price + dual_length * taken.price

    is_slow = system.has_stalled or _seconds(size, 0, system.iterations) > _seconds(size, free, 50)
    primal, dual = program.repair(goal, x), np.append(duals[direct:], price)
    found = Bracket(program.lower(goal, primal), program.upper(goal, dual), primal, dual)
    best = state.best.tightened(found)
    idle_steps = 0 if best.gap < 0.95 * state.best.gap or best.gap > 0.1 else state.idle_steps + 1
    return _State(x, duals, price, state.eliminates or is_slow, best, state.steps + 1, idle_steps)


def _seconds(variables: int, free: int, iterations: int) -> float:
    """A model of one step's time. No clock is read, so a result never depends on the load."""
    return 1e-11 * free**3 + 5e-9 * free**2 + iterations * (3e-8 * variables + 8e-10 * free**2)


def _corrected(
    program: WalshSet,
    goal: Goal,
    state: _State,
    slacks: np.ndarray,
    system: NewtonSystem,
    correctors: int,
) -> _Direction:
    """The predictor's direction, after Mehrotra's corrector and as many of Gondzio's as help."""
    duals, (direct, transposed) = state.duals, (program.direct.linear, program.transposed.linear)
    level = (slacks * duals).mean()
    error = _ACCURACY**2 * level
    acceptance = np.zeros(state.x.shape) if goal.acceptance is None else goal.acceptance
    # The error of this solution is multiplied by each change of the price, which may be large.
    normal = system.solve(acceptance, error / 100)

    def direction(targets: np.ndarray, x: np.ndarray, price: float, error: float) -> _Direction:
        """The step to these targets, found from a guess of its variables and its price."""
        near, far = np.split(targets / slacks, [len(direct)])
        pull = direct.T @ near + transform(transposed.T @ far)
        x = system.solve(goal.objective - (state.price + price) * acceptance + pull, error, x)
        if goal.acceptance is not None:
            excess = np.vdot(acceptance, state.x + x) - goal.success * _OVERSHOOT
            change = float(excess / np.vdot(acceptance, normal))
            x, price = x - change * normal, price + change
        changes = np.concatenate([direct @ x, transposed @ transform(x)])
        dual_changes = (targets - duals * changes) / slacks - duals
        speeds = np.array([(-changes / slacks).max(), (-dual_changes / duals).max()])
        return _Direction(targets, x, changes, dual_changes, price, 1 / speeds.clip(0.1))

    def products(step: _Direction, lengths: np.ndarray) -> np.ndarray:
        primal_length, dual_length = np.minimum(lengths, 1)
        return (slacks + primal_length * step.slacks) * (duals + dual_length * step.duals)

    best = direction(np.zeros(slacks.shape), np.zeros(state.x.shape), 0.0, 9 * error)
    level *= max((products(best, best.reach).mean() / level) ** 3, 0.01)
    best = direction(level - best.slacks * best.duals, best.x, best.price, error)
    for _ in range(correctors):
        further = products(best, 1.3 * best.reach + 0.2)
        correction = np.maximum(further.clip(level / 10, 10 * level) - further, -10 * level)
        tried = direction(best.targets + correction, best.x, best.price, error)
        if tried.reach.clip(max=1).sum() < best.reach.clip(max=1).sum() + 0.01:
            break
        best = tried
    return best
