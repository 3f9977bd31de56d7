"""The primal-dual interior-point method: Nesterov-Todd directions, Mehrotra's corrector.

The variables stay strictly inside the cones, so every iterate gives a bound. Each cone S and
its dual Z are scaled by a matrix G to one diagonal matrix, G† S G = G⁻¹ Z G⁻† = Λ, and Z is kept as
a factor, so that it stays positive whatever the rounding. Scaled matrices are held packed.
"""

from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.conic import newton
from fapure_jax.solvers.conic.bracket import Bracket, Stop, widest
from fapure_jax.solvers.conic.direction import in_free_variables, newton_directions
from fapure_jax.solvers.conic.small_matrices import least_eigenvalues, product
from fapure_jax.solvers.engine import NUMPY, engine
from fapure_sdp.arrays import Tensor, dagger, hermitian_part
from fapure_sdp.conic.certificate import Goal, centre, headroom, positive_bound, repair, upper_bound
from fapure_sdp.conic.stacked import Stacked, pack

Matrices = list[Tensor]

_MOST_STEPS = 100
# The steps in a row that may fail to narrow the gap.
_PATIENCE = 8
# Once a direction has needed more refinements than this, the preconditioner is sharpened.
_MANY_REFINEMENTS = 40
# Past each of these numbers of variables, a direction is so cheap that one more corrector pays.
_CORRECTORS_FROM = (0, 300, 1500, 3000, 6000)
# Repeated correctors overshoot, unless each keeps this share of the targets before it.
_DAMPING = 0.4
# Rounding can leave the Newton matrix indefinite. Its diagonal is raised by a fraction that starts
# here, and grows each time that a step fails.
_FIRST_SHIFT = np.float64(2e-16)
_SHIFT_GROWTH = 4
# No step is longer than 1, so a boundary further off than this is not looked for.
_FAR = 1.12
_CEILING = np.full(2, -1 / _FAR)
# A small program's bounds are not worked out while its complementarity is above this, and above
# the tolerance: that would take a fifth of its time.
_EARLY = 1e-5
_NONE = np.int64(0)


class _State(NamedTuple):
    x: Tensor
    dual_factors: Matrices
    best: Bracket
    steps: Tensor
    idle_steps: Tensor
    shift: Tensor
    most_refinements: Tensor


class _Attempt(NamedTuple):
    """A direction, and the targets towards S Z = level · 1 that gave it.

    Attributes:
        change: That of the free variables.
        changes: The scaled changes of the cones and of their duals, as two rows.
        reach: The primal and dual step lengths, up to `_FAR`, that reach the boundary.
    """

    change: Tensor
    changes: Tensor
    reach: Tensor
    level: Tensor
    targets: Tensor
    refinements: Tensor


def solve(form: Stacked, tables: newton.Tables, goal: Goal, stop: Stop) -> Bracket:
    """Iterate until the certified bounds meet `stop`, or have ceased to improve."""
    run = engine(form.offset)
    xp, room, free = run.xp, headroom(form, goal), in_free_variables(tables, goal)
    may_skip = xp.isnan(stop.threshold) & (tables.dense is not None)

    def certified(best: Bracket, x: Tensor, factors: Matrices) -> Bracket:
        dual = pack([product(factor, dagger(factor)) for factor in factors])
        # The success probability is met only in the limit, the other equalities throughout.
        primal = x if goal.acceptance is None else repair(form, goal, x, room)
        lower = goal.conditional(goal.objective @ primal)
        return best.tightened(Bracket(lower, positive_bound(form, goal, dual), primal, dual))

    def advance(state: _State) -> _State:
        x, factors, complementarity, refinements = _step(form, tables, goal, free, stop, state)
        has_failed = ~xp.isfinite(x.sum() + sum(factor.sum() for factor in factors))
        x, factors, shift = run.either(
            has_failed,
            (state.x, state.dual_factors, state.shift * _SHIFT_GROWTH),
            (x, factors, state.shift),
        )
        expected = goal.conditional(complementarity)
        is_early = may_skip & (expected > _EARLY + stop.tol) & ~has_failed
        best = run.cond(is_early, lambda: state.best, lambda: certified(state.best, x, factors))
        # While the gap is mostly complementarity, more steps can narrow it, however slowly.
        is_idle = ~(best.gap < 0.9 * state.best.gap) & ~(expected > 0.01 * best.gap) & ~is_early
        idle_steps = (state.idle_steps + 1) * (is_idle | has_failed)
        refinements = xp.maximum(refinements, state.most_refinements)
        return _State(x, factors, best, state.steps + 1, idle_steps, shift, refinements)

    def is_unfinished(state: _State) -> Tensor:
        has_time = (state.steps < _MOST_STEPS) & (state.idle_steps < _PATIENCE)
        return has_time & ~state.best.meets(stop)

    start = _State(*_start(form, goal), widest(form, goal), _NONE, _NONE, _FIRST_SHIFT, _NONE)
    best = run.converge(is_unfinished, advance, start, lambda state: state.best.gap).best
    primal = repair(form, goal, best.primal, room)
    dual = run.put(xp.zeros_like(best.dual), form.stored, best.dual[form.stored])
    lower = goal.conditional(goal.objective @ primal)
    return Bracket(lower, upper_bound(form, goal, dual), primal, dual)


def _start(form: Stacked, goal: Goal) -> tuple[Tensor, Matrices]:
    """Variables well inside the set, and factors of a dual Z ∝ S⁻¹, as on the central path."""
    run = engine(form.offset)
    xp = run.xp
    if goal.success is not None:
        # Near certain success the set is thin, so that is approached from within a wider one.
        goal = goal._replace(success=xp.minimum(goal.success, 0.5))
    x = centre(form, goal)
    spectra = [run.eigh(cone) for cone in _padded_cones(form, x)]
    degree = sum(values.size for values, _ in spectra)
    level = 3 * xp.linalg.norm(goal.objective) * xp.linalg.norm(x) / degree + 1e-100
    return x, [vectors * xp.sqrt(level / values)[..., None, :] for values, vectors in spectra]


def _padded_cones(form: Stacked, x: Tensor) -> Matrices:
    cones = form.matrices(form.cones(x), trusted=True)
    return [cone + stack.padding for cone, stack in zip(cones, form.stacks, strict=True)]


def _step(
    form: Stacked, tables: newton.Tables, goal: Goal, free: Goal, stop: Stop, state: _State
) -> tuple[Tensor, Matrices, Tensor, Tensor]:
    """The next variables and dual factors, Σ Tr[S Z] there, and the refinements that it took."""
    run = engine(form.offset)
    xp, scalings, spectra = run.xp, [], []
    for cone, factor in zip(_padded_cones(form, state.x), state.dual_factors, strict=True):
        squares, vectors = run.eigh(hermitian_part(product(dagger(factor), cone, factor)))
        spectra.append(squares.ravel())
        scalings.append(product(factor, vectors) * squares[..., None, :] ** -0.25)
    spectrum = xp.sqrt(xp.concatenate(spectra))
    left, right = spectrum[tables.rows], spectrum[tables.columns]
    identity = tables.rows == tables.columns
    diagonal, whitening = left * identity, (left * right) ** -0.5
    complementarity = spectrum @ spectrum
    # A dual residual does no harm while the certificate charges far less for it than the gap.
    harmless = 0.02 * xp.maximum(0.01 * complementarity, stop.tol / goal.conditional(1.0))
    sharpen = state.most_refinements > _MANY_REFINEMENTS
    system = newton.system(form, tables, scalings, state.shift, sharpen)
    shortfall = None if goal.acceptance is None else goal.success - goal.acceptance @ state.x
    direction = newton_directions(system, free._replace(success=shortfall), harmless / form.radius)

    attempts = 1 + sum(state.x.size > size for size in _CORRECTORS_FROM)

    def corrected(count: Tensor, last: _Attempt) -> tuple[Tensor, Tensor]:
        moved = diagonal + xp.minimum(last.reach, 1)[:, None] * last.changes
        share = moved[0] @ moved[1] / complementarity
        level = xp.maximum(share, 0) ** 3 * complementarity / spectrum.size
        level = run.either(count == 1, level, last.level)
        pairs = form.matrices(last.changes, trusted=True)
        second_order = pack([hermitian_part(product(*pair)) for pair in pairs])
        targets = (level * identity - second_order) * (2 / (left + right))
        if attempts > 2:
            targets += _DAMPING * (count > 1) * (last.targets - targets)
        return level, targets

    def improve(count: Tensor, last: _Attempt) -> _Attempt:
        level, targets = run.cond(
            count == 0, lambda: (last.level, last.targets), lambda: corrected(count, last)
        )
        change, cones, refinements = direction(targets)
        changes = xp.array([cones, targets - cones - diagonal])
        reach = _reach(form, whitening * changes, is_predictor=run is NUMPY and count == 0)
        found = _Attempt(change, changes, reach, level, targets, refinements)
        if attempts == 2:
            return found
        return run.either((count > 1) & (reach.sum() < last.reach.sum()), last, found)

    # The predictor aims at zero. It is the same code as the correctors, and compiled once.
    zeros, still = xp.zeros(diagonal.size), xp.zeros(free.objective.size)
    blank = _Attempt(still, xp.zeros((2, zeros.size)), xp.zeros(2), xp.zeros(()), zeros, _NONE)
    taken = run.fori_loop(attempts, improve, blank)
    reach = taken.reach
    lengths = xp.minimum((0.9 + 0.09 * xp.minimum(reach.min(), 1)) * reach, 1)
    moved = diagonal + lengths[:, None] * taken.changes
    duals = form.matrices(moved[1])
    factors = [product(g, run.cholesky(z)) for g, z in zip(scalings, duals, strict=True)]
    x = state.x + lengths[0] * (tables.kernel @ taken.change)
    return x, factors, moved[0] @ moved[1], taken.refinements


def _reach(form: Stacked, changes: Tensor, is_predictor: bool) -> Tensor:
    """For two packed changes of the identity, the lengths at which each makes it singular."""
    if is_predictor:
        # Its changes add up to −1, so one spectrum gives both.
        stacks = form.matrices(changes[0], trusted=True)
        values = np.concatenate([NUMPY.eigvalsh(stack).ravel() for stack in stacks])
        return -1 / np.minimum([values.min(), -1 - values.max()], _CEILING)
    least: Tensor = _CEILING
    for stacks in form.matrices(changes, trusted=True):
        least = least_eigenvalues(stacks, least)
    return -1 / least
