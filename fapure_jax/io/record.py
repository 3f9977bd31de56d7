"""One saved result, read and checked field by field, and its task rebuilt without JAX."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fapure_jax.quantum.tomography import unphysical
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import dagger, kron, spectral
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES
from fapure_sdp.physics import channels
from fapure_sdp.physics.bell_gate import distributed_instance, target_kets
from fapure_sdp.physics.haar import haar_instance
from fapure_sdp.physics.instance import Instance, global_instance

Record = dict[str, Any]

_ROUNDING = 1e-12


def field(record: Any, name: str, *kinds: type | None) -> Any:
    """A field, which must have one of these types."""
    if not isinstance(record, dict) or name not in record:
        raise InputError(f"The field {name!r} is missing.")
    value = record[name]
    if float in kinds and type(value) is int and abs(value) < 2**53:
        return float(value)
    if (None if value is None else type(value)) not in kinds:
        raise InputError(f"The field {name!r} is not valid: {value!r:.60}.")
    return value


def _exponential_choi(angles: np.ndarray, dim: int) -> np.ndarray:
    generator = np.tensordot(angles, channels.gell_mann(dim), 1)
    return channels.unitary_choi(spectral(generator, lambda values: np.exp(-0.5j * values)))


def _factor_choi(parts: np.ndarray, dim: int) -> np.ndarray:
    """The Choi matrix of a `ChoiChannel`, from the real and imaginary parts of its factor."""
    left, values, right = np.linalg.svd((parts[0] + 1j * parts[1]).reshape(dim, -1), False)
    rows = (left * (values > 1e-12 * values[0])) @ right
    factor = rows.reshape(dim * dim, dim * dim)
    return factor @ dagger(factor) + kron(np.eye(dim) - rows @ dagger(rows), np.eye(dim) / dim)


# By the kind of channel, its Choi matrix from its parameters and its input dimension.
_CHOI: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "choi": lambda matrix, _: matrix,
    "amplitude-damping": lambda survival, _: channels.damping_choi(survival),
    "depolarizing": channels.depolarizing_choi,
    "bit-flip": lambda survival, _: channels.flip_choi(survival, 1),
    "phase-flip": lambda survival, _: channels.flip_choi(survival, 3),
    "pauli": lambda rates, _: channels.pauli_choi(rates),
    "relaxation": lambda rates, _: channels.relaxation_choi(*rates),
    "ry": lambda angle, _: channels.unitary_choi(channels.rotation_y(angle)),
    "unitary": _exponential_choi,
    "channel": _factor_choi,
}


def choi_of(channel: Record | None) -> np.ndarray | None:
    """The Choi matrix of a saved channel, which must be CPTP."""
    if channel is None:
        return None
    kind, parameters = field(channel, "kind", str), field(channel, "parameters", np.ndarray)
    inputs, outputs = (
        as_count(dim, "A channel's dimension", most=MAX_DIMENSION)
        for dim in field(channel, "dims", list)
    )
    if kind not in _CHOI:
        raise InputError(f"This release knows no channel of the kind {kind!r:.60}.")
    choi = _CHOI[kind](parameters, inputs)
    if choi.shape != (inputs * outputs,) * 2 or unphysical(choi, (inputs, outputs)):
        raise InputError(f"The saved {kind} channel is not CPTP.")
    return choi


def instance_of(record: Record, copies: int) -> Instance:
    """The problem that a saved result answers."""
    task, pre = field(record, "task", dict), field(record, "pre", list, None)
    distributed = field(task, "distributed", bool)
    states, weights = field(task, "states", str, np.ndarray), _weights(task)
    noise = [choi_of(channel) for channel in field(task, "noise", list, None) or []]
    before = [choi_of(channel) for channel in pre or [None] * len(noise)]
    measured = field(task, "measured", np.ndarray, None)
    sides = 0 if measured is not None else 2 if distributed else 1
    if len(noise) != sides or len(before) != sides or any(choi is None for choi in noise):
        raise InputError("The task has the wrong number of channels.")
    if isinstance(states, str) and states == "haar" and sides == 1 and weights is None:
        return haar_instance(task["noise"][0]["dims"][0], copies, noise[0], before[0])
    kets = _kets(target_kets(states) if distributed else states)
    if weights is not None and weights.shape != (len(kets),):
        raise InputError("The task has the wrong number of weights.")
    if sides == 2:
        placement = field(task, "placement", str)
        pair: Any = None if pre is None else tuple(before)
        return distributed_instance(states, weights, (noise[0], noise[1]), pair, placement)
    weights = np.full(len(kets), 1 / len(kets)) if weights is None else weights
    if measured is None:
        return global_instance(kets, weights, noise[0], before[0])
    dim = as_count(measured.shape[-1], "The states' dimension", most=MAX_DIMENSION)
    if measured.shape != (len(kets), dim, dim) or any(unphysical(m, (1, dim)) for m in measured):
        raise InputError("The measured states are not one density matrix for each target.")
    return Instance(kets, weights, measured)


def certificate_of(record: Record) -> Certificate:
    """The certificate of a saved result."""
    saved = field(record, "certificate", dict)
    points = field(saved, "points", dict)
    points = {name: field(points, name, np.ndarray) for name in points}
    layout = {name: _hashable(value) for name, value in field(saved, "layout", dict).items()}
    return Certificate(field(saved, "form", str), layout, points)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _kets(kets: Any) -> np.ndarray:
    if isinstance(kets, str) or kets.ndim != 2:
        raise InputError("The task's states are not kets.")
    as_count(len(kets), "The number of states", most=MAX_STATES)
    as_count(kets.shape[1], "The states' dimension", least=2, most=MAX_DIMENSION)
    if not (abs(np.linalg.norm(kets, axis=1) - 1) <= _ROUNDING).all():
        raise InputError("The task's states are not normalised.")
    return kets


def _weights(task: Record) -> np.ndarray | None:
    weights = field(task, "weights", np.ndarray, None)
    if weights is None:
        return None
    valid = weights.dtype == float and weights.ndim == 1 and (weights >= 0).all()
    if not valid or not abs(math.fsum(weights) - 1) <= _ROUNDING:
        raise InputError("The task's weights are not probabilities.")
    return weights
