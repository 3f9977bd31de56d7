"""Which of an array's readings are kets, or density matrices."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fapure_jax.quantum.states import pure_ket, state_error
from fapure_jax.readers.readings import (
    FIRST,
    LAST,
    Reading,
    Stored,
    choose,
    counted,
    layouts,
)
from fapure_jax.readers.state_forms import norm_error
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import projector
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES
from fapure_sdp.tolerances import (
    CPTP_TOLERANCE,
    NEARLY_VALID,
    NORMALISATION,
    TYPED_NORM,
    TYPED_TRACE,
)

_PAIRS = " in [re, im] pairs"
_PLURAL = re.compile(r"(states|kets|targets) ")


def density_matrices(stored: Stored) -> Reading:
    """The reading of an array that is nearest to being density matrices."""
    readings = [
        layout._replace(
            what=counted(layout.value, "density matrix", "density matrices") + layout.what,
            miss=state_error(layout.value),
        )
        for layout in layouts(stored)
    ]
    if not readings:
        shape = stored.array.shape
        raise InputError(f"Density matrices must have shape (states, d, d), got {shape}.")
    return choose(readings, TYPED_TRACE, _equal)


def pure_states(stored: Stored) -> Reading | None:
    """The kets of the density matrices in an array, if that is what it holds."""
    if not any(state_error(layout.value) <= TYPED_TRACE for layout in layouts(stored)):
        return None
    found = density_matrices(stored)
    as_count(len(found.value), "The number of states", most=MAX_STATES)
    kets = [pure_ket(matrix, f"State {k}") for k, matrix in enumerate(found.value, 1)]
    return found._replace(value=np.array(kets))


def state_rows(stored: Stored, form: str | None, dim: int | None) -> Reading:
    """One row of numbers for each state, and in words how they were laid out."""
    array, stack = stored.array, stored.stack
    if array.ndim == 3 and 1 in array.shape[1:]:
        array = array.reshape(len(array), -1)
    joined = array.ndim == 3 and array.shape[-1] == 2 and not np.imag(array).any()
    if joined:
        array = array[..., 0] + 1j * array[..., 1]
    if array.ndim not in (1, 2):
        raise InputError(f"States must have shape (states, dimension), got {array.shape}.")
    if array.ndim == 1 or (array.shape[1] == 1 and (len(array) > 1 or dim is None)):
        return Reading(array.reshape(1, -1), "")
    if stack in ("first", "last"):
        return Reading(array, "") if stack == "first" else Reading(array.T, " in columns")
    # Angles have no norm to go by, so only the shape can rule a reading out.
    angles = form in ("angles", "degrees")
    miss = (lambda rows: float(rows.shape[1] != 2)) if angles else norm_error
    rows = Reading(array, "states in rows", miss(array), option=FIRST)
    columns = Reading(array.T, "states in columns", miss(array.T), option=LAST)
    if stack == "either":
        found = choose([rows, columns], CPTP_TOLERANCE, _equal if angles else _same_kets)
        fits = found is columns and found.miss < NEARLY_VALID
        return Reading(array.T, " in columns") if fits else Reading(array, "")
    if rows.miss < NEARLY_VALID:
        return Reading(array, "")
    # Rows need not be normalised, so only the dimension can rule them out.
    possible = dim in (None, array.shape[1]) or angles
    for other in _other_layouts(array, columns, form, dim):
        paired = other.what == _PAIRS
        if paired and (joined or _PLURAL.match(stored.heading)):
            continue
        if not possible or (paired and (stored.textual or len(array) > 2)):
            return other
        if other.what != " in columns":
            raise InputError(
                f"The file is ambiguous: it may hold {len(array)} kets that are not normalised "
                f"(stack='first', --stack first), or one ket{other.what} (name the columns "
                f"{'re,im' if paired else 'basis,amplitude'})."
            )
        if stack != "rows":
            raise InputError(
                f"The array of shape {array.shape} is ambiguous: its last axis, not its first, "
                "may count the items. Pass stack='first' or stack='last' (--stack)."
            )
    return Reading(array, "")


def _other_layouts(
    array: np.ndarray, columns: Reading, form: str | None, dim: int | None
) -> Iterator[Reading]:
    """The layouts in which all the states are normalised, though the rows are not."""
    pairs = array.shape[1] == 2 and not np.imag(array).any() and form in (None, "amplitudes")
    if pairs and dim in (None, len(array)) and abs(np.linalg.norm(array) - 1) <= TYPED_NORM:
        yield Reading((array[:, 0] + 1j * array[:, 1])[None], _PAIRS)
    numbered = any((array[:, 0] == np.arange(len(array)) + start).all() for start in (0, 1))
    rest = array[:, 1:]
    if numbered and form is None and rest.shape[1] == 1 < len(rest) and dim in (None, len(rest)):
        if norm_error(rest.T) <= TYPED_NORM:
            yield Reading(rest.T, " beside the numbers of its basis states")
    elif numbered and rest.shape[1] > 1 and norm_error(rest) <= TYPED_NORM:
        return  # The first column may be an index, which only a header can settle.
    if columns.miss < NEARLY_VALID and (dim in (None, len(array)) or len(array) == 3 or form):
        yield Reading(array.T, " in columns")


def _equal(left: np.ndarray, right: np.ndarray) -> bool:
    return left.shape == right.shape and np.allclose(left, right, rtol=0, atol=NORMALISATION)


def _same_kets(left: np.ndarray, right: np.ndarray) -> bool:
    small = left.shape == right.shape and math.prod(left.shape) <= MAX_DIMENSION**2
    return small and _equal(projector(left), projector(right))
