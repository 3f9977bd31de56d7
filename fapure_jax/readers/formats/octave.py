"""The text files that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fapure_jax.readers.arithmetic import to_number
from fapure_jax.readers.decode import require_size
from fapure_jax.readers.formats.matlab import cell_name
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_NESTING

_NAME = re.compile(r"(?m)^[#%] name: *(.*)\n(?=[#%] type:)")
_FIELD = re.compile(r"(?m)^[#%] (\w+): *(.*)\n?")
_NUMERIC = re.compile(r"(?!null|legacy)(\w+ )*(matrix|scalar|bool)")
# A variable's name and the text under it.
Entries = Iterator[tuple[str, str]]


def is_octave(text: str) -> bool:
    """Whether a text is in Octave's format."""
    return _NAME.search(text[:10_000]) is not None


def parse(text: str) -> dict[str, np.ndarray]:
    """The arrays, named as `matlab.to_npz` names them. Variables of other types are left out."""
    pieces = _NAME.split(text)[1:]
    entries = zip(pieces[::2], pieces[1::2], strict=True)
    arrays = {}
    # A structure's fields follow it as variables, and count as such.
    for name, body in entries:
        try:
            found = _variable(name, body, entries, 0)
        except (ValueError, LookupError, StopIteration) as cause:
            damaged = InputError(f"The Octave variable {name!r:.60} is damaged.")
            raise (cause if isinstance(cause, InputError) else damaged) from None
        if found is not None and found[0] in arrays:
            raise InputError(f"The name {name!r:.60} appears twice.")
        arrays.update([found] if found else [])
    return arrays


def _variable(name: str, body: str, rest: Entries, depth: int) -> tuple[str, np.ndarray] | None:
    fields, data = dict(_FIELD.findall(body)), _FIELD.sub("", body)
    kind, words = fields["type"].strip(), data.split()
    if kind.endswith("string"):
        return name, np.array([data.strip()])
    if kind != "cell" and not _NUMERIC.fullmatch(kind):
        return None
    count = int(fields.get("ndims", 0))
    sides = words[:count] or [fields.get(k, fields.get("size", 1)) for k in ("rows", "columns")]
    shape = tuple(map(int, sides))
    require_size(16 * math.prod(shape))
    if kind == "cell":
        if depth > MAX_NESTING:
            raise ValueError
        cells = [_variable(*next(rest), rest, depth + 1) for _ in range(math.prod(shape))]
        arrays = [cell[1] for cell in cells if cell]
        if len(arrays) < len(cells) or len({array.shape for array in arrays}) != 1:
            return None
        return cell_name(name, shape), np.stack(arrays)
    numbers = np.array([to_number(word) for word in words[count:]], complex)  # NaN where none is
    array = np.zeros(shape, complex)
    if "sparse" in kind:
        places = np.real(numbers).reshape(-1, 3)[:, :2].astype(int) - 1
        array[*places.T] = numbers[2::3]
    elif "diagonal" in kind:
        np.fill_diagonal(array, numbers.reshape(min(shape)))
    elif "permutation" in kind:  # the row of the 1 in each column, or its column in each row
        array[np.real(numbers).astype(int) - 1, range(len(array))] = 1
        array = array if fields["orient"].strip() == "c" else array.T
    else:
        array = numbers.reshape(shape, order="F" if count else "C")
    return name, array != 0 if re.search("bool|permutation", kind) else array
