"""Matrix functions by products alone, whose derivatives are finite at repeated eigenvalues."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from fapure_sdp.arrays import dagger


@jax.jit
def exponential(generator: Array) -> Array:
    """exp(−i · generator/2), by a Taylor series and squaring, for norms up to some thousands.

    With no branch on the norm, this compiles and differentiates far faster than `expm`.
    """
    squarings, terms = 12, 16
    step = -0.5j * generator / 2**squarings
    identity = jnp.eye(len(step), dtype=step.dtype)
    # The identity is kept apart, since adding it would round the small remainder away.
    series = jax.lax.fori_loop(
        0, terms, lambda k, rest: step @ (identity + rest) / (terms - k), jnp.zeros_like(step)
    )
    return identity + jax.lax.fori_loop(0, squarings, lambda _, e: 2 * e + e @ e, series)


@jax.jit
def normalised_choi(factor: Array) -> Array:
    """GG† made trace preserving. Inputs that G does not reach are depolarised."""
    dim = math.isqrt(len(factor))
    rows = factor.reshape(dim, -1)
    largest = jax.lax.stop_gradient(abs(rows).max())
    rows = rows / jnp.where(largest > 0, largest, 1.0) / rows.size**0.5
    # T^(−1/2) G is the polar factor of G. The Newton-Schulz iteration reaches it with products
    # alone, so its derivative stays finite at repeated eigenvalues, where that of eigh does not.
    rows = jax.lax.fori_loop(0, 60, lambda _, r: 1.5 * r - 0.5 * r @ dagger(r) @ r, rows)
    unreached = jnp.eye(dim) - rows @ dagger(rows)
    factor = rows.reshape(factor.shape)
    return factor @ dagger(factor) + jnp.kron(unreached, jnp.eye(dim) / dim)
