"""The derivative rule of an optimum.

By Danskin's theorem, the optimum has the derivative of the Lagrangian at the solution, so the
solver is never differentiated. Where the solution is not unique, this is one subgradient.
Second derivatives would need the derivative of the solution, and are refused.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import Tensor

Solution = TypeVar("Solution")


def optimum(
    solve: Callable[[Any], tuple[Tensor, Solution]],
    lagrangian: Callable[[Any, Solution], Tensor],
    data: Any,
) -> tuple[Tensor, Solution]:
    """`solve(data)`, whose first result has the derivative of `lagrangian(data, solution)`.

    Both functions must take every traced value through `data`, and the solution must be a pytree
    of arrays. Under `jax.grad` alone, `solve` receives concrete values.
    """
    if not is_traced(data):
        return solve(data)

    @jax.custom_jvp
    def first_order(data: Any) -> tuple[Tensor, Solution]:
        return solve(data)

    @first_order.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(
            "fapure gives first derivatives of an optimum only. For second derivatives, take "
            "finite differences of the gradient."
        )

    @jax.custom_jvp
    def solved(data: Any) -> tuple[Tensor, Solution]:
        return solve(data)

    @solved.defjvp
    def envelope(primals: Any, tangents: Any) -> Any:
        value, solution = first_order(*primals)
        _, slope = jax.jvp(lambda data: lagrangian(data, solution), primals, tangents)
        return (value, solution), (slope, jax.tree.map(_no_tangent, solution))

    return solved(data)


def _no_tangent(leaf: Tensor) -> Tensor:
    if jnp.issubdtype(jnp.result_type(leaf), jnp.inexact):
        return jnp.zeros_like(leaf)
    return np.zeros(np.shape(leaf), jax.dtypes.float0)
