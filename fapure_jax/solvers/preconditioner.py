"""An approximate inverse of the Newton matrix H, from its Cholesky factor."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from fapure_jax.solvers.newton import NewtonTables, assemble
from fapure_sdp.arrays import Tensor

# Conjugate gradients need no second factor for fewer variables, and cannot afford it for more.
_SHARPENED_SIZES = range(500, 6000)
# Above the rounding of the matrix that the second factor is taken from, whose norm is 1.
_SECOND_SHIFT = 1e-8


def factorise(
    tables: NewtonTables,
    weights: list[Tensor],
    shift: Tensor,
    product: Callable[[Tensor], Tensor],
    sharpen: Tensor,
) -> Callable[[Tensor], Tensor]:
    """The inverse of H along the equalities, or a map to NaN if H cannot be factorised.

    Args:
        weights: W, stack by stack.
        shift: The diagonal of H is first raised by this fraction.
        product: Multiplies by H without forming it, which keeps its small eigenvalues.
        sharpen: Whether to recover those, at the cost of one product for each variable.
    """
    matrix = assemble(tables, weights)
    size = len(matrix)
    upper = _upper_factor(matrix.at[jnp.diag_indices(size)].multiply(1 + shift))
    upper = lax.optimization_barrier(upper.ravel())

    def sharpened(_: Tensor, flat: Tensor) -> Tensor:
        """With H ≈ UᵀU, the matrix U⁻ᵀ H U⁻¹ is well enough conditioned to be factorised too."""
        first = flat.reshape(size, size)
        rows = lax.linalg.triangular_solve(first.T, jnp.eye(size), left_side=True, lower=True)
        images = lax.map(lambda row: tables.kernel_adjoint @ product(tables.kernel @ row), rows)
        return (_upper_factor(images @ rows.T + _SECOND_SHIFT * jnp.eye(size)) @ first).ravel()

    if size in _SHARPENED_SIZES:
        # Unlike a conditional, a loop of no turns copies nothing.
        upper = lax.fori_loop(0, sharpen.astype(int), sharpened, upper)

    def inverse(slope: Tensor) -> Tensor:
        vector, lower = (tables.kernel_adjoint @ slope)[:, None], upper.reshape(size, size).T
        for transposed in False, True:
            vector = lax.linalg.triangular_solve(
                lower, vector, left_side=True, lower=True, transpose_a=transposed
            )
        return tables.kernel @ vector[:, 0]

    return inverse


def _upper_factor(matrix: Tensor) -> Tensor:
    # LAPACK stores by columns, so these transposes cost nothing, and leaving them out would.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
