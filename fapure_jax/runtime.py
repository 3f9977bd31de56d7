"""Double precision, and checks that hold both on concrete values and under tracing."""

import numbers
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import FapureError, InputError


class Pytree(eqx.Module):
    """A module whose methods are plain. Making each a pytree too would slow a small solve."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


def require_float64() -> None:
    """Refuse to work in single precision, where no gap near 1e-8 can be certified."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "fapure needs float64, but JAX is in float32 mode. "
            "Unset JAX_ENABLE_X64, or set it to 1."
        )


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced, by jit, vmap or differentiation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_abstract(tree: Any) -> bool:
    """Whether any leaf has no value yet, as under jit or vmap but not differentiation alone."""
    return any(
        isinstance(leaf, jax.core.Tracer) and leaf.to_concrete_value() is None
        for leaf in jax.tree.leaves(tree)
    )


def varying_axes(array: jax.Array) -> frozenset[Hashable]:
    """The axes of a `shard_map` along which an array differs from device to device."""
    return jax.typeof(array).manual_axis_type.varying


def concrete(value: Tensor) -> Tensor:
    """The value of an array that may be differentiated, but is not abstract."""
    return value.to_concrete_value() if isinstance(value, jax.core.Tracer) else value


def require_concrete(tree: Any, function: str) -> None:
    """Refuse traced values in a function that returns Python objects."""
    if is_traced(tree):
        raise InputError(
            f"{function} takes concrete values. Under jit, vmap or grad, use fidelity."
        )


def require(value: Any, holds: Tensor, message: str, error: type[FapureError] = InputError) -> Any:
    """Return `value` if `holds` is true everywhere; otherwise fail with `message`.

    Under jit or vmap the failure comes when the program runs, as JAX's runtime error.
    """
    try:
        passed = bool(holds.all() if hasattr(holds, "all") else holds)
    except jax.errors.ConcretizationTypeError:
        if not varying_axes(holds):
            return eqx.error_if(value, ~jnp.all(holds), message)
        # `error_if` cannot pass on a value that differs between the devices of a `shard_map`.
        return value * eqx.error_if(jnp.ones((), bool), ~jnp.all(holds), message)
    if not passed:
        raise error(message)
    return value


def as_numbers(value: Any, name: str) -> Tensor:
    """`value` as a finite float64 or complex128 array: NumPy if it is concrete, else JAX.

    Concrete values with no imaginary part become real, which selects the smaller real programs.
    """
    traced = is_traced(value)
    try:
        array = jnp.asarray(value) if traced else np.asarray(value)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must be a rectangular array of numbers: {cause}") from None
    if array.dtype == object and all(map(_is_number, array.ravel())):
        array = np.array([complex(item) for item in array.ravel()]).reshape(array.shape)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, got {type(value).__name__} {value!r:.60}.")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    array = require(array, abs(array) < np.inf, f"{name} must be finite, but holds NaN or inf.")
    if not traced and np.iscomplexobj(array) and not array.imag.any():
        return np.array(array.real)
    return array


def _is_number(value: Any) -> bool:
    """Whether this is a number of any type, such as a fraction or a SymPy expression."""
    if isinstance(value, int):
        return value.bit_length() < 1000
    return isinstance(value, numbers.Number) or getattr(value, "is_number", False) is True


def as_real(value: Any, name: str) -> Tensor:
    """`value` as one finite real number."""
    number = as_numbers(value, name)
    if number.shape != () or number.dtype.kind == "c":
        raise InputError(f"{name} must be one real number, got {value!r:.60}.")
    return number


def as_probability(value: Any, name: str) -> Tensor:
    """`value` as one number in [0, 1]."""
    number = as_real(value, name)
    got = "" if is_traced(number) else f", got {value}"
    return require(number, (number >= 0) & (number <= 1), f"{name} must lie in [0, 1]{got}.")
