"""The one rule for what a file leaves open: list its readings, and see which are valid."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.conventions import READING_LOG
from fapure_jax.quantum.tomography import tolerance_for
from fapure_sdp.errors import InputError
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.tolerances import CPTP_TOLERANCE, NEARLY_VALID, SINGLE_TOLERANCE

# How a reading stands with the file's names and the habits of its format. It is what they say;
# or it is unusual, but worth a warning if it is valid too; or it is a last resort.
EXPECTED, UNUSUAL, LAST_RESORT = range(3)
FIRST, LAST = "stack='first', --stack first", "stack='last', --stack last"
_HEAD_THEM = "head each part with 'Real' or 'Imaginary'"

LOG = logging.getLogger(READING_LOG)


class Stored(NamedTuple):
    """An array, and what its file says about its layout.

    Attributes:
        stack: "first" or "last", if that axis counts the items. "either" in a .mat file, since
            MATLAB counts along the last and Python writes such files too. "rows" for text, where
            matrices stand one under another. `None` for Python's habit of the first.
        heading: Its name, or the text above it.
        parts: "real" and "imag" in their order, if the heading says that it holds both.
        textual: Whether the format has no complex numbers, so that pairs are to be expected.
        left_right: Whether it was a cell array of two columns, here one after the other.
        height: The rows between blank lines, if those do not make square matrices.
    """

    array: Any
    stack: str | None = None
    heading: str = ""
    parts: tuple[str, ...] = ()
    textual: bool = False
    left_right: bool = False
    height: int = 0


class Reading(NamedTuple):
    """One thing that a file may mean.

    Attributes:
        what: It in words.
        miss: How far it is from being valid.
        option: The option that chooses it, if one does.
    """

    value: Any
    what: str
    miss: float = 0.0
    standing: int = EXPECTED
    option: str = ""


class OtherDimension(UserWarning, InputError):
    """A file has a valid reading of another dimension. Where nothing checks that, it is raised."""


def choose(
    readings: Sequence[Reading],
    tolerance: float,
    agree: Callable[[Any, Any], bool],
    warning: Callable[[Any, Any], type[Warning]] = lambda *_: UserWarning,
) -> Reading:
    """The reading that is valid, or else the nearest to it. Two that differ are an error.

    Args:
        tolerance: The miss that is rounding.
        agree: Whether two values mean the same.
        warning: The category of the warning, where an expected value wins over an unusual one.
    """
    likely = [r for r in readings if r.standing < LAST_RESORT or r.miss < NEARLY_VALID]
    readings = likely or readings
    best = min(reading.miss for reading in readings)
    usual = min(readings, key=lambda reading: (reading.standing, reading.miss))
    if not best < FARTHEST:
        return usual
    exact = best <= tolerance
    # Measured data are never exact, so a reading is ruled out only if it is clearly worse.
    limit = tolerance if exact else min(3 * best, best + NEARLY_VALID)
    plausible = usual if not exact and usual.miss < NEARLY_VALID else None
    fitting = [reading for reading in readings if reading.miss <= limit or reading is plausible]
    chosen, *others = sorted(fitting, key=lambda reading: reading.standing)
    weakest = max(chosen.standing, UNUSUAL)
    rivals = [r for r in others if r.standing <= weakest and not agree(chosen.value, r.value)]
    if not rivals:
        return chosen
    first, rest = _offer(chosen), ", or ".join(map(_offer, rivals))
    category = warning(chosen.value, rivals[0].value)
    if rivals[0].standing == chosen.standing or (category is OtherDimension and not exact):
        both = f"it may hold {first}, or {rest}"
        if {chosen.option, rivals[0].option} == {FIRST, LAST}:
            both = f"either its first or its last axis may count the items, so {both}"
        raise InputError(f"The file is ambiguous: {both}.")
    message = f"By the usual reading the file holds {first}, but it may also hold {rest}."
    warnings.warn(message, category, stacklevel=3)
    return chosen


def _offer(reading: Reading) -> str:
    return f"{reading.what} ({reading.option})" if reading.option else reading.what


def rounding_of(array: np.ndarray) -> float:
    """The violation that rounding explains. Nine digits or fewer count as single precision."""
    sample = np.stack([np.real(array), np.imag(array)]).ravel()
    sample = sample[sample != 0][:2000].tolist()
    short = all(float(f"{number:.9g}") == number for number in sample)
    return SINGLE_TOLERANCE if short else max(float(tolerance_for(array)), CPTP_TOLERANCE)


def counted(values: np.ndarray, one: str, several: str) -> str:
    """Such as "2 complex Kraus operators"."""
    kind = "complex" if np.imag(values).any() else "real"
    return f"{len(values):,} {kind} {one if len(values) == 1 else several}"


def layouts(stored: Stored) -> Iterator[Reading]:
    """Each way to take an array as matrices of shape (count, rows, columns)."""
    for array, how, standing, option in _joinings(stored):
        for matrices, where, also, choice in _stackings(array, stored):
            if stored.parts[:1] == ("imag",) and how:
                matrices = 1j * matrices.conj()
            yield Reading(matrices, how + where, 0, max(standing, also), option or choice)


def _joinings(stored: Stored) -> Iterator[tuple[np.ndarray, str, int, str]]:
    """The array as it is, and each way in which it may hold real and imaginary parts."""
    array = stored.array
    if np.imag(array).any() or array.ndim < 2:
        yield array, "", EXPECTED, ""
        return
    array, announced = np.real(array), EXPECTED if stored.parts else LAST_RESORT
    yield array, "", LAST_RESORT if stored.parts else EXPECTED, ""
    if array.ndim > 2 and array.shape[-1] == 2:
        standing = UNUSUAL if array.shape == (2, 2, 2) and not stored.textual else EXPECTED
        standing = announced if stored.stack and array.ndim == 3 else standing
        option = "name the array 'unitary'" if array.shape == (2, 2, 2) else ""
        yield array[..., 0] + 1j * array[..., 1], " in [re, im] pairs", standing, option
    tall = stored.stack == "rows" and array.ndim == 2
    matrices = _squares(array) if tall else array
    for axis, place in ((0, "one after the other"), (-1, "side by side")):
        source = matrices if axis == 0 else array
        if source.shape[axis] % 2 or (axis == 0 and source.ndim < 3):
            continue
        halves = np.split(source, 2, axis)
        alternate = [source.take(range(k, source.shape[axis], 2), axis) for k in (0, 1)]
        for (real, imag), how in ((halves, place), (alternate, "alternating")):
            joined = real + 1j * imag
            joined = joined[0] if joined.ndim == 4 and len(joined) == 1 else joined
            yield joined, f", with real and imaginary parts {how}", announced, _HEAD_THEM
    if array.ndim == 4 and array.shape[1] == 2:
        yield (
            array[:, 0] + 1j * array[:, 1],
            ", each in two parts",
            LAST_RESORT,
            "name the parts 're' and 'im'",
        )


def _stackings(array: np.ndarray, stored: Stored) -> Iterator[tuple[np.ndarray, str, int, str]]:
    stack = stored.stack
    if array.ndim == 2:
        rows, columns = array.shape
        tall = _squares(array)
        yield tall if stack == "rows" else array[None], "", EXPECTED, ""
        if stack != "rows" and len(tall) > 1:
            yield tall, " one under another", LAST_RESORT, ""
        if stored.height and rows % stored.height == 0:
            option = f"dims={columns}x{stored.height}"
            yield array.reshape(-1, stored.height, columns), "", EXPECTED, option
        if columns > rows and columns % rows == 0:
            yield _squares(array.T).mT, " side by side", LAST_RESORT, "write them one under another"
    elif array.ndim == 3:
        if stack != "last":
            yield array, "", EXPECTED, FIRST if stack == "either" else ""
        if stack not in ("first", "rows"):
            standing = EXPECTED if stack else LAST_RESORT
            yield np.moveaxis(array, -1, 0), " along the last axis", standing, LAST


def _squares(array: np.ndarray) -> np.ndarray:
    """A matrix cut into square ones if that is possible, and otherwise whole."""
    rows, columns = array.shape
    return array[None] if rows % columns or columns == 1 else array.reshape(-1, columns, columns)
