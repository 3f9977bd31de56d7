"""The axes of a study, from the argument `over`."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from fapure_jax.runtime import as_numbers
from fapure_sdp.arguments import as_count, count_entries
from fapure_sdp.errors import InputError, shown
from fapure_sdp.limits import MAX_STUDY_AXES, MAX_STUDY_POINTS

# Axes and outcomes share one Dataset.
_RESERVED = re.compile(
    "fidelity|upper|success_probability|status|message|gain(_lower|_upper)?|verdict|loss|undecided"
    "|pairs_per_output|unsolved|baseline(_upper)?|counts|outcome|sample|rank|format_version"
    "|refined_.*|pre_([ab]_)?(angles?|real|imag|factor)(_[0-9]+)*"
)


class Axis(NamedTuple):
    """Values to try, and the numbers or strings that label them."""

    labels: list[Any]
    values: list[Any]

    def numbers(self, name: str) -> np.ndarray:
        numbers = as_numbers(self.values, f"The axis {name}")
        if numbers.ndim != 1 or numbers.dtype.kind == "c":
            raise InputError(f"The axis {name} must hold real numbers.")
        return numbers


def as_axes(over: Any, samples: int = 1) -> dict[str, Axis]:
    """Checked axes. A grid that is too large is refused before any of it is read."""
    over = {} if over is None else over
    if not isinstance(over, Mapping):
        raise InputError(
            'over must map the names of axes to their values, as in {"survival": [0.1, 0.5]}. '
            f"Got {shown(over)}."
        )
    as_count(len(over), "The number of axes", least=0, most=MAX_STUDY_AXES)
    require_points(samples * math.prod(_length(name, values) for name, values in over.items()))
    return {name: _as_axis(name, values) for name, values in over.items()}


def require_points(count: int) -> None:
    as_count(count, "The number of points in the study", most=MAX_STUDY_POINTS)


def parameters_of(value: Any, name: str, axes: Mapping[str, Axis]) -> tuple[str, ...] | None:
    """The axes that a function takes by name; `None` if `value` is not a function."""
    if isinstance(value, eqx.Module) or not callable(value):
        return None
    parameters = inspect.signature(value).parameters
    variadic = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    for parameter in parameters.values():
        required = parameter.default is parameter.empty and parameter.kind not in variadic
        if required and parameter.name not in axes:
            raise InputError(
                f"The function given as {name} takes {parameter.name!r}, which is not an axis."
            )
    return tuple(axis for axis in axes if axis in parameters)


def _length(name: Any, values: Any) -> int:
    if not isinstance(name, str) or not (name.isidentifier() and name.isascii()):
        raise InputError(f"The name of an axis must be a word such as survival, got {name!r:.60}.")
    if _RESERVED.fullmatch(name):
        raise InputError(f"{name!r} names an outcome of the study, so it cannot name an axis.")
    try:
        length = 0 if isinstance(values, str | bytes | set | frozenset) else len(values)
    except TypeError:
        length = 0
    except OverflowError:  # a range longer than any list
        length = 2**63
    if length == 0:
        raise InputError(f"The axis {name} must be a non-empty list, got {shown(values)}.")
    return length


def _as_axis(name: str, values: Any) -> Axis:
    labels = _as_labels(name, list(values) if isinstance(values, Mapping) else values)
    seen = set()
    for label in labels:
        if label in seen:
            raise InputError(f"The axis {name} holds {label!r:.60} twice.")
        seen.add(label)
    return Axis(labels, list(values.values()) if isinstance(values, Mapping) else labels)


def _as_labels(name: str, labels: Any) -> list[Any]:
    if not isinstance(labels, Sequence):
        labels = np.asarray(labels).tolist()
    if all(isinstance(label, str) for label in labels):
        for label in labels:
            if re.search("[\0\ud800-\udfff]", label):
                raise InputError(f"The label {label!r:.60} of the axis {name} is not text.")
        return [str(label) for label in labels]
    try:
        numbers = np.asarray(labels if count_entries(labels) == len(labels) else None)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf":
        raise InputError(
            f"The axis {name} must be a list of real numbers or of names. For anything else, "
            'give each value a label: {"label": value, ...}.'
        )
    as_numbers(numbers, f"The axis {name}")
    return numbers.tolist()
