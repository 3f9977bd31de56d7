"""A file's fields: their names, the conventions that they state, and their numbers."""

import difflib
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fapure_jax.conventions import STACKS, as_choice, canonical
from fapure_jax.readers.arithmetic import to_number
from fapure_jax.readers.headings import are_paulis, in_basis_order, split_parts
from fapure_jax.readers.readings import Stored
from fapure_sdp.errors import InputError

# What a file holds, by canonical name. A lone array, or a JSON list, has the name "".
Fields = dict[str, Any]
# Descriptions that no reader needs.
_NOTES = ("shape", "format")


def as_fields(content: dict[str, Any]) -> Fields:
    """Entries by canonical name, with each pair like `k_real` and `k_imag` joined as `k`."""
    fields = {canonical(key): value for key, value in content.items()}
    if len(fields) < len(content):
        raise InputError("Two names differ only in letter case or spacing.")
    marks = dict(zip(fields, split_parts(list(content)), strict=True))
    reals = {stem: key for key, (part, stem) in marks.items() if part == "real"}
    for key, (part, stem) in marks.items():
        if part != "imag" or not _is_numeric(fields[key]):
            continue
        if stem not in reals or reals[stem] not in fields:
            if np.any(as_array(fields.pop(key), key)):
                raise InputError(
                    f"{key!r} is an imaginary part, but there is no real part beside it."
                )
            continue
        stored = fields[reals[stem]]
        real, imag = (as_array(fields.pop(name), name) for name in (reals[stem], key))
        if real.shape != imag.shape or stem in fields:
            raise InputError(f"{reals[stem]!r} and {key!r} do not make one array.")
        array = real + 1j * imag
        fields[stem] = stored._replace(array=array) if isinstance(stored, Stored) else array
    return fields


def take(fields: Fields, names: Collection[str]) -> tuple[str, Any] | None:
    """Remove and return the one field that has any of these names."""
    found = [name for name in fields if name in names]
    if len(found) > 1:
        raise InputError(f"The file holds both {found[0]!r} and {found[1]!r}. Keep one.")
    return (found[0], fields.pop(found[0])) if found else None


def setting(fields: Fields, name: str, choices: Sequence[str], given: str | None) -> str | None:
    """A convention that the file states or the caller gives. The two must not conflict."""
    if name not in fields:
        return given
    stated = as_choice(" ".join(as_texts(fields.pop(name), name))[:60], name, choices)
    if given and stated and given != stated:
        raise InputError(f"The file says that its {name} is {stated!r}, but {given!r} was given.")
    return stated or given


def _series(names: Sequence[str]) -> list[str]:
    """One name; or several that differ by a number, in that order; or else nothing."""
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return [match[0] for match in sorted(filter(None, numbered), key=lambda m: int(m[2]))]
    return list(names) if len(names) == 1 else []


def _bare(value: Any) -> Any:
    return value.array if isinstance(value, Stored) else value


def _is_numeric(value: Any) -> bool:
    """Whether a value starts with a number, and so is no text, flag or description."""
    value = _bare(value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind not in "US"
    if isinstance(value, list):
        return not value or (isinstance(value[0], dict) or _is_numeric(value[0]))
    if isinstance(value, dict):
        return any(part == "real" and not stem for part, stem in split_parts(list(value)))
    return to_number(value) is not None if isinstance(value, str) else value is not None


def _is_array(value: Any) -> bool:
    value = _bare(value)
    several = value.size > 1 if isinstance(value, np.ndarray) else isinstance(value, list | dict)
    return several and _is_numeric(value)


def _is_matrix(value: Any) -> bool:
    value = _bare(value)
    if isinstance(value, np.ndarray):
        return value.squeeze().ndim > 1
    return isinstance(value, list) and any(isinstance(item, list) for item in value)


def as_texts(value: Any, name: str) -> list[str]:
    """A word or a list of words. Whole numbers are written without a point."""
    value = _bare(value)
    try:
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
    except (ValueError, SystemError):
        raise InputError(f"{name!r} is damaged text.") from None
    texts = []
    for item in items if isinstance(items, list) else [items]:
        if isinstance(item, list | dict):
            raise InputError(f"{name!r} must be text, or a list of texts.")
        if isinstance(item, float) and item.is_integer():
            item = int(item)
        if isinstance(item, bytes):
            item = item.decode(errors="replace")
        texts.append("" if item is None else str(item).strip())
    return texts


def as_array(value: Any, name: str) -> np.ndarray:
    """Finite numbers, from an array or from JSON, where "1+2j" and {"re", "im"} are complex."""
    where = repr(name) if name else "The array"
    try:
        array = np.asarray(_numbers(value, where))
        with np.errstate(all="ignore"):
            array = array.astype(complex if array.dtype.kind == "c" else float)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{where} must be a rectangular array of numbers.") from None
    if array.size == 0:
        raise InputError(f"{where} is empty.")
    # Squares of larger numbers would overflow; no amplitude or weight is near that.
    if not (abs(array) < 1e100).all():
        raise InputError(f"{where} must be finite, but holds NaN, inf or a number past 1e100.")
    return array


def _numbers(value: Any, where: str) -> Any:
    value = _bare(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        return np.reshape(_numbers(as_texts(value, where), where), value.shape)
    if isinstance(value, list):
        return [_numbers(item, where) for item in value]
    if isinstance(value, dict):
        fields = as_fields(value)
        if len(fields) == 1 and not split_parts(list(fields))[0][1]:
            return as_array(fields.popitem()[1], where)
        numeric = [item for item in fields.values() if _is_numeric(item)]
        if len(numeric) == 1 and _is_matrix(numeric[0]):  # as in {"name": "K0", "matrix": …}
            return _numbers(numeric[0], where)
        if len(fields) > 1 and _series(list(fields)):
            return [_numbers(fields[name], where) for name in _series(list(fields))]
    number = to_number(value) if isinstance(value, str) else value
    if number is None or isinstance(number, bool | dict):
        raise InputError(f"{where} must hold numbers, got {value!r:.60}.")
    return number.real if isinstance(value, str) and not number.imag else number


def take_array(
    fields: Fields, names: Sequence[str], known: Collection[str], stack: str | None
) -> tuple[str, Stored]:
    """The array with one of these names; or else the only other one, or series, under the name "".

    A misspelt name among the others is an error, and any other array gets a warning.
    """
    stack, found = setting(fields, "stack", STACKS, stack), take(fields, names)
    others = {name: value for name, value in fields.items() if name not in {*known, *_NOTES}}
    held = [name for name, value in others.items() if _is_array(value)]
    for name in others:
        closest = difflib.get_close_matches(name, sorted(known), 1, 0.8)
        if closest and not name[-1].isdigit() and not re.search(rf"\b{closest[0]}\b", name):
            raise InputError(f"Unknown name {name!r:.60}. Did you mean {closest[0]!r}?")
    groups = [value for value in others.values() if isinstance(value, dict)]
    if found is None and not held and len(groups) == 1:  # as in {"channel": {"kraus": …}}
        return take_array(as_fields(groups[0]), names, known, stack)
    series = [] if found else _series(held) or _series([n for n in held if _is_matrix(others[n])])
    if found is not None:
        name, value = found
    elif series:
        name, value = series[0], others[series[0]]
        if len(series) > 1:
            name, value = ", ".join(series), [others[name] for name in series]
            value = Stored(as_array(value, name), "first")
    else:
        expected = " or ".join(map(repr, names[:2]))
        holds = f"{', '.join(map(repr, fields)):.200}" if fields else "nothing"
        raise InputError(f"Expected an array named {expected}, but the file holds {holds}.")
    for unused in (other for other in held if other not in series):
        warnings.warn(f"The array {unused!r:.60} is not used.", stacklevel=4)
    stored = value if isinstance(value, Stored) else Stored(value, textual=isinstance(value, list))
    array, heading = as_array(stored.array, name), f"{name} {stored.heading}"
    if "basis" in fields and array.ndim > 1 and isinstance(fields["basis"], list | np.ndarray):
        labels = as_texts(fields["basis"], "basis")
        if len(labels) == array.shape[-1] == array.shape[-2]:
            array = in_basis_order(array, labels, labels, "In 'basis'")
            heading += " Pauli basis" * are_paulis(labels)
    # An option speaks of arrays, not of a list of cells or of names.
    stack = stored.stack if stored.stack == "first" else stack or stored.stack
    if stored.stack == "rows" and array.ndim == 2 and stack == "first":
        stack = "rows"
    return name if found else "", stored._replace(array=array, stack=stack, heading=heading)
