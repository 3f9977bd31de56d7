"""Run NumPy code, such as cvxpy, from inside or outside a JAX transformation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.runtime import is_traced

# JAX copies a callback's argument of more than 100 kB on another thread, and on a single core
# waits for it for ever. So arguments travel in pieces of this many numbers.
_PIECE = 4096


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
    leaves, structure = jax.tree.flatten(arguments)
    forms = [jnp.shape(leaf) for leaf in leaves]
    pieces = [
        jnp.split(jnp.ravel(leaf), [*range(_PIECE, jnp.size(leaf), _PIECE)]) for leaf in leaves
    ]

    def rejoin(pieces: list[list[Any]]) -> Any:
        whole = [np.concatenate(p).reshape(form) for p, form in zip(pieces, forms, strict=True)]
        return call(*structure.unflatten(whole))

    return jax.pure_callback(rejoin, shapes, pieces, vmap_method="sequential")
