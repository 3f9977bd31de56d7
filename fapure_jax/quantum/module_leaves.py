"""Split an Equinox module into its real parameters and everything else, which is held static.

An ordinary module has leaves that JAX cannot trace or train: an activation function, a flag, a
name, a table of indices. It may also have complex or single-precision weights.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import Tensor


@dataclass(frozen=True)
class _Fixed:
    """A leaf that is no parameter. Two are equal if a program compiled for one serves the other."""

    leaf: Any = field(compare=False)
    identity: Hashable


@dataclass(frozen=True)
class _Parameter:
    name: str
    is_complex: bool


@dataclass(frozen=True)
class Skeleton:
    """A module without its parameters."""

    structure: Any
    leaves: tuple[_Fixed | _Parameter, ...]

    @staticmethod
    def of(module: Any, varies: Sequence[bool]) -> "Skeleton":
        """`varies` says, for each leaf of the module, whether it is a parameter."""
        named, structure = jax.tree.flatten_with_path(module)
        leaves = (
            _Parameter(
                jax.tree_util.keystr(path, simple=True, separator="_"), np.iscomplexobj(leaf)
            )
            if is_parameter
            else _Fixed(leaf, _identity(leaf))
            for (path, leaf), is_parameter in zip(named, varies, strict=True)
        )
        return Skeleton(structure, tuple(leaves))

    def parameters(self, module: Any) -> dict[str, Tensor]:
        """The parameters of a module of this shape by name, as float64 arrays."""
        found = {}
        for slot, leaf in zip(self.leaves, jax.tree.leaves(module), strict=True):
            if isinstance(slot, _Parameter):
                array: Tensor = leaf if is_traced(leaf) else np.asarray(leaf)
                if slot.is_complex:
                    found[f"{slot.name}_real"] = array.real.astype(float)
                    found[f"{slot.name}_imag"] = array.imag.astype(float)
                else:
                    is_index = is_traced(array) and not is_inexact(array)
                    found[slot.name] = array if is_index else array.astype(float)
        return found

    def module(self, parameters: dict[str, Tensor]) -> Any:
        """The module with these parameters, as JAX arrays."""

        def leaf(slot: _Fixed | _Parameter) -> Any:
            if isinstance(slot, _Fixed):
                return slot.leaf
            if slot.is_complex:
                real, imag = parameters[f"{slot.name}_real"], parameters[f"{slot.name}_imag"]
                return jnp.asarray(real + 1j * imag)
            return jnp.asarray(parameters[slot.name])

        return self.structure.unflatten(map(leaf, self.leaves))


def is_inexact(leaf: Any) -> bool:
    """Whether a leaf is a real or complex number, or an array of them."""
    if isinstance(leaf, np.ndarray | np.generic | jax.Array | jax.ShapeDtypeStruct):
        return jnp.issubdtype(leaf.dtype, jnp.inexact)
    return isinstance(leaf, float | complex)


def is_double(leaf: Any) -> bool:
    """Whether a leaf is a real number in double precision, or an array of them."""
    return isinstance(leaf, float) or (is_inexact(leaf) and getattr(leaf, "dtype", None) == "f8")


def _identity(leaf: Any) -> Hashable:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return str(leaf.dtype), _identity(jax.random.key_data(leaf))
    if isinstance(leaf, np.ndarray | jax.Array):
        return leaf.dtype.str, leaf.shape, np.asarray(leaf).tobytes()
    try:
        hash(leaf)
    except TypeError:
        return id(leaf)
    return type(leaf), leaf
