"""Named arrays from .npy, .npz, .mat and JSON files. Nothing is unpickled."""

import difflib
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from fapure_jax.conventions import STACKS, as_choice, canonical
from fapure_jax.readers.decode import decode, parse_json, read_bytes
from fapure_jax.readers.matlab import CELLS, matlab_to_npz
from fapure_jax.readers.numbers import to_number
from fapure_jax.readers.numpy_files import read_npy, read_npz
from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError

# What a file holds, by canonical name. A lone array, or a JSON list, has the name "".
Fields = dict[str, Any]

# A reading that misses by less than this is valid but for rounding or measurement.
_NEARLY_VALID = 0.05
_ROUNDING = 1e-9
_PARTS = (("real", "imag"), ("re", "im"))
_FOREIGN = {
    b"\x89HDF": "This is an HDF5 file. Save the arrays as .npz, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": "This is an Excel workbook. Save the sheet as CSV.",
    b"\x80\x04\x95": "This is a pickle, which is never loaded. Save the arrays with numpy.savez.",
    b"\x80\x05\x95": "This is a pickle, which is never loaded. Save the arrays with numpy.savez.",
    b"\x1f\x8b": "The file is compressed. Unpack it first.",
}


class _Cells(np.ndarray):
    """The entries of a MATLAB cell array, which its first axis counts whatever else is said."""


def load(path: Any) -> tuple[Fields | str, bool]:
    """A file's fields, or its text if it is a table; and whether it is a MATLAB file."""
    data, suffix = read_bytes(path), as_path(path).suffix.lower()
    for start, problem in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(problem)
    if data.startswith(b"\x93NUMPY"):
        return {"": read_npy(data)}, False
    if data.startswith(b"PK\x03\x04"):
        return as_fields(read_npz(data)), False
    if data[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM") or suffix == ".mat":
        variables = {
            name.removesuffix(CELLS): array.view(_Cells) if name.endswith(CELLS) else array
            for name, array in read_npz(matlab_to_npz(data)).items()
        }
        return as_fields(variables), True
    if suffix in (".npy", ".npz"):
        raise InputError(f"The file is damaged, or is not a {suffix} file.")
    text = decode(data)
    if suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        content = parse_json(text)
        return (as_fields(content) if isinstance(content, dict) else {"": content}), False
    return text, False


def as_fields(content: dict[str, Any]) -> Fields:
    """Entries by canonical name, with each pair like `k_real` and `k_imag` joined as `k`."""
    fields = {canonical(key): value for key, value in content.items()}
    if len(fields) < len(content):
        raise InputError("Two names differ only in letter case or spacing.")
    for key in list(fields):
        for real, imag in _PARTS:
            stem = key.removesuffix(real)
            if key.endswith(real) and stem + imag in fields and key in fields:
                parts = [as_array(fields.pop(stem + part), stem + part) for part in (real, imag)]
                if parts[0].shape != parts[1].shape or stem.rstrip("-") in fields:
                    raise InputError(f"{key!r} and {stem + imag!r} do not make one array.")
                fields[stem.rstrip("-")] = parts[0] + 1j * parts[1]
    for key, value in fields.items():
        if re.fullmatch(r"(.*-)?(imag|im)", key) and np.any(as_array(value, key)):
            raise InputError(f"{key!r} is an imaginary part, but there is no real part beside it.")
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


def _rest(fields: Fields, expected: str) -> list[str]:
    """The name of the only array left; or several that differ by a number, in that order."""
    names = [name for name, value in fields.items() if _is_array(value)]
    if len(names) == 1:
        return names
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return [match[0] for match in sorted(filter(None, numbered), key=lambda m: int(m[2]))]
    held = f"holds {', '.join(map(repr, fields)):.200}" if fields else "holds nothing"
    raise InputError(f"Expected an array named {expected}, but the file {held}.")


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > 1 and value.dtype.kind not in "US"
    if isinstance(value, dict):
        return any(canonical(key) in ("real", "re") for key in value)
    return isinstance(value, list)


def as_texts(value: Any, name: str) -> list[str]:
    """A word or a list of words. Whole numbers are written without a point."""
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
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        return np.reshape(_numbers(as_texts(value, where), where), value.shape)
    if isinstance(value, list):
        return [_numbers(item, where) for item in value]
    if isinstance(value, dict):
        fields = as_fields(value)
        if list(fields) in ([""], ["real"], ["re"]):
            return as_array(fields.popitem()[1], where)
    number = to_number(value) if isinstance(value, str) else value
    if number is None or isinstance(number, bool | dict):
        raise InputError(f"{where} must hold numbers, got {value!r:.60}.")
    return number.real if isinstance(value, str) and not number.imag else number


def join_pairs(array: np.ndarray, ndim: int) -> np.ndarray:
    """Read one surplus last axis of length 2 as (real part, imaginary part)."""
    if array.ndim == ndim + 1 and array.shape[-1] == 2 and array.dtype.kind == "f":
        return array[..., 0] + 1j * array[..., 1]
    return array


def take_array(
    fields: Fields, names: Sequence[str], known: Collection[str], stack: str | None, matlab: bool
) -> tuple[str, np.ndarray, str | None]:
    """The array with one of these names, or else the unnamed rest, under the name "".

    A misspelt name among the others is an error, and any other array gets a warning.

    Returns:
        The name, the array, and what is known of the axis that counts its items, for `stacked`.
    """
    stack, found = setting(fields, "stack", STACKS, stack), take(fields, names)
    others = {name: value for name, value in fields.items() if name not in known}
    for name in others:
        closest = difflib.get_close_matches(name, sorted(known), 1, 0.8)
        if closest and not name[-1].isdigit():
            raise InputError(f"Unknown name {name!r:.60}. Did you mean {closest[0]!r}?")
    if found is None:
        rest = _rest(others, " or ".join(map(repr, names[:2])))
        if len(rest) > 1:
            return "", as_array([others[name] for name in rest], ", ".join(rest)), stack
        name, value = rest[0], others[rest[0]]
    else:
        for name, value in others.items():
            if _is_array(value):
                warnings.warn(f"The array {name!r:.60} is not used.", stacklevel=4)
        name, value = found
    if isinstance(value, _Cells):
        stack = "first"
    return name if found else "", as_array(value, name), stack or ("either" if matlab else None)


def stacked(
    array: np.ndarray,
    stack: str | None,
    miss: Callable[[np.ndarray], float],
    agree: Callable[[np.ndarray, np.ndarray], bool],
) -> np.ndarray:
    """The array with the axis that counts its items first.

    Args:
        stack: "first" or "last" if that is known. Otherwise `None`, for Python's habit of the
            first; or "either" for a .mat file, since MATLAB counts along the last and Python
            writes such files too.
        miss: How far a reading is from being valid.
        agree: Whether two readings mean the same.
    """
    first, last = array, np.moveaxis(array, -1, 0)
    if stack in STACKS:
        return first if stack == "first" else last
    misses, matlab = (miss(first), miss(last)), stack == "either"
    allowed = _ROUNDING if matlab and min(misses) < _ROUNDING else _NEARLY_VALID
    first_valid, last_valid = (size < allowed for size in misses)
    if not last_valid or (first_valid and (not matlab or agree(first, last))):
        return first
    if matlab and not first_valid:
        return last
    reason = "either its first or its last axis" if first_valid else "its last axis, not its first,"
    raise InputError(
        f"The array of shape {array.shape} is ambiguous: {reason} may count the items. "
        "Pass stack='first' or stack='last' (--stack)."
    )
