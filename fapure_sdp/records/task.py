"""The task of a saved result, read and checked field by field."""

import math
from typing import Any

import numpy as np

from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES
from fapure_sdp.physics.bell_gate import target_kets
from fapure_sdp.physics.channels import KINDS
from fapure_sdp.physics.setup import Setup
from fapure_sdp.physics.validity import unphysical
from fapure_sdp.records.fields import Record, field
from fapure_sdp.tolerances import NORMALISATION


def choi_of(channel: Record | None) -> np.ndarray | None:
    """The Choi matrix of a saved channel, which must be CPTP."""
    if channel is None:
        return None
    kind, parameters = field(channel, "kind", str), field(channel, "parameters", np.ndarray)
    inputs, outputs = (
        as_count(dim, "A channel's dimension", most=MAX_DIMENSION)
        for dim in field(channel, "dims", list)
    )
    if kind not in KINDS:
        raise InputError(f"This release knows no channel of the kind {kind!r:.60}.")
    choi = KINDS[kind].choi(parameters, inputs)
    if choi.shape != (inputs * outputs,) * 2 or unphysical(choi, (inputs, outputs)):
        raise InputError(f"The saved {kind} channel is not CPTP.")
    return choi


def setup_of(record: Record) -> Setup:
    """The task and the pre-processing of a saved result."""
    task, pre = field(record, "task", dict), field(record, "pre", list, None)
    distributed = field(task, "distributed", bool)
    states, weights = field(task, "states", str, np.ndarray), _weights(task)
    noise = tuple(choi_of(channel) for channel in field(task, "noise", list, None) or [])
    before = tuple(choi_of(channel) for channel in pre) if pre else None
    measured = field(task, "measured", np.ndarray, None)
    sides = 0 if measured is not None else 2 if distributed else 1
    if len(noise) != sides or len(before or noise) != sides or any(c is None for c in noise):
        raise InputError("The task has the wrong number of channels.")
    if isinstance(states, str) and states == "haar" and sides == 1 and weights is None:
        return Setup(False, states, task["noise"][0]["dims"][0], None, noise, before, None)
    count, dim = _kets(target_kets(states) if distributed else states).shape
    if weights is not None and weights.shape != (count,):
        raise InputError("The task has the wrong number of weights.")
    if measured is not None:
        size = as_count(measured.shape[-1], "The states' dimension", most=MAX_DIMENSION)
        if measured.shape != (count, size, size) or any(unphysical(m, (1, size)) for m in measured):
            raise InputError("The measured states are not one density matrix for each target.")
    placement = field(task, "placement", str) if sides == 2 else None
    setup = Setup(distributed, states, dim, weights, noise, before, measured, placement)
    if distributed and (dim, setup.received) != (4, 4):
        raise InputError("A distributed task needs states of two qubits.")
    return setup


def _kets(kets: Any) -> np.ndarray:
    if isinstance(kets, str) or kets.ndim != 2:
        raise InputError("The task's states are not kets.")
    as_count(len(kets), "The number of states", most=MAX_STATES)
    as_count(kets.shape[1], "The states' dimension", least=2, most=MAX_DIMENSION)
    if not (abs(np.linalg.norm(kets, axis=1) - 1) <= NORMALISATION).all():
        raise InputError("The task's states are not normalised.")
    return kets


def _weights(task: Record) -> np.ndarray | None:
    weights = field(task, "weights", np.ndarray, None)
    if weights is None:
        return None
    valid = weights.dtype == float and weights.ndim == 1 and (weights >= 0).all()
    if not valid or not abs(math.fsum(weights) - 1) <= NORMALISATION:
        raise InputError("The task's weights are not probabilities.")
    return weights
