"""Run NumPy code, such as cvxpy, from inside or outside a JAX transformation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from fapure_jax.runtime import is_traced
from fapure_jax.solvers.engine import JAX, NUMPY
from fapure_sdp.errors import LimitError

# JAX copies a callback's argument of more than 100 kB on another thread, and on a single core
# waits for it for ever. So arguments travel in pieces of this many numbers.
_PIECE = 4096


def on_host(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """`function` of the arguments as NumPy arrays; `shapes` describes its result.

    A callback loses the type of an exception, so `function` must report failure in its result.
    It must not call JAX.
    """

    def call(*values: Any) -> Any:
        results = jax.tree.leaves(function(*jax.tree.map(np.asarray, values)))
        expected, structure = jax.tree.flatten(shapes)
        pairs = zip(results, expected, strict=True)
        return structure.unflatten([np.asarray(value, shape.dtype) for value, shape in pairs])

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


def on_host_or_nan(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """`on_host`, with NaN for results that are past a limit. Nothing certifies those."""

    def reporting(*values: Any) -> Any:
        try:
            return function(*values)
        except (LimitError, np.linalg.LinAlgError):
            return jax.tree.map(lambda shape: np.full(shape.shape, np.nan), shapes)

    return on_host(reporting, shapes, *arguments)


def on_host_if(is_needed: Any, improve: Callable[[Any, Any], Any], found: Any, data: Any) -> Any:
    """`improve(found, data)` by `on_host` where it is needed, and `found` elsewhere."""
    if not is_traced((is_needed, found, data)):
        return improve(found, data) if is_needed else found
    arguments = jax.tree.map(jnp.asarray, (is_needed, found, data))
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments[1])

    @custom_vmap
    def one(is_needed: Any, found: Any, data: Any) -> Any:
        return jax.lax.cond(is_needed, lambda: on_host(improve, shapes, found, data), lambda: found)

    # Plain vmap would take both branches for every instance.
    @one.def_vmap
    def many(size: int, is_batched: Any, *arguments: Any) -> Any:
        def spread(leaf: Any, has_axis: bool) -> Any:
            return leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))

        is_needed, found, _ = batch = jax.tree.map(spread, arguments, tuple(is_batched))
        # Outside jit, a conditional would be compiled anew in every call.
        run = JAX if is_traced(is_needed) else NUMPY
        found = run.cond(
            is_needed.any(), lambda: jax.lax.map(lambda row: one(*row), batch), lambda: found
        )
        return found, jax.tree.map(lambda _: True, found)

    return one(*arguments)
