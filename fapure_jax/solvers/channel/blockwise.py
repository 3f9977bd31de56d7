"""Solve a program over channels with whichever of our methods suits each block."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.channel.accelerated import ascend_apart, gap
from fapure_jax.solvers.channel.ascent import BlockPoint, ascend, ascend_qubit
from fapure_jax.solvers.channel.interior_point import interior_point, newton_bytes
from fapure_jax.solvers.channel.resume import Trail, current_trail
from fapure_jax.solvers.engine import JAX, engine
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor, dagger, inner, trace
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
from fapure_sdp.watch import summed_displays, watching

# Past this input dimension a Newton step costs more than thousands of first-order steps.
_LARGEST_NEWTON = 64
# Up to this size of a block, the calls of a step cost more than its arithmetic.
_LARGEST_PLAIN = 40
_STACKED_STEPS = 10
_RESUMED_STEPS = 200


def solve(
    program: ChannelProgram, outputs: int, tol: float, rough: bool
) -> tuple[ChannelBounds, ChannelPoints]:
    """The bounds and points that our methods reach; see `best_channels`."""
    if is_traced(program):
        return _solve_traced(program, outputs, tol, rough)
    blocks, _, success = program = jax.tree.map(np.asarray, program)
    with np.errstate(all="ignore"), blas_threads(max(map(len, blocks))):
        if success is None:
            trail = current_trail()
            found = (
                _resume(blocks, tol, outputs, trail)
                if trail
                else _solve_apart(blocks, tol, outputs)
            )
            points = ChannelPoints([p.factor for p in found], [p.dual for p in found], np.zeros(()))
        else:
            points = _solve_coupled(program, outputs, tol)
        return certify(program, points, outputs), points


def stored_bytes(inputs: Sequence[int], levels: int, is_complex: bool) -> float:
    """About the memory of the blocks and their points, whatever the solver."""
    sizes = np.asarray(inputs, float) * levels
    return (16 if is_complex else 8) * (5 * (sizes**2).sum() + 20 * sizes.max() ** 2)


def coupled_bytes(inputs: Sequence[int], is_complex: bool) -> float:
    """The memory of a probabilistic program's Newton systems, which are all held at once."""
    return sum(newton_bytes(_padded(size), is_complex) for size in inputs)


def _solve_apart(blocks: Sequence[np.ndarray], tol: float, outputs: int) -> list[BlockPoint]:
    # Equal shares of the gap ask little, in relative terms, of a light block.
    share, indices = tol / len(blocks), range(len(blocks))
    large = [k for k in indices if len(blocks[k]) > _LARGEST_PLAIN]
    found = _first_steps(blocks, [k for k in indices if k not in large], share, outputs)
    display = summed_displays(gap(found[k]) if k in found else trace(blocks[k]) for k in indices)
    for k in [k for k in found if not gap(found[k]) <= share]:
        with watching(display=display(k)):
            found[k] = _solve_block(blocks[k], share, found[k], outputs)
    if large:
        left = max(tol - sum(map(gap, found.values())), share * len(large))
        stacks = [blocks[k][None] for k in large]
        points = ascend_apart(stacks, left, outputs, lambda stack: _patience(stack[0], outputs))
        for k, (factor, dual, lower, upper) in zip(large, points, strict=True):
            found[k] = BlockPoint(factor[0], dual[0], lower, upper)
    display = summed_displays(gap(found[k]) for k in indices)
    # Newton systems are large, so they are solved one at a time, and the widest gap first.
    for k in sorted(large, key=lambda k: -gap(found[k])):
        is_open = not (sum(map(gap, found.values())) <= tol or gap(found[k]) <= share)
        if is_open and _affords_newton(blocks[k], outputs):
            with watching(display=display(k)):
                found[k] = _newton(blocks[k], found[k], share, outputs)
    return [found[k] for k in indices]


def _first_steps(
    blocks: Sequence[np.ndarray], small: list[int], tol: float, outputs: int
) -> dict[int, BlockPoint]:
    """A few steps, which finish most small blocks, taken on stacks to share the cost of calls."""
    found, inputs = {}, {k: len(blocks[k]) // outputs for k in small}
    groups = _alike(inputs)
    parts = [*groups, [k for k in range(len(blocks)) if k not in inputs]]
    display = summed_displays(sum(trace(blocks[k]) for k in part) for part in parts)
    for index, group in enumerate(groups):
        with watching(display=display(index)):
            points = ascend(_stack(blocks, group), tol, _STACKED_STEPS, outputs)
        for k, factor, dual, lower, upper in zip(group, *points, strict=True):
            found[k] = BlockPoint(*_cropped(factor, dual, inputs[k]), lower, upper)
    return found


def _resume(
    blocks: Sequence[np.ndarray], tol: float, outputs: int, trail: Trail
) -> list[BlockPoint]:
    """The ascent alone: what it leaves open, the next solve of the search takes up."""
    stacks = [block[None] for block in blocks]
    trail.points = ascend_apart(stacks, tol, outputs, lambda _: _RESUMED_STEPS, trail.points)
    return [BlockPoint(factor[0], dual[0], *bounds) for factor, dual, *bounds in trail.points]


def _solve_block(
    block: Tensor, tol: Tensor, start: BlockPoint | None, outputs: int, rough: bool = False
) -> BlockPoint:
    point = ascend(block, tol, _patience(block, outputs), outputs, start)
    is_solved = point.gap <= tol
    if rough or is_solved is np.True_ or not _affords_newton(block, outputs):
        return point
    return engine(block).cond(is_solved, lambda: point, lambda: _newton(block, point, tol, outputs))


def _solve_coupled(program: ChannelProgram, outputs: int, tol: float) -> ChannelPoints:
    coupled, levels = couple(program, outputs), outputs + 1
    inputs = [len(block) // outputs for block in program.blocks]
    groups = _alike(dict(enumerate(inputs)))
    objectives, acceptances = ([_stack(blocks, group) for group in groups] for blocks in coupled)
    success = program.success[()]
    found = interior_point(objectives, tol * success / 4, levels, acceptances, success)
    cropped = {
        k: _cropped(factor, dual, inputs[k])
        for group, factors, duals in zip(groups, found.factors, found.duals, strict=True)
        for k, factor, dual in zip(group, factors, duals, strict=True)
    }
    factors, duals = zip(*(cropped[k] for k in range(len(inputs))), strict=True)
    return ChannelPoints(factors, duals, np.asarray(found.multiplier))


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
        return certify(program, points, outputs, JAX.each), points

    return solve(program, tol)


@compiled("outputs", "rough")
def _solve_stack(stack: Array, tol: Array, outputs: int, rough: bool) -> BlockPoint:
    # Under vmap too, blocks finish one at a time: none waits for the slowest, and only those that
    # need the interior-point method run it.
    finish = sequential_vmap(functools.partial(_solve_block, outputs=outputs, rough=rough))
    starts = None
    if stack.shape[-1] == 2 * outputs:
        starts = jax.vmap(lambda block: ascend_qubit(block, tol, outputs))(stack)
    return jax.lax.map(lambda pair: finish(pair[0], tol, pair[1]), (stack, starts))


def _newton(block: Tensor, point: BlockPoint, tol: Tensor, outputs: int) -> BlockPoint:
    """`point`, with each side replaced where the interior-point method does better."""
    found = interior_point([block[None]], tol / 4, outputs)
    factor, dual = normalise(found.factors[0][0], outputs), found.duals[0][0]
    lower, upper = inner(factor, block @ factor), dual_bound(block, dual)
    either = engine(block).either
    factor, lower = either(lower > point.lower, (factor, lower), (point.factor, point.lower))
    dual, upper = either(upper < point.upper, (dual, upper), (point.dual, point.upper))
    return BlockPoint(factor, dual, lower, upper)


def _affords_newton(block: Tensor, outputs: int) -> bool:
    inputs = len(block) // outputs
    needed = newton_bytes(inputs, block.dtype.kind == "c")
    return inputs <= _LARGEST_NEWTON and needed <= memory_budget() / 2


def _patience(block: Tensor, outputs: int) -> int:
    """First-order steps to try: they cost about as much as the interior-point method would."""
    inputs = len(block) // outputs
    return 200 + inputs**2 if inputs <= _LARGEST_NEWTON else 5000


def _padded(inputs: int) -> int:
    """The next of a few sizes, since each stack costs some calls in every step."""
    return -(-inputs // 4) * 4 if inputs < 16 else inputs


def _alike(inputs: dict[int, int]) -> list[list[int]]:
    """The numbers of some blocks in groups of about one size, from their input dimensions."""
    sizes = sorted(set(map(_padded, inputs.values())))
    return [[k for k in inputs if _padded(inputs[k]) == size] for size in sizes]


def _stack(blocks: Sequence[np.ndarray], group: list[int]) -> np.ndarray:
    """These blocks, padded with inputs of no weight to the size of the largest."""
    size, dtype = max(len(blocks[k]) for k in group), np.result_type(*(blocks[k] for k in group))
    stack = np.zeros((len(group), size, size), dtype)
    for padded, k in zip(stack, group, strict=True):
        padded[: len(blocks[k]), : len(blocks[k])] = blocks[k]
    return stack


def _cropped(factor: np.ndarray, dual: np.ndarray, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of a padded block on its own inputs. A channel restricted to them is a channel."""
    return factor[: len(factor) // len(dual) * inputs], dual[:inputs, :inputs]
