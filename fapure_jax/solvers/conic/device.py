"""Move the constant data of a program to JAX, once, to be passed to compiled code."""

import functools
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from fapure_jax.solvers import lapack
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import Stacked, stacked

Tree = TypeVar("Tree")


class SparseMap(eqx.Module):
    """A sparse matrix that multiplies JAX vectors."""

    rows: Int[Array, " entries"]
    columns: Int[Array, " entries"]
    values: Float[Array, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)

    def __matmul__(self, vector: Float[Array, " width"]) -> Float[Array, " height"]:
        result = jnp.zeros(self.shape[0])
        if not self.values.size:
            return result
        terms = self.values * take(vector, self.columns)
        return add_at(result, self.rows, terms)


def take(array: Array, index: Any) -> Array:
    """`array[index]` for an index that is known to be in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(array: Array, index: Any, terms: Array) -> Array:
    """`array` with the terms added at an index that is known to be in range, and may repeat."""
    return array.at[index].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)


@functools.lru_cache(maxsize=32)
def device_form(feasible: FeasibleSet) -> Stacked:
    """The stacked form of a set as a pytree of JAX arrays."""
    form = stacked(feasible, to_compile=True)._replace(
        eigvalsh=jax.tree_util.Partial(lapack.eigvalsh)
    )
    return to_device(form)


def to_device(tree: Tree) -> Tree:
    """A tree of NumPy arrays and SciPy matrices as one of JAX arrays and `SparseMap`s."""

    def convert(leaf: Any) -> Any:
        if not sparse.issparse(leaf):
            leaf = np.asarray(leaf)
            return jax.device_put(leaf.astype(np.int32) if leaf.dtype.kind == "i" else leaf)
        entries = leaf.tocoo()
        # Consecutive additions to one row would wait for each other.
        order = np.argsort(
            np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row), stable=True
        )
        rows, columns, values = (convert(part[order]) for part in (*entries.coords, entries.data))
        return SparseMap(rows, columns, values, leaf.shape)

    # The result is cached, so it must be concrete even if the first call is traced.
    with jax.ensure_compile_time_eval():
        return jax.tree.map(convert, tree)
