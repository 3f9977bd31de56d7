"""A matrix that is listed entry by entry, under a header such as `row,col,re,im`."""

import re

import numpy as np

from fapure_jax.readers.headings import are_paulis, basis_order, in_basis_order, parts_named
from fapure_jax.readers.readings import Stored
from fapure_jax.readers.table import Row, Table, looks_numeric
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

_INDICES = ((r"row(.?index)?", r"col(umn)?(.?index)?"), ("i", "j"), ("m", "n"))


def listed_entries(table: Table) -> Stored | None:
    """The matrix, if the table lists one. Entries that it leaves out are zero."""
    position = next((k for k, row in enumerate(table.rows[:100]) if _indices(row)), None)
    if position is None:
        return None
    header, titles = table.rows[position], table.rows[:position]
    rows = [row for row in table.rows[position + 1 :] if not row.commented]
    if not rows or any(table.count_numbers(row) > 2 for row in titles if not row.commented):
        return None
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(f"Line {row.line} has more cells than the header names.")
    indices = _indices(header)
    columns = [k for k in range(len(header.cells)) if k not in indices]
    columns = [k for k in columns if any(looks_numeric(row.cell(k)) for row in rows)]
    parts = [parts_named(header.cell(k)) for k in columns]
    if sorted(parts) not in ([[]], [["real"]], [["imag"], ["real"]]):
        raise InputError(f"Line {header.line} must name one column of values, or 're' and 'im'.")
    values = table.numbers(rows, columns) @ [1j if part == ["imag"] else 1 for part in parts]
    keys = [[re.sub(r"\.0+$", "", row.cell(k)) for k in indices] for row in rows]
    labels = list(dict.fromkeys(label for key in keys for label in key))
    if basis_order(labels) is None or len(labels) > MAX_DIMENSION**2:
        raise InputError(f"The rows and columns {', '.join(labels):.60} are not a whole basis.")
    matrix, places = np.zeros((len(labels),) * 2, complex), {}
    index = {label: k for k, label in enumerate(labels)}
    for row, key, value in zip(rows, keys, values, strict=True):
        place = index[key[0]], index[key[1]]
        if places.setdefault(place, row.line) != row.line:
            raise InputError(f"Line {row.line} repeats the entry of line {places[place]}.")
        matrix[place] = value
    words = [cell for row in (*titles, header) for cell in row.cells]
    heading = " ".join(words) + " Pauli basis" * are_paulis(labels)
    return Stored(in_basis_order(matrix, labels, labels, f"Line {header.line}"), "rows", heading)


def _indices(header: Row) -> list[int]:
    """The columns that this header names as the row's and the column's index, if it does."""
    for names in _INDICES if 3 <= len(header.cells) <= 6 else ():
        found = [
            [k for k, cell in enumerate(header.cells) if re.fullmatch(name, cell.lower())]
            for name in names
        ]
        if [*map(len, found)] == [1, 1]:
            return [found[0][0], found[1][0]]
    return []
