"""A primal-dual interior-point method for the program of `fapure_sdp.channel_sdp.program`.

It follows the HKM direction with Mehrotra's corrector. The Newton system
of a block is dY ↦ Σ J_ab dY (S⁻¹)_ba, over pairs of output levels, so it has inputs² unknowns.
The success constraint adds one row that joins the blocks.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.engine import Eager, engine
from fapure_sdp.arrays import Tensor, dagger, hermitian_part, inner, kron, trace, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, factorise

_MAX_ITERATIONS = 70
_PATIENCE = 4


class _Iterate(NamedTuple):
    chois: list[Tensor]
    duals: list[Tensor]
    multiplier: Tensor


def newton_bytes(inputs: int, is_complex: bool) -> float:
    """The memory that one block's Newton system takes while it is built and factored."""
    return (32 if is_complex else 24) * float(inputs) ** 4


def interior_point(
    objectives: Sequence[Tensor],
    tol: Tensor,
    levels: int,
    acceptances: Sequence[Tensor] | None = None,
    success: Tensor | None = None,
) -> ChannelPoints:
    """Points within `tol` of optimal, or the best reached. Each objective is a stack of blocks."""
    xp = engine(objectives[0]).xp
    if acceptances is None or success is None:
        return _follow(_Program(objectives, None, 1.0, levels), xp.full(levels, 1 / levels), tol)
    # A start that hardly ever fails would be too near the boundary to move from.
    first = xp.minimum(success, 0.9)
    outcomes = xp.append(xp.full(levels - 1, first / (levels - 1)), 1 - first)
    # Constrain the rarer of success and failure: the other nearly repeats Tr_out J = 1.
    flip = success > 0.5
    states = [trace_output(c, levels) / (levels - 1) for c in acceptances]
    rarer = [
        xp.where(flip, kron(state, np.diag(np.arange(levels) == levels - 1)), c)
        for state, c in zip(states, acceptances, strict=True)
    ]
    program = _Program(objectives, rarer, xp.where(flip, 1 - success, success), levels)
    factors, duals, multiplier = _follow(program, outcomes, tol)
    duals = _moved(duals, flip * multiplier, states)
    return ChannelPoints(factors, duals, xp.where(flip, -multiplier, multiplier))


def _follow(program: "_Program", outcomes: Tensor, tol: Tensor) -> ChannelPoints:
    """Follow the central path, from the map that gives each output level with a fixed chance."""
    objectives, levels = program.objectives, program.levels
    run, xp = program.run, program.run.xp
    scale = 2 * xp.max(xp.concatenate([trace(stack) for stack in objectives])) + 1e-100
    identities = [
        xp.broadcast_to(xp.eye(size, dtype=stack.dtype), (len(stack), size, size))
        for stack in objectives
        for size in [stack.shape[-1] // levels]
    ]
    start = _Iterate(
        [kron(identity, xp.diag(outcomes)) for identity in identities],
        [scale * identity for identity in identities],
        xp.zeros(()),
    )

    def unfinished(state: tuple) -> Tensor:
        _, _, least, idle, count = state
        return (least > tol) & (idle < _PATIENCE) & (count < _MAX_ITERATIONS)

    def advance(state: tuple) -> tuple:
        iterate, best, least, idle, count = state
        iterate = program.step(iterate)
        error = program.error(iterate)
        better = error < least
        best = run.either(better, iterate, best)
        idle = xp.where(better, 0, idle + xp.where(xp.isnan(error), _PATIENCE, 1))
        return iterate, best, xp.where(better, error, least), idle, count + 1

    first = start, start, np.inf, 0, 0
    best = run.converge(unfinished, advance, first, lambda state: state[2] / program.success)[1]
    return ChannelPoints(
        [run.each(factorise, choi) for choi in best.chois], best.duals, best.multiplier
    )


class _Program(NamedTuple):
    objectives: Sequence[Tensor]
    acceptances: Sequence[Tensor] | None
    success: Tensor | float
    levels: int

    @property
    def run(self) -> Eager:
        return engine(self.objectives[0])

    def lift(self, duals: Sequence[Tensor], multiplier: Tensor) -> list[Tensor]:
        """Y ⊗ 1 + λC."""
        lifted = [kron(dual, np.eye(self.levels)) for dual in duals]
        if self.acceptances is None:
            return lifted
        return [y + multiplier * c for y, c in zip(lifted, self.acceptances, strict=True)]

    def slacks(self, iterate: _Iterate) -> list[Tensor]:
        lifted = self.lift(iterate.duals, iterate.multiplier)
        return [y - objective for y, objective in zip(lifted, self.objectives, strict=True)]

    def excess(self, choi: Tensor) -> Tensor:
        """Tr_out J − 1."""
        return trace_output(choi, self.levels) - np.eye(choi.shape[-1] // self.levels)

    def error(self, iterate: _Iterate) -> Tensor:
        """The duality gap, plus about what repairing the primal point's drift will cost."""
        drift = _total([self.excess(choi) for choi in iterate.chois], iterate.duals)
        error = abs(_total(iterate.chois, self.slacks(iterate))) + abs(drift)
        if self.acceptances is None:
            return error
        return error + abs(_total(self.acceptances, iterate.chois) - self.success)

    def step(self, iterate: _Iterate) -> _Iterate:
        run, xp = self.run, self.run.xp
        chois, slacks = iterate.chois, self.slacks(iterate)
        order = sum(choi.shape[0] * choi.shape[1] for choi in chois)
        gap = _total(chois, slacks)
        whiteners = [
            run.lower_inverse(run.cholesky(xp.stack(pair)))
            for pair in zip(chois, slacks, strict=True)
        ]
        inverses = [dagger(whitener[1]) @ whitener[1] for whitener in whiteners]
        solve = self._newton_solver(chois, inverses)

        def direction(
            _: Tensor, last: tuple[list[Tensor], _Iterate]
        ) -> tuple[list[Tensor], _Iterate]:
            """The step after which J is `aims`, to first order, and the aims that correct it."""
            aims = last[0]
            dual_steps, multiplier_step = solve(aims)
            slack_steps = self.lift(dual_steps, multiplier_step)
            choi_steps = [
                aim - choi - hermitian_part(choi @ step @ inverse)
                for aim, choi, step, inverse in zip(aims, chois, slack_steps, inverses, strict=True)
            ]
            reach = _reach(whiteners, choi_steps, slack_steps)
            primal, dual = xp.minimum(1.0, (0.9 + 0.09 * xp.minimum(reach.min(), 1)) * reach)
            moved = _Iterate(
                _moved(chois, primal, choi_steps),
                _moved(iterate.duals, dual, dual_steps),
                iterate.multiplier + dual * multiplier_step,
            )
            shrink = _total(moved.chois, _moved(slacks, dual, slack_steps)) / gap
            centre = xp.clip(shrink, 0, 1) ** 2 * gap / order
            corrected = [
                centre * inverse - hermitian_part(choi_step @ step @ inverse)
                for choi_step, step, inverse in zip(choi_steps, slack_steps, inverses, strict=True)
            ]
            return corrected, moved

        # Predictor and corrector share one compiled body.
        return run.fori_loop(2, direction, ([xp.zeros_like(choi) for choi in chois], iterate))[1]

    def _newton_solver(
        self, chois: list[Tensor], inverses: list[Tensor]
    ) -> Callable[[list[Tensor]], tuple[list[Tensor], Tensor]]:
        each = self.run.each
        factors = [
            each(functools.partial(newton_factor, levels=self.levels), choi, inverse)
            for choi, inverse in zip(chois, inverses, strict=True)
        ]

        def divide(sides: list[Tensor]) -> list[Tensor]:
            return [each(newton_solve, *pair) for pair in zip(factors, sides, strict=True)]

        acceptances = self.acceptances
        if acceptances is None:
            return lambda aims: (divide([self.excess(aim) for aim in aims]), np.zeros(()))
        images = [
            hermitian_part(choi @ c @ inverse)
            for choi, c, inverse in zip(chois, acceptances, inverses, strict=True)
        ]
        column = [trace_output(image, self.levels) for image in images]
        response = divide(column)
        pivot = _total(acceptances, images) - _total(column, response)

        def solve(aims: list[Tensor]) -> tuple[list[Tensor], Tensor]:
            sides = [self.excess(aim) for aim in aims]
            step = (_total(acceptances, aims) - self.success - _total(response, sides)) / pivot
            return _moved(divide(sides), -step, response), step

        return solve


def _total(lefts: Sequence[Tensor], rights: Sequence[Tensor]) -> Tensor:
    return sum(inner(a, b).sum() for a, b in zip(lefts, rights, strict=True))


def _moved(points: Sequence[Tensor], length: Tensor, steps: Sequence[Tensor]) -> list[Tensor]:
    return [point + length * step for point, step in zip(points, steps, strict=True)]


def _reach(whiteners: list[Tensor], choi_steps: list[Tensor], slack_steps: list[Tensor]) -> Tensor:
    """The longest primal and dual steps that keep every block positive."""
    run = engine(whiteners[0])
    xp = run.xp
    lowest = [
        run.eigvalsh(whitener @ xp.stack(steps) @ dagger(whitener)).min(axis=(1, 2))
        for whitener, *steps in zip(whiteners, choi_steps, slack_steps, strict=True)
    ]
    return 1 / xp.maximum(-xp.stack(lowest).min(axis=0), 1e-3)


_triangle = functools.lru_cache(maxsize=64)(np.triu_indices)


def newton_factor(choi: Tensor, inverse: Tensor, levels: int) -> Tensor:
    """The Cholesky factor of the Newton matrix.

    A Hermitian unknown is the real matrix Re + Im; a symmetric one is its upper triangle.
    """
    run = engine(choi)
    xp, inputs = run.xp, len(choi) // levels
    pair = xp.stack([choi, inverse]).reshape(2, inputs, levels, inputs, levels)
    left = pair.transpose(1, 3, 0, 2, 4).reshape(inputs**2, -1) / 2
    right = pair[::-1].transpose(0, 4, 2, 1, 3).reshape(-1, inputs**2)
    # Entry (i, j, k, l) of left @ right takes dY[j, k] to the image's [i, l].
    shape = (inputs,) * 4
    if np.iscomplexobj(choi):
        left = xp.concatenate([left.real, left.imag], axis=1)
        real = (left @ xp.concatenate([right.real, -right.imag])).reshape(shape)
        imag = (left @ xp.concatenate([right.imag, right.real])).reshape(shape)
        matrix = real.transpose(0, 3, 1, 2) + imag.transpose(0, 3, 2, 1)
        matrix = matrix.reshape(inputs**2, inputs**2)
    else:
        rows, columns = _triangle(inputs)
        image = (left @ right).reshape(shape)[rows, :, :, columns]
        matrix = image[:, rows, columns] + image[:, columns, rows]
    matrix += xp.diag(1e-15 * inputs * xp.diag(matrix))
    return run.upper_factor(matrix)


def newton_solve(factor: Tensor, side: Tensor) -> Tensor:
    """The Hermitian dY whose image is `side`, given the result of `newton_factor`."""
    run = engine(factor)
    if np.iscomplexobj(side):
        step = run.divide(factor, (side.real + side.imag).ravel())
        return hermitian_part((1 + 1j) * step.reshape(side.shape))
    triangle = _triangle(len(side))
    step = run.put(run.xp.zeros_like(side), triangle, run.divide(factor, side[triangle]))
    return step + step.T
