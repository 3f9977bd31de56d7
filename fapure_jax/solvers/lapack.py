"""Batched factorisations that cannot deadlock.

On a CPU, jaxlib 0.10 spreads a large batch over XLA's threads and blocks the calling one until it
is done. When as many such calls run at once as there are threads, they all wait for ever. So a
batch is given to LAPACK in pieces that are too small to be spread. Use these outside `vmap`.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

# jaxlib spreads from 200,000 operations on, and counts at most 30 n³ for a matrix.
_UNSPREAD_VOLUME = 6000


def eigh(matrices: Inexact[Array, "*batch n n"]) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns. Only the lower triangles are read."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real, jnp.ones_like(matrices)
    vectors, values = in_pieces(lambda m: lax.linalg.eigh(m, symmetrize_input=False), matrices)
    return values, vectors


def eigvalsh(matrices: Inexact[Array, "*batch n n"]) -> Float[Array, "*batch n"]:
    """Ascending eigenvalues."""
    return eigh(matrices)[0]


def cholesky(matrices: Inexact[Array, "*batch n n"]) -> Inexact[Array, "*batch n n"]:
    """Lower triangular factors; NaN for a matrix that is not positive definite."""
    if matrices.shape[-1] == 1:
        return jnp.sqrt(matrices.real).astype(matrices.dtype)
    return in_pieces(lambda m: lax.linalg.cholesky(m, symmetrize_input=False), matrices)


def in_pieces(function: Callable[[Array], Any], matrices: Array) -> Any:
    """`function(matrices)`, for a function that acts on each matrix of a batch alone."""
    batch, size = matrices.shape[:-2], matrices.shape[-1]
    count = math.prod(batch)
    pieces = math.ceil(count / max(1, _UNSPREAD_VOLUME // size**3))
    if pieces <= 1:
        return function(matrices)
    flat = matrices.reshape(count, size, size)
    flat = jnp.concatenate([flat, flat[: -count % pieces]])
    results = lax.map(function, flat.reshape(pieces, -1, size, size))
    return jax.tree.map(
        lambda part: part.reshape(-1, *part.shape[2:])[:count].reshape(*batch, *part.shape[2:]),
        results,
    )
