"""Users' matrices of any type as plain arrays, and the precision that they came in."""

from typing import Any

import jax
import numpy as np

from fapure_jax.quantum import foreign
from fapure_jax.runtime import as_numbers, is_traced
from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_DIMENSION, MAX_NESTING, MAX_STATES


def as_tensor(value: Any, name: str) -> Tensor:
    """`as_numbers`, also for sparse, SymPy, PyTorch, Qiskit and QuTiP objects and lists of them."""
    return as_numbers(_plain(value, name, 0), name)


def _plain(value: Any, name: str, depth: int) -> Any:
    if isinstance(value, int | float | complex | str) or depth > MAX_NESTING:
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, name, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value
    if foreign.package_of(value):
        return foreign.plain_array(value, name)
    if hasattr(value, "todense"):
        if np.prod(value.shape, dtype=float) > MAX_STATES * MAX_DIMENSION:
            raise LimitError(f"{name} has shape {value.shape}, past the limit on dimensions.")
        return value.todense()
    if hasattr(value, "resolve_conj"):  # PyTorch
        return value.detach().cpu().resolve_conj().numpy()
    if symbols := getattr(value, "free_symbols", None):
        names = ", ".join(sorted(map(str, symbols)))
        raise InputError(f"{name} must hold numbers, but depends on {names:.60}. Substitute first.")
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value), name, depth + 1)
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), name, depth + 1)
    return value


def came_in_single_precision(array: Tensor) -> Tensor:
    """Whether an entry was rounded to single precision, whatever its type has become since.

    Such an entry fits in 24 bits, as one double in 5·10⁸ does, but unlike 1 or 0.75 not in 12.
    """
    array = jax.lax.stop_gradient(array) if is_traced(array) else array
    xp = namespace(array)
    parts = xp.stack([array.real, array.imag]) if array.dtype.kind == "c" else array.real
    mantissas = xp.frexp(parts)[0]
    return ((mantissas * 2**24 % 1 == 0) & (mantissas * 2**12 % 1 != 0)).any()
