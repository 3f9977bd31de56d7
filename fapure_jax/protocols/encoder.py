"""An encoder that the user gives, such as an error-correcting code."""

import math
import warnings
from typing import Any

import numpy as np

from fapure_jax.protocols.task import Task
from fapure_jax.quantum import foreign
from fapure_jax.quantum.array_like import as_tensor
from fapure_jax.quantum.channel import Channel, Operation
from fapure_jax.quantum.tomography import tolerance_for
from fapure_jax.runtime import is_traced, require
from fapure_sdp.arrays import Tensor, spectral
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.reach import MOST_CODE_LEVELS, MOST_LEVELS
from fapure_sdp.families.decoding.after_encoder import excess
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.tolerances import CPTP_TOLERANCE


def as_encoder(encoder: Any, tolerance: float | None = None, *, project: bool = False) -> Tensor:
    """Kraus operators (count, out, in), from those, an isometry, codewords in rows, or a map.

    Args:
        tolerance: The violation that is rounding; by default, as their precision suggests.
        project: Take the nearest encoder to one that is slightly off, and warn of the distance.
    """
    if foreign.is_foreign(encoder):
        encoder = _from_foreign(encoder)
    if isinstance(encoder, Operation):
        if is_traced(encoder):
            raise InputError("Under jit, vmap or grad, give the encoder as an array.")
        _require_levels(encoder.dims)
        encoder = encoder.kraus()
    kraus = as_tensor(encoder, "encoder")
    if kraus.ndim == 3 and kraus.shape[-1] == 1:  # codewords as columns
        kraus = kraus[..., 0]
    if kraus.ndim == 2:
        # No isometry has fewer rows than columns, so those are codewords.
        kraus = (kraus.T if len(kraus) < kraus.shape[1] else kraus)[None]
    if kraus.ndim != 3 or 0 in kraus.shape:
        raise InputError(
            "encoder must be codewords, an isometry, or Kraus operators of shape (count, output "
            f"dimension, input dimension), got shape {kraus.shape}."
        )
    _require_levels(kraus.shape[1:])
    rounding, miss = tolerance or tolerance_for(kraus), abs(excess(kraus)).max()
    message = "encoder does not preserve the trace. Codewords must be orthonormal."
    if not is_traced(miss) and miss > rounding:
        if project and miss < FARTHEST:
            return _nearest(kraus)
        message = message.replace(".", f", by {miss:.3g}.", 1)
        if miss < FARTHEST:
            message += " If a file's numbers were rounded, --project takes the nearest encoder."
    kraus = require(kraus, miss <= rounding, message)
    # Each Newton step squares what the tolerance lets through.
    for _ in range(4 if is_traced(rounding) or rounding > CPTP_TOLERANCE else 1):
        kraus = kraus @ (np.eye(kraus.shape[2]) - excess(kraus) / 2)
    return kraus


def _from_foreign(encoder: Any) -> Any:
    """A Qiskit or QuTiP map as a channel. Kets and matrices may be larger than a channel."""
    if isinstance(encoder, list | tuple):
        return [_from_foreign(item) if foreign.package_of(item) else item for item in encoder]
    if foreign.is_map(encoder) and type(encoder).__name__ not in ("Operator", "Statevector"):
        return Channel(encoder)
    return foreign.plain_array(encoder, "encoder", MOST_CODE_LEVELS)


def _nearest(kraus: np.ndarray) -> np.ndarray:
    """The nearest Kraus operators of a channel, in Frobenius norm: the polar factor."""
    gram = excess(kraus) + np.eye(kraus.shape[2])
    if np.linalg.eigvalsh(gram)[0] < 0.5:
        raise InputError("encoder is too far from preserving the trace to be projected.")
    nearest = kraus @ spectral(gram, lambda values: values**-0.5)
    distance = np.linalg.norm(nearest - kraus)
    warnings.warn(
        f"Projected to the nearest encoder, at a distance of {distance:.3g} (Frobenius norm).",
        stacklevel=4,
    )
    return nearest


def copies_of(kraus: Tensor, task: Task, copies: int, inputs: int | None) -> tuple[int, int]:
    """The uses of the noise and the clean copies of an encoder. Any that are given must agree."""
    dims = task.sent, task.dim
    counts = [round(math.log(size, dim)) for size, dim in zip(kraus.shape[1:], dims, strict=True)]
    if (task.sent ** counts[0], task.dim ** counts[1]) != kraus.shape[1:] or 0 in counts:
        into = "such copies" if task.sent == task.dim else f"uses of dimension {task.sent}"
        fits = task.is_haar and task.sent ** counts[0] == kraus.shape[1] and kraus.shape[2] > 1
        raise InputError(
            f"encoder must map copies of dimension {task.dim} to {into}, but takes dimension "
            f"{kraus.shape[2]} to {kraus.shape[1]}."
            + (f' For a code of that many codewords, use "haar:{kraus.shape[2]}".' if fits else "")
        )
    if copies not in (1, counts[0]) or inputs not in (None, counts[1]):
        raise InputError(
            f"This encoder has inputs={counts[1]} and copies={counts[0]}. Leave those out, or "
            "make them agree."
        )
    return counts[0], counts[1]


def _require_levels(dims: tuple[int, ...]) -> None:
    if max(dims) > MOST_CODE_LEVELS or min(dims) > MOST_LEVELS:
        raise LimitError(
            f"encoder may have at most {MOST_CODE_LEVELS} levels on one side, which is 11 qubits, "
            f"and {MOST_LEVELS} on the other, got {max(dims):,} and {min(dims):,}."
        )
