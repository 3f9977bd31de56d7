"""Run NumPy code, such as cvxpy, from inside or outside a JAX transformation."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fapure_jax.runtime import is_traced


def on_host(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """`function` of the arguments as NumPy arrays; `shapes` describes its result.

    A callback loses the type of an exception, so `function` must report failure in its result.
    It must not call JAX.
    """

    def call(*values: Any) -> Any:
        results = function(*jax.tree.map(np.asarray, values))
        return jax.tree.map(lambda shape, value: np.asarray(value, shape.dtype), shapes, results)

    if not is_traced(arguments):
        return call(*arguments)
    return jax.pure_callback(call, shapes, *arguments, vmap_method="sequential")
