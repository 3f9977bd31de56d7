"""Checks on plain Python arguments."""

import math
import numbers
import operator
from typing import Any

import numpy as np

from fapure_sdp.errors import InputError, LimitError


def as_count(value: Any, name: str, *, least: int = 1, most: float = math.inf) -> int:
    """`value` as a whole number from `least` to the limit `most`."""
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    if count is None or count < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r:.60}.")
    if count > most:
        raise LimitError(f"{name} is {count:,}, past the limit of {most:,}.")
    return count


def as_time_limit(value: Any) -> float | None:
    """`value` as a number of seconds, or `None` for no limit."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"time_limit must be a positive number of seconds, got {value!r:.60}.")
    return float(value)


def as_tolerance(value: Any) -> float:
    """`value` as a gap between bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"tol must be a number between 0 and 1, got {value!r:.60}.")
    return float(value)


def as_flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r:.60}.")
    return bool(value)
