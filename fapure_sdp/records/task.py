"""The task of a saved result, read and checked field by field."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_JOINT_DIMENSION, MAX_PARTS, MAX_STATES
from fapure_sdp.physics.arrangement import (
    AnyOf,
    Arrangement,
    Jointly,
    PerCopy,
    copies_of,
    first_part,
    forms_of,
    map_parts,
    nodes,
    one_copy,
)
from fapure_sdp.physics.bell_gate import target_kets
from fapure_sdp.physics.channels import KINDS
from fapure_sdp.physics.setup import Setup
from fapure_sdp.physics.validity import unphysical
from fapure_sdp.records.fields import Record, field, settings_of
from fapure_sdp.tolerances import NORMALISATION

_ARRANGEMENTS = {kind.name: kind for kind in (PerCopy, Jointly, AnyOf)}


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


def arranged(saved: Any, read: Callable[[Any], Any], outer: bool = True) -> Any:
    """A saved channel or set of states, or an arrangement of them, with `read` applied to each."""
    if not (isinstance(saved, dict) and "arrangement" in saved):
        return read(saved)
    kind = _ARRANGEMENTS.get(field(saved, "arrangement", str))
    listed = field(saved, "parts", list)
    as_count(len(listed), "The length of a saved list", most=1 if kind is Jointly else MAX_PARTS)
    if kind is AnyOf and outer:
        weights = _weights(saved)
        if weights is not None and len(weights) != len(listed):
            raise InputError("The task's any_of has the wrong number of weights.")
        return AnyOf(tuple(arranged(part, read, outer=False) for part in listed), weights)
    if kind is Jointly:
        copies = as_count(field(saved, "copies", int), "The copies of jointly", most=MAX_PARTS)
        return Jointly((read(listed[0]),), copies)
    if kind is not PerCopy:
        raise InputError(f"The task has no valid arrangement: {saved['arrangement']!r:.60}.")
    return PerCopy(tuple(map(read, listed)))


def arrangement_record(value: Any, write: Callable[[Any], Any]) -> Any:
    """The inverse of `arranged`."""
    if not isinstance(value, Arrangement):
        return write(value)
    parts = [arrangement_record(part, write) for part in value.parts]
    return vars(value) | {"arrangement": value.name, "parts": parts}


def setup_of(record: Record) -> Setup:
    """The task, the pre-processing and the objective of a saved result."""
    task, pre = field(record, "task", dict), field(record, "pre", list, None)
    distributed, settings = field(task, "distributed", bool), settings_of(record)
    states, weights = field(task, "states", str, np.ndarray), _weights(task)
    saved = field(task, "noise", list, None) or []
    noise = tuple(arranged(channel, choi_of) for channel in saved)
    before = tuple(arranged(channel, choi_of) for channel in pre) if pre else None
    measured = arranged(field(task, "measured", np.ndarray, dict, None), _density_matrices)
    sides = 0 if measured is not None else 2 if distributed else 1
    if len(noise) != sides or len(before or noise) != sides or any(c is None for c in nodes(noise)):
        raise InputError("The task has the wrong number of channels.")
    if measured is not None and any(part is None for part in nodes([measured])):
        raise InputError("The measured states are not one density matrix for each target.")
    if copies_of([*noise, *(before or ()), measured]) not in (None, settings.copies):
        raise InputError("The task's noise is for another number of copies.")
    sent = tuple(_one_copy(arranged(side, _dims))[0] for side in saved)
    for side, dim in zip(pre or (), sent, strict=False):
        dims = arranged(side, _dims)
        is_other = any(isinstance(node, tuple) and node != (dim, dim) for node in nodes([dims]))
        if is_other or forms_of([dims]) - {"per_copy"}:
            raise InputError("The pre-processing does not fit the task.")
    stated = {"noise": noise, "pre": before, "measured": measured, "wanted": settings.wanted}
    if isinstance(states, str) and states == "haar" and sides == 1 and weights is None:
        return Setup(False, states, sent[0], None, **stated)
    if isinstance(states, str) and states.startswith("haar:"):
        from fapure_sdp.physics.haar import logical_dimension

        dim = logical_dimension(states)
        if sides != 1 or weights is not None or dim is None or dim == sent[0]:
            raise InputError(f"The task is not one of {states!r:.60}.")
        return Setup(False, "haar", dim, None, physical=sent[0], **stated)
    if measured is not None:
        _, size = _one_copy(map_parts(lambda part: part.shape[:2], measured), kept=1)
        sent = (math.isqrt(size if isinstance(states, str) else states.shape[-1]),) * 2
    kets = _kets(target_kets(states, sent) if distributed else states)
    if weights is not None and weights.shape != (len(kets),):
        raise InputError("The task has the wrong number of weights.")
    if measured is not None and (count := len(first_part(measured))) != len(kets):
        raise InputError(f"The task has {count} measured states for {len(kets)} targets.")
    if distributed:
        stated |= {"shares": sent, "placement": field(task, "placement", str) if sides else None}
    setup = Setup(distributed, states, kets.shape[1], weights, **stated)
    received = setup.received if measured is None else one_copy(_size(measured), measured)
    if (math.prod(setup.parties.sent), setup.received) != (setup.dim, received) or (
        measured is None and math.prod(sent) != setup.dim
    ):
        raise InputError("The task's states do not have the dimensions of its noise.")
    return setup


def _size(measured: Any) -> int:
    return first_part(measured).shape[-1]


def _dims(channel: Record | None) -> tuple[int, ...] | None:
    return None if channel is None else tuple(channel["dims"])


def _one_copy(dims: Any, kept: int = 0) -> tuple[int, ...]:
    """The dimensions of one copy, from an arrangement of those of its parts, which must agree.

    The first `kept` of them are counts, which all copies share.
    """
    if isinstance(dims, Jointly):
        whole = dims.parts[0][kept:]
        roots = tuple(one_copy(size, dims) for size in whole)
        if tuple(root ** (dims.copies or 1) for root in roots) != whole:
            raise InputError("The task's joint noise is not on its number of copies.")
        return dims.parts[0][:kept] + roots
    if not isinstance(dims, Arrangement):
        return dims
    found = {_one_copy(part, kept) for part in dims.parts}
    if len(found) > 1:
        raise InputError("The parts of the task's noise have different dimensions.")
    return found.pop()


def _density_matrices(measured: Any) -> np.ndarray | None:
    if measured is None:
        return None
    if not isinstance(measured, np.ndarray) or measured.ndim != 3:
        raise InputError("The measured states are not one density matrix for each target.")
    size = as_count(measured.shape[-1], "The states' dimension", most=MAX_JOINT_DIMENSION)
    if measured.shape[1] != size or any(unphysical(m, (1, size)) for m in measured):
        raise InputError("The measured states are not one density matrix for each target.")
    return measured


def _kets(kets: Any) -> np.ndarray:
    if isinstance(kets, str) or kets.ndim != 2:
        raise InputError("The task's states are not kets.")
    as_count(len(kets), "The number of states", most=MAX_STATES)
    as_count(kets.shape[1], "The states' dimension", least=2, most=MAX_JOINT_DIMENSION)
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
