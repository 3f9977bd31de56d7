"""Choose the smallest program for an instance, and write and read its layout."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.families.distillation.around_gate import GateSuperchannels
from fapure_sdp.families.distillation.bell_diagonal import (
    MOST_COPIES,
    BellDiagonal,
    Isotropic,
    equal_weights,
)
from fapure_sdp.families.distillation.ppt_channels import PptChannels
from fapure_sdp.families.distillation.program import Program, shared
from fapure_sdp.families.distillation.rains import Rains
from fapure_sdp.families.distillation.repetition import Repetition, is_bell_diagonal
from fapure_sdp.families.distillation.twirl import can_twirl
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.subalgebras import read_sectors

# Saved results use these names, and those of each program's fields.
_PROGRAMS: dict[str, type[Program]] = {
    "repetition": Repetition,
    "isotropic": Isotropic,
    "bell-diagonal": BellDiagonal,
    "rains": Rains,
    "channels": PptChannels,
    "superchannels": GateSuperchannels,
}


def post_processing(
    instance: Instance, copies: int, probabilistic: bool, ppt_failure: bool
) -> Program:
    """The program of PPT post-processing for a concrete instance. It is not built yet."""
    options = probabilistic, probabilistic and ppt_failure
    if not can_twirl(instance):
        return shared(PptChannels.smallest(instance, copies, *options))
    if not is_bell_diagonal(instance):
        return shared(Rains.smallest(instance, copies, *options))
    if Repetition(copies).holds(instance):
        return Repetition(copies)
    groups = equal_weights(instance)
    if len(groups) > 2 and copies <= MOST_COPIES[len(groups)]:
        return shared(BellDiagonal(copies, *options, groups))
    return shared(Isotropic(copies, *options, three_equal=max(map(len, groups)) >= 3))


def layout_of(program: Program) -> tuple[tuple[str, Any], ...]:
    """The name of a program and its fields, less those that a result already holds."""
    name = next(name for name, kind in _PROGRAMS.items() if kind is type(program))
    fields = [field for field in _fields(type(program)) if field not in _GIVEN]
    return ("program", name), *((field, getattr(program, field)) for field in fields)


_GIVEN = ("copies", "probabilistic")


def from_layout(layout: Mapping[str, Any], copies: int, probabilistic: bool) -> Program:
    """The inverse of `layout_of`, also after a passage through JSON."""
    name = layout.get("program")
    if not isinstance(name, str) or name not in _PROGRAMS:
        raise unknown_name("distributed program", name, _PROGRAMS)
    kind = _PROGRAMS[name]
    given = {**layout, **dict(zip(_GIVEN, (copies, probabilistic), strict=True))}
    values = {field: _read(field, given.get(field)) for field in _fields(kind)}
    return shared(kind(**values))


def _fields(kind: type[Program]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def _read(field: str, value: Any) -> Any:
    if field == "copies":
        return value
    if field in ("sectors", "groups"):
        if (groups := read_sectors(value)) is not None:
            return groups
    elif field in ("paulis", "output_paulis"):
        if isinstance(value, list | tuple) and all(type(name) is str for name in value):
            return tuple(value)
    elif isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"The certificate's layout has no valid {field!r}, got {value!r:.60}.")
