"""The primal-dual interior-point method: Nesterov-Todd directions, Mehrotra's corrector.

The variables stay strictly inside the cones, so every iterate gives a bound. Each cone S and
its dual Z are scaled by a matrix G to one diagonal matrix, G† S G = G⁻¹ Z G⁻† = Λ, and Z is kept as
a factor, so that it stays positive whatever the rounding.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fapure_jax.solvers import lapack
from fapure_jax.solvers.conic.bracket import Bracket, Stop, widest
from fapure_jax.solvers.conic.newton import NewtonTables
from fapure_jax.solvers.conic.preconditioner import factorise
from fapure_jax.solvers.conic.small_matrices import least_eigenvalues, product
from fapure_sdp.arrays import Tensor, dagger, hermitian_part, inner
from fapure_sdp.conic.certificate import (
    Goal,
    along,
    centre,
    headroom,
    positive_bound,
    repair,
    upper_bound,
)
from fapure_sdp.conic.stacked import Stacked, pack

Matrices = list[Tensor]

_MOST_STEPS = 100
# The steps in a row that may fail to narrow the gap.
_PATIENCE = 8
_MOST_REFINEMENTS = 300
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
_NONE = np.int64(0)


class _State(NamedTuple):
    x: Tensor
    dual_factors: Matrices
    best: Bracket
    steps: Tensor
    idle_steps: Tensor
    shift: Tensor
    most_refinements: Tensor


class _Direction(NamedTuple):
    """A change of the variables, and the scaled changes of the cones and of their duals."""

    x: Tensor
    cones: Matrices
    duals: Matrices


class _Attempt(NamedTuple):
    """A direction, its `_reach`, and the targets that correct it towards S Z = level · 1."""

    direction: _Direction
    reach: Tensor
    level: Tensor
    targets: Matrices
    refinements: Tensor


def solve(form: Stacked, tables: NewtonTables, goal: Goal, stop: Stop) -> Bracket:
    """Iterate until the certified bounds meet `stop`, or have ceased to improve."""
    room = headroom(form, goal)

    def advance(state: _State) -> _State:
        x, factors, complementarity, refinements = _step(form, tables, goal, stop, state)
        dual = pack([product(factor, dagger(factor)) for factor in factors])
        # The success probability is met only in the limit, the other equalities throughout.
        primal = x if goal.acceptance is None else repair(form, goal, x, room)
        lower = goal.conditional(goal.objective @ primal)
        best = state.best.tightened(Bracket(lower, positive_bound(form, goal, dual), primal, dual))
        # While the gap is mostly complementarity, more steps can narrow it, however slowly.
        is_idle = ~(best.gap < 0.9 * state.best.gap) & ~(complementarity > 0.01 * stop.tol)
        has_failed = ~jnp.isfinite(x.sum() + dual.sum())
        x, factors, shift = _either(
            has_failed,
            (state.x, state.dual_factors, state.shift * _SHIFT_GROWTH),
            (x, factors, state.shift),
        )
        idle_steps = jnp.where(is_idle | has_failed, state.idle_steps + 1, 0)
        refinements = jnp.maximum(refinements, state.most_refinements)
        return _State(x, factors, best, state.steps + 1, idle_steps, shift, refinements)

    def is_unfinished(state: _State) -> Tensor:
        has_time = (state.steps < _MOST_STEPS) & (state.idle_steps < _PATIENCE)
        return has_time & ~state.best.meets(stop)

    start = _State(*_start(form, goal), widest(form, goal), _NONE, _NONE, _FIRST_SHIFT, _NONE)
    best = lax.while_loop(is_unfinished, advance, start).best
    primal = repair(form, goal, best.primal, room)
    dual = jnp.zeros_like(best.dual).at[form.stored].set(best.dual[form.stored])
    lower = goal.conditional(goal.objective @ primal)
    return Bracket(lower, upper_bound(form, goal, dual), primal, dual)


def _start(form: Stacked, goal: Goal) -> tuple[Tensor, Matrices]:
    """Variables well inside the set, and factors of a dual Z ∝ S⁻¹, as on the central path."""
    if goal.success is not None:
        # Near certain success the set is thin, so that is approached from within a wider one.
        goal = goal._replace(success=jnp.minimum(goal.success, 0.5))
    x = centre(form, goal)
    spectra = [lapack.eigh(cone) for cone in _padded_cones(form, x)]
    degree = sum(values.size for values, _ in spectra)
    level = 3 * jnp.linalg.norm(goal.objective) * jnp.linalg.norm(x) / degree + 1e-100
    return x, [vectors * jnp.sqrt(level / values)[..., None, :] for values, vectors in spectra]


def _padded_cones(form: Stacked, x: Tensor) -> Matrices:
    cones = form.matrices(form.cones(x))
    return [cone + stack.padding for cone, stack in zip(cones, form.stacks, strict=True)]


def _step(
    form: Stacked, tables: NewtonTables, goal: Goal, stop: Stop, state: _State
) -> tuple[Tensor, Matrices, Tensor, Tensor]:
    """The next variables and dual factors, Σ Tr[S Z] before the step, and its refinements."""
    scalings, spectra = [], []
    for cone, factor in zip(_padded_cones(form, state.x), state.dual_factors, strict=True):
        squares, vectors = lapack.eigh(hermitian_part(product(dagger(factor), cone, factor)))
        spectra.append(jnp.sqrt(squares))
        scalings.append(product(factor, vectors) * squares[..., None, :] ** -0.25)
    diagonals = [s[..., None] * jnp.eye(s.shape[-1], dtype=scalings[0].dtype) for s in spectra]
    degree = sum(spectrum.size for spectrum in spectra)
    complementarity = sum(jnp.sum(spectrum**2) for spectrum in spectra)
    # A dual residual does no harm while the certificate charges far less for it than the gap.
    harmless = 0.02 * jnp.maximum(0.01 * complementarity, stop.tol / goal.conditional(1.0))
    newton = _newton_solver(form, tables, goal, state, scalings, harmless / form.radius)

    def improve(count: Tensor, last: _Attempt) -> _Attempt:
        change, cones, duals, refinements = newton(last.targets)
        direction = _Direction(change, cones, _combined(duals, -1, diagonals))
        reach = _reach(spectra, direction)
        primal, dual = jnp.minimum(reach, 1)
        after = _combined(diagonals, primal, cones), _combined(diagonals, dual, direction.duals)
        left = (_inner(*after) / complementarity).clip(0, 1)
        level = jnp.where(count == 0, left**3 * complementarity / degree, last.level)
        targets = [
            (level * jnp.eye(s.shape[-1]) - hermitian_part(product(ds, dz)))
            * (2 / (s[..., None] + s[..., None, :]))
            for s, ds, dz in zip(spectra, cones, direction.duals, strict=True)
        ]
        kept = jnp.where(count > 0, _DAMPING, 0)
        targets = _combined(targets, kept, _combined(last.targets, -1, targets))
        is_worse = (count > 1) & (reach.clip(0, 1.1).sum() < last.reach.clip(0, 1.1).sum())
        return _either(is_worse, last, _Attempt(direction, reach, level, targets, refinements))

    # The predictor aims at zero. It is the same code as the correctors, and compiled once.
    zeros = [jnp.zeros_like(scaling) for scaling in scalings]
    blank = _Attempt(_Direction(state.x, zeros, zeros), jnp.zeros(2), jnp.zeros(()), zeros, _NONE)
    attempts = 1 + sum(state.x.size > size for size in _CORRECTORS_FROM)
    direction, reach, *_, refinements = lax.fori_loop(0, attempts, improve, blank)
    primal, dual = jnp.minimum((0.9 + 0.09 * jnp.minimum(reach.min(), 1)) * reach, 1)
    duals = _combined(diagonals, dual, direction.duals)
    factors = [product(g, lapack.cholesky(z)) for g, z in zip(scalings, duals, strict=True)]
    return state.x + primal * direction.x, factors, complementarity, refinements


def _reach(spectra: Matrices, direction: _Direction) -> Tensor:
    """The primal and dual step lengths, up to `_FAR`, at which a cone or a dual turns singular."""
    least = jnp.full(2, -1 / _FAR)
    for spectrum, ds, dz in zip(spectra, direction.cones, direction.duals, strict=True):
        relative = jnp.stack([ds, dz]) / jnp.sqrt(spectrum[..., None] * spectrum[..., None, :])
        least = least_eigenvalues(relative, least)
    return -1 / least


def _newton_solver(
    form: Stacked,
    tables: NewtonTables,
    goal: Goal,
    state: _State,
    scalings: Matrices,
    allowed: Tensor,
) -> Callable[[Matrices], tuple[Tensor, Matrices, Matrices, Tensor]]:
    """A map from targets T to dx, the scaled dS, and the scaled dual T − dS, which is feasible.

    The Newton matrix's inverse loses its digits near the optimum, so it only preconditions
    conjugate gradients, which run until the dual residual is at most `allowed`. The map also
    gives their number.
    """

    def scaled(change: Tensor) -> Matrices:
        pairs = zip(scalings, form.matrices(form.linear @ change), strict=True)
        return [hermitian_part(product(dagger(g), matrix, g)) for g, matrix in pairs]

    def slope(duals: Matrices) -> Tensor:
        pairs = zip(scalings, duals, strict=True)
        return form.adjoint @ pack([product(g, dual, dagger(g)) for g, dual in pairs])

    x, weights = state.x, [product(g, dagger(g)) for g in scalings]
    sharpen = state.most_refinements > _MANY_REFINEMENTS
    inverse = factorise(tables, weights, state.shift, lambda dx: slope(scaled(dx)), sharpen)
    response = None if goal.acceptance is None else inverse(goal.acceptance)

    def refine(carry: tuple) -> tuple:
        count, residual, change, cones, search, last_size = carry
        guess = inverse(residual)
        if response is not None:
            guess -= response * (goal.acceptance @ guess) / (goal.acceptance @ response)
        size = guess @ residual
        search = guess + size / last_size * search
        moved = scaled(search)
        length = size / _inner(moved, moved)
        residual = along(form, goal, residual - length * slope(moved))
        change, cones = change + length * search, _combined(cones, length, moved)
        return count + 1, residual, change, cones, search, size

    def is_unfinished(carry: tuple) -> Tensor:
        count, residual = carry[0], jnp.linalg.norm(carry[1])
        return (residual > jnp.where(count > 0, allowed, 0)) & (count < _MOST_REFINEMENTS)

    def direction(targets: Matrices) -> tuple[Tensor, Matrices, Matrices, Tensor]:
        change, cones = jnp.zeros_like(x), [jnp.zeros_like(target) for target in targets]
        if response is not None:
            change = response * (goal.success - goal.acceptance @ x) / (goal.acceptance @ response)
            cones = scaled(change)
        residual = along(form, goal, goal.objective + slope(_combined(targets, -1, cones)))
        start = _NONE, residual, change, cones, jnp.zeros_like(x), np.float64(1)
        count, _, change, cones, *_ = lax.while_loop(is_unfinished, refine, start)
        return change, cones, _combined(targets, -1, cones), count

    return direction


def _either(condition: Tensor, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def _combined(first: Matrices, factor: Tensor, second: Matrices) -> Matrices:
    return [a + factor * b for a, b in zip(first, second, strict=True)]


def _inner(first: Matrices, second: Matrices) -> Tensor:
    return sum(inner(a, b).sum() for a, b in zip(first, second, strict=True))
