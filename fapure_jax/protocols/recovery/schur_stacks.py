"""Every Schur-Weyl block of a recovery problem, under XLA.

Blocks come in a few stacks, each padded with zeros to its largest, so that little is compiled.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from fapure_jax.compiling import compiled
from fapure_sdp.channel_sdp.program import ChannelPoints
from fapure_sdp.families.recovery.blocks import CHUNK, Recovery, full_blocks, reward_sum
from fapure_sdp.symmetry.young import dimension, multiplicity, partitions


@functools.lru_cache(maxsize=64)
def stack_layout(dim: int, copies: int) -> tuple[tuple[int, ...], ...]:
    """The input dimensions of the blocks in each stack, in the order of `partitions`."""
    sizes = tuple(dimension(diagram) for diagram in partitions(dim, copies))
    if dim > 2:
        return tuple((size,) for size in sizes)
    # The cost of a block is cubic in its size, so many copies repay a second stack.
    split = len(sizes) // 3
    return (sizes[:split], sizes[split:]) if copies > 16 else (sizes,)


@compiled("copies")
def stacked_blocks(recovery: Recovery, copies: int) -> list[Array]:
    """The blocks of `full_blocks`, stacked as `stack_layout` says."""

    def of_chunk(part: Recovery) -> list[Array]:
        if part.states.shape[-1] == 2:
            return _qubit_stacks(part, copies)
        return [block[None] for block in full_blocks(part, copies)]

    count = len(recovery.weights)
    if count <= CHUNK:
        return of_chunk(recovery)
    chunks = jax.tree.map(
        lambda array: jnp.pad(array, [(0, -count % CHUNK)] + [(0, 0)] * (array.ndim - 1)).reshape(
            -1, CHUNK, *array.shape[1:]
        ),
        recovery,
    )
    shapes = jax.eval_shape(of_chunk, jax.tree.map(lambda array: array[0], chunks))

    def add(total: list[Array], part: Recovery) -> tuple[list[Array], None]:
        return jax.tree.map(jnp.add, total, jax.checkpoint(of_chunk)(part)), None

    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), chunks)[0]


def unstack(stacks: Sequence[Array], dim: int, copies: int) -> list[np.ndarray]:
    """Concrete stacks as single blocks, without their padding."""
    blocks = []
    for stack, sizes in zip(map(np.asarray, stacks), stack_layout(dim, copies), strict=True):
        outputs = stack.shape[-1] // sizes[0]
        ends = [size * outputs for size in sizes]
        blocks += [block[:end, :end] for block, end in zip(stack, ends, strict=True)]
    return blocks


def unstack_points(points: ChannelPoints, recovery: Recovery, copies: int) -> ChannelPoints:
    """The points of stacks as those of single blocks. On fewer inputs, a channel is a channel."""
    layout, factors, duals = stack_layout(recovery.states.shape[-1], copies), [], []
    for factor, dual, sizes in zip(points.factors, points.duals, layout, strict=True):
        levels = factor.shape[1] // sizes[0]
        factors += [factor[k, : size * levels] for k, size in enumerate(sizes)]
        duals += [dual[k, :size, :size] for k, size in enumerate(sizes)]
    return ChannelPoints(factors, duals, points.multiplier)


def restack(blocks: Sequence[np.ndarray], dim: int, copies: int) -> list[np.ndarray]:
    """The inverse of `unstack`."""
    remaining, stacks = iter(blocks), []
    for sizes in stack_layout(dim, copies):
        group = [next(remaining) for _ in sizes]
        stacks.append(np.stack([np.pad(block, (0, len(group[0]) - len(block))) for block in group]))
    return stacks


def _qubit_stacks(recovery: Recovery, copies: int) -> list[Array]:
    """The Clebsch-Gordan recursion. The block with m singlet pairs is det^m Sym^(n − 2m)."""
    states = recovery.states.mT
    if copies == 1:
        return [reward_sum(states, recovery)[None]]
    determinants = (states[:, 0, 0] * states[:, 1, 1] - states[:, 0, 1] * states[:, 1, 0]).real
    sectors = copies // 2 + 1
    # Running products, since a power has no finite derivative at 0⁰.
    factors = jnp.where(np.arange(sectors)[:, None] > 0, determinants, 1.0)
    repeats = np.array([float(multiplicity(diagram)) for diagram in partitions(2, copies)])
    weights = repeats[:, None] * jnp.cumprod(factors, axis=0) * recovery.weights

    def emit(power: Array, sector: tuple[Array, Array]) -> tuple[Array, Array]:
        degree, weights = sector
        block = reward_sum(power, recovery._replace(weights=weights))
        return _add_qubit(_add_qubit(power, states, degree + 1), states, degree + 2), block

    power = jnp.zeros((len(states), copies + 1, copies + 1), states.dtype).at[:, 0, 0].set(1)
    if copies % 2:
        power = _add_qubit(power, states, jnp.ones(()))
    degrees = copies - 2.0 * jnp.arange(sectors)
    blocks = jax.lax.scan(emit, power, (degrees, weights), reverse=True)[1]
    stacks, start = [], 0
    for sizes in stack_layout(2, copies):
        end = sizes[0] * recovery.outputs
        stacks.append(blocks[start : start + len(sizes), :end, :end])
        start += len(sizes)
    return stacks


def _add_qubit(
    power: Inexact[Array, "states n n"], states: Inexact[Array, "states 2 2"], degree: Array
) -> Inexact[Array, "states n n"]:
    """Sym^k from Sym^(k−1), by |k, r⟩ = √(1 − r/k) |k−1, r⟩|0⟩ + √(r/k) |k−1, r−1⟩|1⟩."""
    size = power.shape[-1]
    ones = jnp.arange(size) / degree
    coupling = jnp.sqrt(jnp.maximum(1 - ones, 0)), jnp.sqrt(ones)
    padded = jnp.pad(power, [(0, 0), (1, 0), (1, 0)])
    terms = [
        states[:, a, b, None, None]
        * jnp.outer(coupling[a], coupling[b])
        * padded[:, 1 - a : size + 1 - a, 1 - b : size + 1 - b]
        for a in (0, 1)
        for b in (0, 1)
    ]
    return functools.reduce(jnp.add, terms)
