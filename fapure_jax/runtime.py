"""Double precision, and checks that hold both on concrete values and under tracing."""

import contextlib
import contextvars
import numbers
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.sharding import PartitionSpec, get_abstract_mesh

from fapure_sdp.arguments import as_count, count_entries
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import FapureError, InputError, shown
from fapure_sdp.limits import MAX_ARRAY_ENTRIES, MAX_RANGE_ENTRIES

# The axes of a mesh along which the devices run in step, so that a failed check can stop them all.
FAILING_TOGETHER = contextvars.ContextVar("failing_together", default=frozenset[Hashable]())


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
        if jax.typeof(holds).sharding.mesh.empty:
            return eqx.error_if(value, ~jnp.all(holds), message)
        return value * _true_or_error(~jnp.all(holds), message)
    if not passed:
        raise error(message)
    return value


def _true_or_error(has_failed: jax.Array, message: str) -> jax.Array:
    """`error_if` on a mesh. Each device raises for itself, or the others would wait for ever."""

    def on_device(has_failed: jax.Array) -> jax.Array:
        if axes := tuple(FAILING_TOGETHER.get() & set(get_abstract_mesh().manual_axes)):
            has_failed = jax.lax.psum(has_failed.astype(int), axes) > 0
        return eqx.error_if(jnp.ones((), bool), has_failed, message)

    @custom_vmap
    def check(has_failed: jax.Array) -> jax.Array:
        mesh, whole = jax.typeof(has_failed).sharding.mesh, PartitionSpec()
        # It is refused if no axis is left: then this is one device's code, or a `vmap` follows.
        with contextlib.suppress(ValueError):
            if not mesh.are_all_axes_manual:
                return jax.shard_map(
                    on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False
                )(has_failed)
        return on_device(has_failed)

    check.def_vmap(lambda _, __, batch: (check(batch.any()), False))
    return check(has_failed)


def as_numbers(value: Any, name: str) -> Tensor:
    """`value` as a finite float64 or complex128 array: NumPy if it is concrete, else JAX.

    Concrete values with no imaginary part become real, which selects the smaller real programs.
    """
    most = MAX_RANGE_ENTRIES if isinstance(value, range) else MAX_ARRAY_ENTRIES
    as_count(count_entries(value), f"The size of {name}", least=0, most=most)
    traced = is_traced(value)
    try:
        array = jnp.asarray(value) if traced else np.asarray(value)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must be a rectangular array of numbers: {cause}") from None
    if array.dtype == object and all(map(_is_number, array.ravel())):
        array = np.array([complex(item) for item in array.ravel()]).reshape(array.shape)
    if array.dtype == object and all(isinstance(item, numbers.Number) for item in array.ravel()):
        raise InputError(f"{name} is too large for a floating-point number: {shown(value)}.")
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, got {type(value).__name__} {shown(value)}.")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    array = require(array, abs(array) < np.inf, f"{name} must be finite, but holds NaN or inf.")
    if not traced and np.iscomplexobj(array) and not array.imag.any():
        return np.array(array.real)
    return array


def _is_number(value: Any) -> bool:
    """Whether this is a number of any type, such as a fraction or a SymPy expression."""
    if isinstance(value, numbers.Rational):
        return (int(value.numerator) // int(value.denominator)).bit_length() < 1000
    return isinstance(value, numbers.Number) or getattr(value, "is_number", False) is True


def as_real(value: Any, name: str) -> Tensor:
    """`value` as one finite real number."""
    number = as_numbers(value, name)
    if number.shape != () or number.dtype.kind == "c":
        raise InputError(f"{name} must be one real number, got {shown(value)}.")
    return number


def as_probability(value: Any, name: str) -> Tensor:
    """`value` as one number in [0, 1]."""
    number = as_real(value, name)
    got = "" if is_traced(number) else f", got {value}"
    return require(number, (number >= 0) & (number <= 1), f"{name} must lie in [0, 1]{got}.")
