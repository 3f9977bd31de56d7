"""Solve the program of `fapure_sdp.channel_sdp.program` with the method that suits each block."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.backends import COMPILED
from fapure_jax.solvers.channel.ascent import BlockPoint, ascend, ascend_qubit
from fapure_jax.solvers.channel.interior_point import each, interior_point, newton_bytes
from fapure_sdp.arrays import Tensor, dagger
from fapure_sdp.channel_sdp.program import (
    ChannelBounds,
    ChannelPoints,
    ChannelProgram,
    certify,
    couple,
    dual_bound,
    normalise,
)
from fapure_sdp.limits import memory_budget

# Past this input dimension a Newton step costs more than thousands of first-order steps.
_LARGEST_NEWTON = 64


def best_channels(
    program: ChannelProgram, outputs: int, tol: float, solver: str, rough: bool = False
) -> tuple[ChannelBounds, ChannelPoints]:
    """The optimum's bounds and points; the gap is within `tol` unless the solver fell short.

    Concrete blocks are single matrices of any sizes. Traced blocks are stacks, each compiled
    apart, and need the compiled solver; `rough` leaves out its interior-point fall-back.
    """
    if is_traced(program):
        return _solve_traced(program, outputs, tol, rough)
    blocks, _, success = program = jax.tree.map(np.asarray, program)
    if success is None:
        # Equal shares of the gap ask little, in relative terms, of a light block.
        found = [_solve_block(block, outputs, tol / len(blocks), solver) for block in blocks]
        points = ChannelPoints([f for f, _ in found], [dual for _, dual in found], np.zeros(()))
    elif solver in COMPILED:
        points = _solve_coupled(*couple(program, outputs), outputs + 1, success, tol)
    else:
        points = _through_cvxpy(program, outputs, tol, solver)
    return certify(program, points, outputs), points


def solver_bytes(
    inputs: Sequence[int], outputs: int, is_complex: bool, probabilistic: bool, solver: str
) -> float:
    """About the memory that `best_channels` takes for blocks with these input dimensions."""
    sizes = np.asarray(inputs, float) * (outputs + probabilistic)
    stored = (16 if is_complex else 8) * (5 * (sizes**2).sum() + 20 * sizes.max() ** 2)
    if solver in COMPILED:
        newton = sum(newton_bytes(_padded(size), is_complex) for size in inputs)
        return stored + probabilistic * (newton + 4 * stored)
    entries = (sizes * (1 + is_complex)) ** 2 / 2
    # An interior-point solver of cvxpy holds a dense matrix on each cone's entries.
    work = 3000 * entries if solver == "scs" else 3000 * entries + 64 * entries**2
    return stored + (work.sum() if probabilistic else work.max())


def _through_cvxpy(program: ChannelProgram, outputs: int, tol: float, solver: str) -> ChannelPoints:
    # cvxpy takes about a second to import, so the compiled path never does.
    from fapure_sdp.channel_sdp.through_cvxpy import solve_channels

    return solve_channels(program, outputs, tol, solver)


def _solve_block(
    block: np.ndarray, outputs: int, tol: float, solver: str
) -> tuple[np.ndarray, np.ndarray]:
    if solver not in COMPILED:
        points = _through_cvxpy(ChannelProgram([block]), outputs, tol, solver)
        return points.factors[0], points.duals[0]
    inputs = len(block) // outputs
    padded = _pad(block, _padded(inputs) * outputs)
    point = jax.device_get(ascend(padded, tol, _patience(padded, outputs), outputs))
    if not point.upper - point.lower <= tol and _affords_newton(padded, outputs):
        point = jax.device_get(_fall_back(padded, point, tol, outputs))
    return _crop(point.factor, point.dual, inputs, outputs)


def _solve_coupled(
    objectives: Sequence[np.ndarray],
    acceptances: Sequence[np.ndarray],
    levels: int,
    success: np.ndarray,
    tol: float,
) -> ChannelPoints:
    accuracy = tol * float(success)
    inputs = [len(objective) // levels for objective in objectives]
    sizes = [max(_padded(size), min(8, max(inputs))) for size in inputs]
    groups = [[k for k in range(len(sizes)) if sizes[k] == size] for size in sorted(set(sizes))]
    stacks = [
        [np.stack([_pad(blocks[k], sizes[k] * levels) for k in group]) for group in groups]
        for blocks in (objectives, acceptances)
    ]
    found = jax.device_get(interior_point(stacks[0], accuracy / 4, levels, stacks[1], success))
    cropped = {
        k: _crop(factor, dual, inputs[k], levels)
        for group, factors, duals in zip(groups, found.factors, found.duals, strict=True)
        for k, factor, dual in zip(group, factors, duals, strict=True)
    }
    factors, duals = zip(*(cropped[k] for k in range(len(inputs))), strict=True)
    return ChannelPoints(factors, duals, found.multiplier)


def _solve_traced(
    program: ChannelProgram, outputs: int, tol: float, rough: bool
) -> tuple[ChannelBounds, ChannelPoints]:
    if program.success is not None:
        return _solve_coupled_traced(program, tol, outputs)
    share = tol / sum(len(stack) for stack in program.blocks)
    found = [_solve_stack(stack, share, outputs, rough) for stack in program.blocks]
    factors, duals, lowers, uppers = zip(*found, strict=True)
    lower, upper = (sum(part.sum() for part in parts) for parts in (lowers, uppers))
    chois = [factor @ dagger(factor) for factor in factors]
    return ChannelBounds(lower, upper, chois), ChannelPoints(factors, duals, jnp.zeros(()))


@compiled("outputs")
def _solve_coupled_traced(
    program: ChannelProgram, tol: Array, outputs: int
) -> tuple[ChannelBounds, ChannelPoints]:
    @sequential_vmap
    def solve(program: ChannelProgram, tol: Array) -> tuple[ChannelBounds, ChannelPoints]:
        success = program.success
        objectives, acceptances = couple(program, outputs)
        # At success 1 the program has no interior. The certificate makes up the difference.
        inside = jnp.minimum(success, 1 - tol / 100)
        points = interior_point(objectives, tol * success / 4, outputs + 1, acceptances, inside)
        return certify(program, points, outputs, each), points

    return solve(program, tol)


@compiled("outputs", "rough")
def _solve_stack(stack: Array, tol: Array, outputs: int, rough: bool) -> BlockPoint:
    # Under vmap too, blocks finish one at a time: none waits for the slowest, and only those that
    # need the interior-point method run it.
    @sequential_vmap
    def finish(block: Array, tol: Array, start: BlockPoint | None) -> BlockPoint:
        point = ascend(block, tol, _patience(block, outputs), outputs, start)
        if rough or not _affords_newton(block, outputs):
            return point
        stuck = point.upper - point.lower > tol
        return jax.lax.cond(stuck, lambda: _fall_back(block, point, tol, outputs), lambda: point)

    starts = None
    if stack.shape[-1] == 2 * outputs:
        starts = jax.vmap(lambda block: ascend_qubit(block, tol, outputs))(stack)
    return jax.lax.map(lambda pair: finish(pair[0], tol, pair[1]), (stack, starts))


@compiled("outputs")
def _fall_back(block: Array, point: BlockPoint, tol: Array, outputs: int) -> BlockPoint:
    """`point`, with each side replaced where the interior-point method does better."""
    found = interior_point([block[None]], tol / 4, outputs)
    factor, dual = normalise(found.factors[0][0], outputs), found.duals[0][0]
    lower, upper = jnp.vdot(factor, block @ factor).real, dual_bound(block, dual)
    return BlockPoint(
        jnp.where(lower > point.lower, factor, point.factor),
        jnp.where(upper < point.upper, dual, point.dual),
        jnp.fmax(lower, point.lower),
        jnp.fmin(upper, point.upper),
    )


def _affords_newton(block: Tensor, outputs: int) -> bool:
    inputs = len(block) // outputs
    needed = newton_bytes(inputs, block.dtype.kind == "c")
    return inputs <= _LARGEST_NEWTON and needed <= memory_budget() / 2


def _patience(block: Tensor, outputs: int) -> int:
    """First-order steps to try: they cost about as much as the interior-point method would."""
    inputs = len(block) // outputs
    return 200 + inputs**2 if inputs <= _LARGEST_NEWTON else 5000


def _padded(inputs: int) -> int:
    """The next of a few sizes, since each size is compiled apart."""
    if inputs <= 16:
        return next(size for size in (2, 4, 8, 16) if size >= inputs)
    step = 8 if inputs <= 32 else 16 if inputs <= 128 else 64
    return -(-inputs // step) * step


def _pad(block: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros((size, size), block.dtype)
    padded[: len(block), : len(block)] = block
    return padded


def _crop(
    factor: np.ndarray, dual: np.ndarray, inputs: int, outputs: int
) -> tuple[np.ndarray, np.ndarray]:
    """The points without their padding. A channel restricted to some inputs is a channel."""
    return factor[: inputs * outputs], dual[:inputs, :inputs]
