"""Run a traced solve on each device by itself, under `shard_map` or on a mesh with explicit axes.

There, an array's type says how it is spread over the devices, and every reshape, loop and callback
must keep to that type. Solves of different instances exchange nothing, so they run on arrays
that have no such type. Only the value and its gradient come out, typed as the arguments were.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.core
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.sharding import PartitionSpec
from jaxtyping import Array, Float

from fapure_jax.runtime import FAILING_TOGETHER
from fapure_jax.solvers.host import on_host

Tree = TypeVar("Tree")
_OfArrays: TypeAlias = Callable[..., list[Array]]


def on_each_device(function: Callable[[Tree], Array], tree: Tree) -> Float[Array, ""]:
    """`function(tree)`, one real number that is differentiable once, however `tree` is sharded."""
    leaves, structure = jax.tree.flatten(tree)
    # One tracer that is used twice stays one, since symmetries are read from that.
    tracers = {id(leaf): leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)}
    if not any(map(_is_spread, tracers.values())):
        return function(tree)

    def of_arrays(*arrays: Array) -> Array:
        given = dict(zip(tracers, arrays, strict=True))
        return function(structure.unflatten([given.get(id(leaf), leaf) for leaf in leaves]))

    @jax.custom_jvp
    def value(*arrays: Array) -> Array:
        return _apart(lambda *arrays: [of_arrays(*arrays)], arrays)[0]

    def with_slope(arrays: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        varied = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        both = jax.value_and_grad(of_arrays, varied)
        found, *slopes = _apart(lambda *arrays: jax.tree.leaves(both(*arrays)), arrays)
        terms = [(slope * tangents[k]).real.sum() for k, slope in zip(varied, slopes, strict=True)]
        return found, sum(terms, jnp.zeros_like(found))

    value.defjvp(with_slope, symbolic_zeros=True)
    return value(*tracers.values())


def _varying_axes(array: jax.Array) -> frozenset[Hashable]:
    """The axes of a `shard_map` along which an array differs from device to device."""
    return jax.typeof(array).manual_axis_type.varying


def _is_spread(array: Array) -> bool:
    return bool(_varying_axes(array) or jax.typeof(array).sharding.mesh.explicit_axes)


def _apart(function: _OfArrays, arrays: Sequence[Array]) -> list[Array]:
    """`function(*arrays)`, with the batch of any `vmap` around it split as its arrays are."""
    return _over_batches(function, 0)(*arrays)


def _over_batches(function: _OfArrays, batch_axes: int) -> _OfArrays:
    """`function`, for arrays whose first axes are those of the `vmap`s that were passed."""

    @custom_vmap
    def call(*arrays: Array) -> list[Array]:
        return _untyped(function, arrays, batch_axes)

    @call.def_vmap
    def batched(_: int, has_axis: list[bool], *arrays: Array) -> tuple[list[Array], list[bool]]:
        spread = jax.vmap(lambda *row: row, [0 if has else None for has in has_axis])(*arrays)
        results = _over_batches(jax.vmap(function), batch_axes + 1)(*spread)
        return results, [True] * len(results)

    return call


def _untyped(function: _OfArrays, arrays: Sequence[Array], batch_axes: int) -> list[Array]:
    if varying := frozenset().union(*map(_varying_axes, arrays)):
        # What a callback returns is not typed as varying, though it does vary.
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
        results = function(*on_host(lambda *values: values, shapes, *arrays))
        return [jax.lax.pcast(r, tuple(varying - _varying_axes(r)), to="varying") for r in results]
    sharding = next(jax.typeof(array).sharding for array in arrays if _is_spread(array))
    mesh, split = sharding.mesh, PartitionSpec(*sharding.spec[:batch_axes])
    arrays = [jax.sharding.reshard(array, sharding.update(spec=split)) for array in arrays]
    if not any(split):
        return function(*arrays)
    mapped = jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    token = FAILING_TOGETHER.set(frozenset(mesh.explicit_axes))
    try:
        return mapped(*arrays)
    finally:
        FAILING_TOGETHER.reset(token)
