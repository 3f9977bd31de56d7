"""The numbers of a study file: single values, lists and ranges."""

import math
from typing import Any

import numpy as np

from fapure_jax.conventions import as_choice, canonical
from fapure_jax.readers.arithmetic import to_number
from fapure_jax.readers.numbers import parse_angle, split_degrees
from fapure_jax.studies.axes import require_points
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, unknown_name

_COUNTS = ("copies", "inputs", "outputs")
_RANGE_KEYS = ("start", "stop", "points", "step", "scale")


def by_key(table: dict[str, Any]) -> dict[str, Any]:
    """A table under names in lower case, with underscores between their words."""
    keyed = {}
    for name, value in table.items():
        key = canonical(name).replace("-", "_")
        if key in keyed:
            raise InputError(f"{key} is given twice.")
        keyed[key] = value
    return keyed


def as_number(value: Any, name: str) -> int | float:
    """A number, or text such as "pi/2", "45deg" or "1/3" that spells one."""
    if isinstance(value, str):
        number = parse_angle(value, name)
        return int(value) if value.strip().isdecimal() else number
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{name} must be a finite number, got {value!r:.60}.")
    return value


def as_whole(value: Any, name: str) -> int | float:
    """`as_number`, with 2.0 read as 2."""
    number = as_number(value, name)
    return int(number) if number == int(number) else number


def read_axes(tables: dict[str, Any], names_only: tuple[str, ...]) -> dict[str, Any]:
    """Each axis as a list, or as `{label: text}` for `names_only`. The size is checked first."""
    ranged = [name for name in tables if isinstance(tables[name], dict) and name not in names_only]
    ranges = {name: _Range(name, by_key(tables[name])) for name in ranged}
    for name, value in tables.items():
        if not isinstance(value, list | dict) or not value:
            raise InputError(
                f"The axis {name} must be a list such as [0.1, 0.5], or a range such as "
                f"{{start = 0, stop = 1, points = 11}}. Got {value!r:.60}."
            )
    require_points(math.prod(ranges[n].count if n in ranges else len(tables[n]) for n in tables))
    read = {name: _names if name in names_only else _list for name in tables}
    return {n: ranges[n].values() if n in ranges else read[n](n, tables[n]) for n in tables}


def _names(name: str, value: Any) -> dict[str, str]:
    texts = list(value.values()) if isinstance(value, dict) else value
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"Each value of the axis {name} must be text in quotes.")
    texts = [text.strip() for text in texts]
    labels = [label.strip() for label in value]
    if len(set(labels)) < len(labels):
        raise InputError(f"The axis {name} holds a value twice.")
    return dict(zip(labels, texts, strict=True))


def _list(name: str, values: list[Any]) -> list[Any]:
    def is_word(value: Any) -> bool:
        return isinstance(value, str) and to_number(split_degrees(value)[0]) is None

    if all(map(is_word, values)):
        return [canonical(value) if name == "protocol" else value.strip() for value in values]
    convert = as_whole if name in _COUNTS else as_number
    return [convert(value, f"Each value of the axis {name}") for value in values]


class _Range:
    """From `start` to `stop` inclusive, in a number of `points` or by a `step`."""

    def __init__(self, name: str, table: dict[str, Any]) -> None:
        for key in table:
            if key not in _RANGE_KEYS:
                raise unknown_name(f"key of the range {name}:", key, _RANGE_KEYS)
        self.logarithmic = as_choice(table.get("scale"), "scale", ("linear", "log")) == "log"
        self.whole = name in _COUNTS
        if self.whole and "points" not in table:
            table = {"step": 1} | table
        if not {"start", "stop"} <= table.keys() or ("points" in table) == ("step" in table):
            raise InputError(f"The range {name} needs start, stop, and either points or step.")
        self.start, self.stop = (as_number(table[end], end) for end in ("start", "stop"))
        if self.logarithmic and ("step" in table or min(self.start, self.stop) <= 0):
            raise InputError(f"The logarithmic range {name} needs points, and positive ends.")
        if "points" in table:
            self.count = as_count(as_whole(table["points"], "points"), f"The points of {name}")
            return
        step = as_number(table["step"], "step")
        steps = (self.stop - self.start) / step if step else -1
        if steps < 0:
            raise InputError(f"The step of {name} must lead from start to stop, got {step}.")
        self.count = int(min(steps, 1e18) + 1e-9) + 1
        self.stop = self.start + (self.count - 1) * step

    def values(self) -> list[Any]:
        spaced = np.geomspace if self.logarithmic else np.linspace
        values = spaced(float(self.start), float(self.stop), self.count).tolist()
        if self.whole:
            return list(dict.fromkeys(map(round, values)))
        # Without the rounding error, so that the point at 0.3 is found under 0.3.
        digits = 14 - math.floor(math.log10(max(abs(self.start), abs(self.stop)) or 1))
        return [float(f"{v:.15g}") if self.logarithmic else round(v, digits) + 0.0 for v in values]
