"""A primal-dual interior-point method for the program of `fapure_sdp.channel_sdp.program`.

It follows the HKM direction with Mehrotra's corrector. The Newton system
of a block is dY ↦ Σ J_ab dY (S⁻¹)_ba, over pairs of output levels, so it has inputs² unknowns.
The success constraint adds one row that joins the blocks.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_jax.solvers import lapack
from fapure_sdp.arrays import dagger, hermitian_part, inner, kron, trace, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, factorise

_MAX_ITERATIONS = 70
_PATIENCE = 4


class _Iterate(NamedTuple):
    chois: list[Array]
    duals: list[Array]
    multiplier: Array


def newton_bytes(inputs: int, is_complex: bool) -> float:
    """The memory that one block's Newton system takes while it is built and factored."""
    return (32 if is_complex else 24) * float(inputs) ** 4


def each(function: Callable[..., Array], *stacks: Array) -> Array:
    """`function` on one matrix of each stack at a time; `lapack` says why not on all at once."""
    batch = stacks[0].shape[:-2]
    flat = [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks]
    if len(flat[0]) == 1:
        results = function(*(stack[0] for stack in flat))[None]
    else:
        results = jax.lax.map(lambda matrices: function(*matrices), flat)
    return results.reshape(*batch, *results.shape[1:])


@compiled("levels")
def interior_point(
    objectives: Sequence[Array],
    tol: Array,
    levels: int,
    acceptances: Sequence[Array] | None = None,
    success: Array | None = None,
) -> ChannelPoints:
    """Points within `tol` of optimal, or the best reached. Each objective is a stack of blocks."""
    if acceptances is None or success is None:
        return _follow(_Program(objectives, None, 1.0, levels), jnp.full(levels, 1 / levels), tol)
    # A start that hardly ever fails would be too near the boundary to move from.
    first = jnp.minimum(success, 0.9)
    outcomes = jnp.append(jnp.full(levels - 1, first / (levels - 1)), 1 - first)
    # Constrain the rarer of success and failure: the other nearly repeats Tr_out J = 1.
    flip = success > 0.5
    states = [trace_output(c, levels) / (levels - 1) for c in acceptances]
    rarer = [
        jnp.where(flip, kron(state, np.diag(np.arange(levels) == levels - 1)), c)
        for state, c in zip(states, acceptances, strict=True)
    ]
    program = _Program(objectives, rarer, jnp.where(flip, 1 - success, success), levels)
    factors, duals, multiplier = _follow(program, outcomes, tol)
    duals = _moved(duals, flip * multiplier, states)
    return ChannelPoints(factors, duals, jnp.where(flip, -multiplier, multiplier))


def _follow(program: "_Program", outcomes: Array, tol: Array) -> ChannelPoints:
    """Follow the central path, from the map that gives each output level with a fixed chance."""
    objectives, levels = program.objectives, program.levels
    scale = 2 * jnp.max(jnp.concatenate([trace(stack) for stack in objectives])) + 1e-100
    identities = [
        jnp.broadcast_to(jnp.eye(size, dtype=stack.dtype), (len(stack), size, size))
        for stack in objectives
        for size in [stack.shape[-1] // levels]
    ]
    start = _Iterate(
        [kron(identity, jnp.diag(outcomes)) for identity in identities],
        [scale * identity for identity in identities],
        jnp.zeros(()),
    )

    def unfinished(state: tuple) -> Array:
        _, _, least, idle, count = state
        return (least > tol) & (idle < _PATIENCE) & (count < _MAX_ITERATIONS)

    def advance(state: tuple) -> tuple:
        iterate, best, least, idle, count = state
        iterate = program.step(iterate)
        error = program.error(iterate)
        better = error < least
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), iterate, best)
        idle = jnp.where(better, 0, idle + jnp.where(jnp.isnan(error), _PATIENCE, 1))
        return iterate, best, jnp.where(better, error, least), idle, count + 1

    best = jax.lax.while_loop(unfinished, advance, (start, start, jnp.inf, 0, 0))[1]
    return ChannelPoints(
        [each(factorise, choi) for choi in best.chois], best.duals, best.multiplier
    )


class _Program(NamedTuple):
    objectives: Sequence[Array]
    acceptances: Sequence[Array] | None
    success: Array | float
    levels: int

    def lift(self, duals: Sequence[Array], multiplier: Array) -> list[Array]:
        """Y ⊗ 1 + λC."""
        lifted = [kron(dual, np.eye(self.levels)) for dual in duals]
        if self.acceptances is None:
            return lifted
        return [y + multiplier * c for y, c in zip(lifted, self.acceptances, strict=True)]

    def slacks(self, iterate: _Iterate) -> list[Array]:
        lifted = self.lift(iterate.duals, iterate.multiplier)
        return [y - objective for y, objective in zip(lifted, self.objectives, strict=True)]

    def excess(self, choi: Array) -> Array:
        """Tr_out J − 1."""
        return trace_output(choi, self.levels) - np.eye(choi.shape[-1] // self.levels)

    def error(self, iterate: _Iterate) -> Array:
        """The duality gap, plus about what repairing the primal point's drift will cost."""
        drift = _total([self.excess(choi) for choi in iterate.chois], iterate.duals)
        error = abs(_total(iterate.chois, self.slacks(iterate))) + abs(drift)
        if self.acceptances is None:
            return error
        return error + abs(_total(self.acceptances, iterate.chois) - self.success)

    def step(self, iterate: _Iterate) -> _Iterate:
        chois, slacks = iterate.chois, self.slacks(iterate)
        order = sum(choi.shape[0] * choi.shape[1] for choi in chois)
        gap = _total(chois, slacks)
        whiteners = [each(_whiten, jnp.stack(pair)) for pair in zip(chois, slacks, strict=True)]
        inverses = [dagger(whitener[1]) @ whitener[1] for whitener in whiteners]
        solve = self._newton_solver(chois, inverses)

        def direction(aims: list[Array], _: None) -> tuple[list[Array], _Iterate]:
            """The step after which J is `aims`, to first order, and the aims that correct it."""
            dual_steps, multiplier_step = solve(aims)
            slack_steps = self.lift(dual_steps, multiplier_step)
            choi_steps = [
                aim - choi - hermitian_part(choi @ step @ inverse)
                for aim, choi, step, inverse in zip(aims, chois, slack_steps, inverses, strict=True)
            ]
            reach = _reach(whiteners, choi_steps, slack_steps)
            primal, dual = jnp.minimum(1.0, (0.9 + 0.09 * jnp.minimum(reach.min(), 1)) * reach)
            moved = _Iterate(
                _moved(chois, primal, choi_steps),
                _moved(iterate.duals, dual, dual_steps),
                iterate.multiplier + dual * multiplier_step,
            )
            shrink = _total(moved.chois, _moved(slacks, dual, slack_steps)) / gap
            centre = jnp.clip(shrink, 0, 1) ** 2 * gap / order
            corrected = [
                centre * inverse - hermitian_part(choi_step @ step @ inverse)
                for choi_step, step, inverse in zip(choi_steps, slack_steps, inverses, strict=True)
            ]
            return corrected, moved

        # Predictor and corrector share one compiled body.
        _, moves = jax.lax.scan(direction, [jnp.zeros_like(choi) for choi in chois], length=2)
        return jax.tree.map(lambda both: both[1], moves)

    def _newton_solver(
        self, chois: list[Array], inverses: list[Array]
    ) -> Callable[[list[Array]], tuple[list[Array], Array]]:
        factors = [
            each(functools.partial(_newton_factor, levels=self.levels), choi, inverse)
            for choi, inverse in zip(chois, inverses, strict=True)
        ]

        def divide(sides: list[Array]) -> list[Array]:
            return [each(_newton_solve, *pair) for pair in zip(factors, sides, strict=True)]

        acceptances = self.acceptances
        if acceptances is None:
            return lambda aims: (divide([self.excess(aim) for aim in aims]), jnp.zeros(()))
        images = [
            hermitian_part(choi @ c @ inverse)
            for choi, c, inverse in zip(chois, acceptances, inverses, strict=True)
        ]
        column = [trace_output(image, self.levels) for image in images]
        response = divide(column)
        pivot = _total(acceptances, images) - _total(column, response)

        def solve(aims: list[Array]) -> tuple[list[Array], Array]:
            sides = [self.excess(aim) for aim in aims]
            step = (_total(acceptances, aims) - self.success - _total(response, sides)) / pivot
            return _moved(divide(sides), -step, response), step

        return solve


def _total(lefts: Sequence[Array], rights: Sequence[Array]) -> Array:
    return jnp.asarray(sum(inner(a, b).sum() for a, b in zip(lefts, rights, strict=True)))


def _moved(points: Sequence[Array], length: Array, steps: Sequence[Array]) -> list[Array]:
    return [point + length * step for point, step in zip(points, steps, strict=True)]


def _whiten(matrix: Array) -> Array:
    """L⁻¹, for the Cholesky factor L."""
    factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def _reach(whiteners: list[Array], choi_steps: list[Array], slack_steps: list[Array]) -> Array:
    """The longest primal and dual steps that keep every block positive."""
    lowest = [
        lapack.eigvalsh(whitener @ jnp.stack(steps) @ dagger(whitener)).min(axis=(1, 2))
        for whitener, *steps in zip(whiteners, choi_steps, slack_steps, strict=True)
    ]
    return 1 / jnp.maximum(-jnp.stack(lowest).min(axis=0), 1e-3)


def _newton_factor(choi: Array, inverse: Array, levels: int) -> Array:
    """The Cholesky factor of the Newton matrix.

    A Hermitian unknown is the real matrix Re + Im; a symmetric one is its upper triangle.
    """
    inputs = len(choi) // levels
    pair = jnp.stack([choi, inverse]).reshape(2, inputs, levels, inputs, levels)
    left = pair.transpose(1, 3, 0, 2, 4).reshape(inputs**2, -1) / 2
    right = pair[::-1].transpose(0, 4, 2, 1, 3).reshape(-1, inputs**2)
    # Entry (i, j, k, l) of left @ right takes dY[j, k] to the image's [i, l].
    shape = (inputs,) * 4
    if jnp.iscomplexobj(choi):
        left = jnp.concatenate([left.real, left.imag], axis=1)
        real = (left @ jnp.concatenate([right.real, -right.imag])).reshape(shape)
        imag = (left @ jnp.concatenate([right.imag, right.real])).reshape(shape)
        matrix = real.transpose(0, 3, 1, 2) + imag.transpose(0, 3, 2, 1)
        matrix = matrix.reshape(inputs**2, inputs**2)
    else:
        rows, columns = np.triu_indices(inputs)
        image = (left @ right).reshape(shape)[rows, :, :, columns]
        matrix = image[:, rows, columns] + image[:, columns, rows]
    matrix += jnp.diag(1e-15 * inputs * jnp.diag(matrix))
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def _newton_solve(factor: Array, side: Array) -> Array:
    if jnp.iscomplexobj(side):
        step = cho_solve((factor, True), (side.real + side.imag).ravel())
        return hermitian_part((1 + 1j) * step.reshape(side.shape))
    triangle = np.triu_indices(len(side))
    step = jnp.zeros_like(side).at[triangle].set(cho_solve((factor, True), side[triangle]))
    return step + step.T
