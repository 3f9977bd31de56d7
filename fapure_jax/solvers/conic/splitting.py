"""The first-order method: Douglas-Rachford splitting (ADMM) with Anderson acceleration.

One step splits a packed vector into its positive and negative parts, which estimate the cones and
the dual point, and projects its absolute value onto the cones' affine span. Each cone is weighted
by its multiplicity, which makes that projection a few sparse products.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fapure_jax.solvers.conic import anderson
from fapure_jax.solvers.conic.bracket import Bracket, Stop, widest
from fapure_jax.solvers.engine import engine
from fapure_sdp.arrays import Tensor, dagger
from fapure_sdp.conic.certificate import Goal, centre, headroom, positive_bound, repair, upper_bound
from fapure_sdp.conic.sparse_blocks import inverse_root, orthonormal_rows
from fapure_sdp.conic.stacked import Stacked, pack
from fapure_sdp.tolerances import BOUND_RESOLUTION

_RELAXATION = 1.6
_MEMORY = 25
# A certificate costs two steps, so the rounds between certificates grow. A threshold is often
# decided by the first few steps.
_FIRST_ROUND = 10
_FIRST_ROUND_WITH_THRESHOLD = 2
_LONGEST_ROUND = 20
# The penalty changes only by more than this factor, since a change empties the history.
_PENALTY_BAND = 2.0


class Metric(NamedTuple):
    """What the projection needs.

    Attributes:
        scale: The square root of the multiplicity of each packed entry, and 0 on the padding.
        whitening: Maps coordinates in which the scaled cones are orthonormal to the variables.
        normals: Orthonormal rows that span the equalities in those coordinates.
    """

    scale: Tensor
    whitening: Tensor
    normals: Tensor
    normals_adjoint: Tensor


def prepare(form: Stacked) -> Metric:
    """The metric of a set, in NumPy and SciPy."""
    weights = np.zeros(form.offset.size)
    weights[form.stored] = form.weights()[form.stored]
    whitening = inverse_root(form.adjoint @ sparse.diags_array(weights) @ form.linear)
    rows = form.normals @ whitening
    normals = orthonormal_rows(rows, np.zeros(rows.shape[0]))[0]
    return Metric(np.sqrt(weights), whitening, normals, sparse.csr_array(normals.T))


class _Step(NamedTuple):
    """The outcome of one step. All but the variables x are packed and scaled."""

    x: Tensor
    positive: Tensor
    negative: Tensor
    residual: Tensor


class _State(NamedTuple):
    """`review` is the step at which the rate is next judged, against the `reviewed_gap`."""

    point: Tensor
    penalty: Tensor
    history: anderson.History
    best: Bracket
    steps: Tensor
    review: Tensor
    reviewed_gap: Tensor
    is_too_slow: Tensor


def solve(form: Stacked, metric: Metric, goal: Goal, stop: Stop, most_steps: Tensor) -> Bracket:
    """Iterate until the certified bounds meet `stop`, or clearly will not within `most_steps`."""
    run = engine(form.offset)
    xp = run.xp
    scale, inside, room = metric.scale, centre(form, goal), headroom(form, goal)
    at_centre = scale * form.cones(inside)
    direction = _preconditioner(metric, goal)

    def step(point: Tensor, penalty: Tensor) -> _Step:
        positive = xp.where(scale > 0, pack([_positive(m) for m in form.matrices(point)]), 0)
        negative = positive - point
        pull = form.adjoint @ (scale * (positive + negative - at_centre))
        shift = direction(pull + goal.objective / penalty)
        residual = at_centre + scale * (form.linear @ shift) - positive
        return _Step(inside + shift, positive, negative, residual)

    def certify(last: _Step, penalty: Tensor) -> Bracket:
        primal = repair(form, goal, last.x, room)
        lower = goal.conditional(goal.objective @ primal)
        # One dual point is positive but has a residual; the other has none but is indefinite.
        positive = penalty * scale * last.negative
        balanced = positive - penalty * scale * last.residual
        first = Bracket(lower, positive_bound(form, goal, positive), primal, positive)
        return first.tightened(Bracket(lower, upper_bound(form, goal, balanced), primal, balanced))

    def rebalancing(last: _Step) -> Tensor:
        """The factor on the penalty that would even out the primal and dual residuals."""
        pull = form.adjoint @ (scale * last.residual)
        dual_square = pull @ direction(pull)
        ratio = abs(last.residual @ last.residual / dual_square - 1) ** 0.25
        return xp.where(abs(xp.log(ratio)) > np.log(_PENALTY_BAND), ratio.clip(0.1, 10), 1)

    def run_round(state: _State) -> _State:
        def advance(_: Tensor, carry: tuple) -> tuple:
            point, history, _last = carry
            last = step(point, state.penalty)
            return *anderson.extrapolate(history, point, _RELAXATION * last.residual), last

        shortest = xp.where(xp.isnan(stop.threshold), _FIRST_ROUND, _FIRST_ROUND_WITH_THRESHOLD)
        length = xp.clip(state.steps // 2, shortest, _LONGEST_ROUND)
        start = state.point, state.history, _Step(inside, at_centre, at_centre, at_centre)
        point, history, last = run.fori_loop(length, advance, start)
        factor = rebalancing(last)
        state = state._replace(
            point=xp.where(factor == 1, point, last.positive - last.negative / factor),
            penalty=state.penalty * factor,
            history=history.forgetting(factor != 1),
            best=state.best.tightened(certify(last, state.penalty)),
            steps=state.steps + length,
        )
        return _reviewed(state, stop, most_steps)

    def is_unfinished(state: _State) -> Tensor:
        return ~state.best.meets(stop) & (state.steps < most_steps) & ~state.is_too_slow

    slope = xp.sqrt(abs(goal.objective @ direction(goal.objective)))
    start = _State(
        point=at_centre,
        penalty=xp.maximum(slope, 1e-30) / xp.linalg.norm(at_centre),
        history=anderson.start(at_centre, _MEMORY),
        best=widest(form, goal),
        steps=xp.zeros_like(most_steps),
        review=most_steps // 8,
        reviewed_gap=np.float64(np.inf),
        is_too_slow=np.False_,
    )
    return run.converge(is_unfinished, run_round, start, lambda state: state.best.gap).best


def _reviewed(state: _State, stop: Stop, most_steps: Tensor) -> _State:
    """Whenever the steps have doubled, ask if their rate would do in thrice the steps left."""
    xp = engine(state.point).xp
    best, is_due = state.best, state.steps >= state.review
    enough = xp.fmax(stop.tol, abs((best.lower + best.upper) / 2 - stop.threshold))
    rate = xp.log(state.reviewed_gap / best.gap) / (state.steps / 2)
    is_too_slow = 3 * rate * (most_steps - state.steps) < xp.log(best.gap / enough)
    return state._replace(
        review=xp.where(is_due, 2 * state.steps, state.review),
        reviewed_gap=xp.where(is_due, best.gap, state.reviewed_gap),
        is_too_slow=(is_due & is_too_slow) | (best.gap < BOUND_RESOLUTION) | ~(best.gap < xp.inf),
    )


def _preconditioner(metric: Metric, goal: Goal) -> Callable[[Tensor], Tensor]:
    """Maps a slope to the feasible change that maximises `slope @ change − ‖its cones‖² / 2`."""

    def whitened(slope: Tensor) -> Tensor:
        slope = metric.whitening @ slope
        return slope - metric.normals_adjoint @ (metric.normals @ slope)

    normal = None if goal.acceptance is None else whitened(goal.acceptance)

    def direction(slope: Tensor) -> Tensor:
        slope = whitened(slope)
        if normal is not None:
            slope = slope - normal * (normal @ slope) / (normal @ normal)
        return metric.whitening @ slope

    return direction


def _positive(matrices: Tensor) -> Tensor:
    values, vectors = engine(matrices).eigh(matrices)
    return (vectors * values.clip(0)[..., None, :]) @ dagger(vectors)
