"""The fields of one saved result, each read with its type checked."""

from typing import Any

import numpy as np

from fapure_sdp.arguments import as_count, as_tolerance
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Certificate
from fapure_sdp.families.layouts import hashable
from fapure_sdp.families.options import OPTIONS, Settings, as_options
from fapure_sdp.limits import MAX_COPIES

Record = dict[str, Any]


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


def settings_of(record: Record) -> Settings:
    """The settings of a saved result. An option that it leaves out is at its default."""
    saved = field(record, "settings", dict)
    if unknown := saved.keys() - vars(Settings("")).keys():
        raise InputError(f"This release knows no setting {min(unknown)!r:.60}. Upgrade fapure.")
    return Settings(
        field(saved, "protocol", str),
        as_count(field(saved, "copies", int), "copies", most=MAX_COPIES),
        as_tolerance(field(saved, "tol", float)),
        field(saved, "solver", str),
        **as_options({name: saved[name] for name in OPTIONS if name in saved}),
    )


def certificate_of(record: Record) -> Certificate:
    """The certificate of a saved result."""
    saved = field(record, "certificate", dict)
    points = field(saved, "points", dict)
    points = {name: field(points, name, np.ndarray) for name in points}
    layout = {name: hashable(value) for name, value in field(saved, "layout", dict).items()}
    return Certificate(field(saved, "form", str), layout, points)
