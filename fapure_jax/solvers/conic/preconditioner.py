"""An approximate inverse of a large Newton matrix H, from its Cholesky factor, compiled."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from fapure_jax.solvers.engine import JAX
from fapure_sdp.arrays import Tensor

# Conjugate gradients cannot afford a second factor for more variables.
SHARPENED_SIZES = range(6000)
# Above the rounding of the matrix that the second factor is taken from, whose norm is 1.
SECOND_SHIFT = 1e-8
# LAPACK's triangular solve copies its matrix, so most of a large factor goes to plain products.
_PANEL_ROWS, _MOST_PANELS = 400, 6

# Some rows of an upper triangular matrix: their diagonal block, flattened, and what lies beyond it.
_Panel = tuple[Tensor, Tensor]


class Shift(NamedTuple):
    """What keeps H positive: each diagonal entry is raised by a fraction of itself or of its size.

    Attributes:
        sizes: For each diagonal entry, about the sum of its terms' magnitudes. Where the terms
            cancel, its rounding goes with that, and can be a million times its own last digit.
    """

    fraction: Tensor
    sizes: Tensor


def factorise(
    matrix: Tensor,
    shift: Shift,
    product: Callable[[Tensor], Tensor],
    sharpen: Tensor,
) -> Callable[[Tensor], Tensor]:
    """The inverse of H, or a map to NaN if H cannot be factorised.

    Args:
        product: Multiplies by H without forming it, which keeps its small eigenvalues.
        sharpen: Whether to recover those, at the cost of one product for each variable.
    """
    size = len(matrix)
    raised = shift.fraction * jnp.maximum(matrix.diagonal(), shift.sizes)
    panels = _cut(JAX.upper_factor(matrix.at[jnp.diag_indices(size)].add(raised)))

    def sharpened(_: Tensor, panels: list[_Panel]) -> list[_Panel]:
        """With H ≈ UᵀU, the matrix U⁻ᵀ H U⁻¹ is well enough conditioned to be factorised too."""
        strips = (jnp.hstack([square.reshape(len(rest), -1), rest]) for square, rest in panels)
        first = jnp.vstack([jnp.pad(rows, [(0, 0), (size - rows.shape[1], 0)]) for rows in strips])
        # XLA would build a constant identity matrix outside this loop, in every solve.
        identity = jnp.diag(first.diagonal() / first.diagonal())
        rows = lax.linalg.triangular_solve(first.T, identity, left_side=True, lower=True)
        images = lax.map(product, rows)
        return _cut(JAX.upper_factor(images @ rows.T + SECOND_SHIFT * identity) @ first)

    if size in SHARPENED_SIZES:
        # Unlike a conditional, a loop of no turns copies nothing.
        panels = lax.fori_loop(0, sharpen.astype(int), sharpened, panels)
    return lambda slope: _solve(panels, slope)


def _cut(upper: Tensor) -> list[_Panel]:
    count = min(max(len(upper) // _PANEL_ROWS, 1), _MOST_PANELS)
    edges = [len(upper) * k // count for k in range(count + 1)]
    panels = [(upper[i:j, i:j].ravel(), upper[i:j, j:]) for i, j in itertools.pairwise(edges)]
    return lax.optimization_barrier(panels)


def _solve(panels: list[_Panel], vector: Tensor) -> Tensor:
    """(UᵀU)⁻¹ times a vector."""

    def divide(square: Tensor, part: Tensor, transposed: bool) -> Tensor:
        lower = square.reshape(len(part), -1).T
        return lax.linalg.triangular_solve(
            lower, part[:, None], left_side=True, lower=True, transpose_a=transposed
        )[:, 0]

    parts = []
    for square, rest in panels:
        parts.append(divide(square, vector[: len(rest)], False))
        vector = vector[len(rest) :] - parts[-1] @ rest
    for (square, rest), part in zip(panels[::-1], parts[::-1], strict=True):
        vector = jnp.concatenate([divide(square, part - rest @ vector, True), vector])
    return vector
