"""Checks on plain Python arguments."""

import math
import numbers
import operator
import sys
from typing import Any

import numpy as np

from fapure_sdp.errors import InputError, LimitError, shown

_MOST_AXES = 64  # of a NumPy array


def count_entries(value: object) -> int:
    """The entries of an array or a range, or of lists of them, without making any.

    Nested lists are judged by their first items, as if they were rectangular.
    """
    count = 1
    for _ in range(_MOST_AXES):
        if isinstance(value, range):
            return count * min(max(-((value.start - value.stop) // value.step), 0), 10**30)
        if not (isinstance(value, list | tuple) and value):
            break
        count, value = count * len(value), value[0]
    return count * (value.size if isinstance(value, np.ndarray) else 1)


def as_count(value: Any, name: str, *, least: int = 1, most: float = math.inf) -> int:
    """`value` as a whole number from `least` to the limit `most`."""
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    if count is None or count < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {shown(value)}.")
    if count > most:
        size = f"{count:,}" if count < 10**30 else shown(count)
        raise LimitError(f"{name} is {size}, past the limit of {most:,}.")
    return count


def as_time_limit(value: Any) -> float | None:
    """`value` as a number of seconds, or `None` for no limit."""
    if value is None:
        return None
    if not (_is_real(value) and value > 0):
        raise InputError(f"time_limit must be a positive number of seconds, got {shown(value)}.")
    return float(value) if value < sys.float_info.max else None


def as_tolerance(value: Any) -> float:
    """`value` as a gap between bounds."""
    if not (_is_real(value) and 0 < value < 1 and float(value)):
        raise InputError(f"tol must be a number between 0 and 1, got {shown(value)}.")
    return float(value)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {shown(value)}.")
    return bool(value)
