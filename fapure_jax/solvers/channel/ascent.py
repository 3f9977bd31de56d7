"""A first-order method for the best channel on one block.

With J = KK† and Ξ ⪰ 0, the score Tr[K† Ξ K] is convex in K, and trace preservation makes K an
isometry. So K ← polar(ΞK) never lowers the score: a power iteration on isometries. It needs no
step size, and ignores how unevenly Ξ weighs the inputs, which is what slows general solvers on
these blocks. Momentum, dropped whenever it points downhill, roughly halves the iterations.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from fapure_jax.solvers.engine import engine
from fapure_sdp.arrays import Tensor, dagger, hermitian_part, inner, kron, trace
from fapure_sdp.channel_sdp.program import dual_bound, normalise

_STEPS_PER_CHECK = 5
# It stops once the gap has not narrowed for this many steps more than it took to reach it.
_PATIENCE = 200
_Product: TypeAlias = Callable[[Array, Array], Array]


class BlockPoint(NamedTuple):
    """A trace-preserving factor and a dual point for one block, with the bounds they prove."""

    factor: Inexact[Tensor, "in*out in*out"]
    dual: Inexact[Tensor, "in in"]
    lower: Float[Tensor, ""]
    upper: Float[Tensor, ""]

    @property
    def gap(self) -> Float[Tensor, ""]:
        return self.upper - self.lower


class _Motion(NamedTuple):
    factor: Tensor
    previous: Tensor
    streak: Tensor


class _State(NamedTuple):
    """`least` is the narrowest gap so far, which was reached at the step `improved`."""

    motion: _Motion
    point: BlockPoint
    taken: Tensor
    least: Tensor
    improved: Tensor


def _implied_dual(block: Array, factor: Array, outputs: int, product: _Product) -> Array:
    """Y = Tr_out[ΞJ], which is optimal if J is, and whose trace is the score of J."""
    rows = *block.shape[:-2], block.shape[-1] // outputs, -1
    pushed = product(block, factor).reshape(rows)
    return hermitian_part(product(pushed, dagger(factor.reshape(rows))))


def ascend(
    block: Tensor, tol: Tensor, steps: int, outputs: int, start: BlockPoint | None = None
) -> BlockPoint:
    """Iterate from `start`, or from the depolarising channel, to a gap of `tol` or for `steps`.

    On NumPy, `block` may be a stack, which goes on until each of its blocks has that gap.
    """
    run = engine(block)
    xp = run.xp
    if start is None:
        inputs = block.shape[-1] // outputs
        factor = xp.eye(block.shape[-1], dtype=block.dtype) / outputs**0.5
        dual = xp.zeros((inputs, inputs), block.dtype)
        parts = factor, dual, xp.zeros(()), xp.full((), xp.inf, float)
        start = BlockPoint(*(xp.broadcast_to(x, block.shape[:-2] + x.shape) for x in parts))
    step = functools.partial(_step, block, lambda factor: normalise(factor, outputs), xp.matmul)

    def is_unfinished(state: _State) -> Tensor:
        is_improving = state.taken <= 2 * state.improved + _PATIENCE
        return (state.point.gap.max() > tol) & (state.taken < steps) & is_improving

    def advance(state: _State) -> _State:
        motion = run.fori_loop(_STEPS_PER_CHECK, lambda _, m: step(m), state.motion)
        dual = _implied_dual(block, motion.factor, outputs, xp.matmul)
        point = BlockPoint(motion.factor, dual, trace(dual), dual_bound(block, dual))
        taken, reached = state.taken + _STEPS_PER_CHECK, point.gap.max()
        record = run.either(reached < state.least, (reached, taken), (state.least, state.improved))
        return _State(motion, point, taken, *record)

    still, none = _Motion(start.factor, start.factor, np.zeros((1, 1))), np.int64(0)
    first = _State(still, start, none, np.float64(np.inf), none)
    return run.converge(is_unfinished, advance, first, lambda state: state.point.gap.sum()).point


def ascend_qubit(block: Array, tol: Array, outputs: int, steps: int = 24) -> BlockPoint:
    """A fixed number of steps on a block with two input levels.

    There is no branch and no LAPACK call, so a batch of thousands runs as plain arithmetic. The
    upper bound is infinite unless the gap is within a tenth of `tol`.
    """
    # A shift moves no maximiser, and keeps the 2 × 2 matrix that is inverted away from singular.
    shifted = block + (1e-5 * trace(block) + 1e-30) * jnp.eye(len(block))
    step = functools.partial(_step, shifted, _normalise_two_rows, _product)
    factor = jnp.eye(len(block), dtype=block.dtype) / outputs**0.5
    motion = jax.lax.fori_loop(
        0, steps, lambda _, m: step(m), _Motion(factor, factor, jnp.zeros((1, 1)))
    )
    # That inverse loses digits when it is ill-conditioned; a second pass is not.
    factor = _normalise_two_rows(motion.factor)
    dual = _implied_dual(block, factor, outputs, _product) + tol / 20 * jnp.eye(2)
    feasible = _is_positive(kron(dual, jnp.eye(outputs)) - block)
    upper = trace(dual)
    return BlockPoint(factor, dual, upper - tol / 10, jnp.where(feasible, upper, jnp.inf))


def _is_positive(matrix: Array) -> Array:
    """Whether every pivot of Gaussian elimination is positive."""

    def eliminate(k: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, positive = state
        pivot = matrix[k, k].real
        return matrix - jnp.outer(matrix[:, k], matrix[k]) / pivot, positive & (pivot > 0)

    return jax.lax.fori_loop(0, len(matrix), eliminate, (matrix, jnp.ones((), bool)))[1]


def _step(
    block: Array,
    polar: Callable[[Array], Array],
    product: _Product,
    motion: _Motion,
) -> _Motion:
    factor, previous, streak = motion
    ahead = factor + streak / (streak + 3) * (factor - previous)
    moved = polar(product(block, ahead))
    downhill = inner(product(block, moved - ahead), moved - factor) < 0
    return _Motion(moved, factor, (streak + 1) * ~downhill[..., None, None])


def _product(left: Array, right: Array) -> Array:
    return functools.reduce(jnp.add, (left[:, k, None] * right[k] for k in range(len(right))))


def _normalise_two_rows(factor: Array) -> Array:
    """`normalise`, through the closed form of a 2 × 2 inverse square root."""
    top, bottom = factor.reshape(2, -1)
    first, second = (top * top.conj()).real.sum(), (bottom * bottom.conj()).real.sum()
    overlap = (top * bottom.conj()).sum()
    root = jnp.sqrt(first * second - (overlap * overlap.conj()).real)
    scale = 1 / (root * jnp.sqrt(first + second + 2 * root))
    rows = [
        (second + root) * top - overlap * bottom,
        (first + root) * bottom - overlap.conj() * top,
    ]
    return scale * jnp.concatenate(rows).reshape(factor.shape)
