"""The values of options: numbers, flags, angles and times, as people type them."""

import math
import re

from fapure_jax.readers.arithmetic import SPELLINGS, to_number
from fapure_sdp.errors import InputError

DEGREES = re.compile(r"(?i)(°|º|deg(rees?)?)$")
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}


def parse_real(text: str, name: str) -> float:
    """`text` as a finite real number, or an error that says what `name` must be."""
    value = to_number(text)
    if value is None or value.imag or not math.isfinite(value.real):
        raise InputError(f"{name} must be a finite real number, got {text!r:.60}.")
    return value.real


def parse_whole(text: str, name: str) -> int:
    """`text` as a whole number."""
    value = to_number(text)
    if value is None or value.imag or not value.real.is_integer():
        raise InputError(f"{name} must be a whole number, got {text!r:.60}.")
    return int(value.real)


def parse_flag(value: object, name: str) -> bool:
    """A boolean, or "true", "yes", "false" or "no" in any letter case."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "false", "no"):
        raise InputError(f"{name} must be true or false, got {value!r:.60}.")
    return word in ("true", "yes")


def split_degrees(text: str) -> tuple[str, bool]:
    """An angle without its unit, and whether that was degrees."""
    return DEGREES.sub("", text.strip()), DEGREES.search(text.strip()) is not None


def parse_angle(text: str, name: str) -> float:
    """An angle in radians, from `0.4`, `pi/4` or `45deg`."""
    bare, degrees = split_degrees(text)
    return parse_real(bare, name) * (math.pi / 180 if degrees else 1)


def parse_times(texts: dict[str, str]) -> dict[str, float]:
    """Times in one unit, from values that all have a unit (`50us`) or all have none."""
    times, units = {}, set()
    for name, text in texts.items():
        text = text.strip().lower().translate(SPELLINGS)
        if text in ("inf", "infinity", "∞"):
            times[name] = math.inf
            continue
        unit = next((unit for unit in _SECONDS if text.endswith(unit)), "")
        times[name] = parse_real(text.removesuffix(unit), name) * _SECONDS.get(unit, 1.0)
        units.add(bool(unit))
    if len(units) > 1:
        raise InputError(f"Give a unit (ns, us, ms, s) to all of {', '.join(texts)}, or to none.")
    return times
