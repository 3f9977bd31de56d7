"""Stacks of many small matrices, for which the general routines spend most of their time idle."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

from fapure_jax.solvers import lapack
from fapure_jax.solvers.engine import engine

# A shorter stack does not repay what the routines below add to the compile time.
_MANY = 48
_LARGEST_UNROLLED = 6
_SUSPECTS = 8
# A step this close to the boundary counts as on it, whatever the rounding of the eigenvalue.
_SLACK = 1e-6


def product(*stacks: Inexact[Array, "count n n"]) -> Inexact[Array, "count n n"]:
    """The matrix product."""
    count, size, _ = stacks[0].shape
    if isinstance(stacks[0], np.ndarray):
        return functools.reduce(operator.mul if size == 1 else operator.matmul, stacks)

    def unrolled(left: Array, right: Array) -> Array:
        terms = (left[:, :, k, None] * right[:, None, k] for k in range(size))
        return lax.optimization_barrier(functools.reduce(jnp.add, terms))

    is_unrolled = count >= _MANY and size <= _LARGEST_UNROLLED
    return functools.reduce(unrolled if is_unrolled else jnp.matmul, stacks)


def least_eigenvalues(
    stacks: Inexact[Array, "stacks count n n"], ceiling: Float[Array, " stacks"]
) -> Float[Array, " stacks"]:
    """The least eigenvalue in each stack, or its negative `ceiling` if that is less.

    Compiled, a Cholesky factorisation at a twentieth of the cost clears most of a long stack.
    """
    count, size = stacks.shape[1:3]
    if count < _MANY or size == 1 or isinstance(stacks, np.ndarray):
        run = engine(stacks)
        return run.xp.minimum(run.eigvalsh(stacks)[..., 0].min(axis=1), ceiling)
    diagonals = jnp.diagonal(stacks, axis1=2, axis2=3).real
    mean = diagonals.mean(axis=2)
    spread = jnp.sqrt(abs((abs(stacks) ** 2).sum(axis=(2, 3)) - size * mean**2))
    guess = mean - spread + diagonals.min(axis=2)

    def examine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        least, is_open = carry
        chosen = lax.top_k(jnp.where(is_open, -guess, -jnp.inf).astype("float32"), _SUSPECTS)[1]
        rows = jnp.arange(len(stacks))[:, None]
        least = jnp.minimum(least, lapack.eigvalsh(stacks[rows, chosen])[..., 0].min(axis=1))
        shifted = stacks - (1 + _SLACK) * least[:, None, None, None] * jnp.eye(size)
        is_below = jnp.isnan(lapack.cholesky(shifted)[..., -1, -1]) & ~jnp.isnan(least)[:, None]
        return least, is_open.at[rows, chosen].set(False) & is_below

    return lax.while_loop(lambda carry: carry[1].any(), examine, (ceiling, ~jnp.isnan(guess)))[0]
