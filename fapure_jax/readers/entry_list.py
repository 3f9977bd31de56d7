"""A matrix that is listed entry by entry, under a header such as `row,col,re,im`."""

import re

import numpy as np

from fapure_jax.readers.headings import are_paulis, basis_order, in_basis_order, parts_named
from fapure_jax.readers.readings import Stored
from fapure_jax.readers.table import Row, Table
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

_INDICES = re.compile(r"row(.?index)?,col(umn)?(.?index)?|i,j|m,n")


def listed_entries(table: Table) -> Stored | None:
    """The matrix, if the table lists one. Entries that it leaves out are zero."""
    position = next((k for k, row in enumerate(table.rows[:100]) if _is_header(row)), None)
    if position is None:
        return None
    header, titles = table.rows[position], table.rows[:position]
    rows = [row for row in table.rows[position + 1 :] if not row.commented]
    if not rows or any(table.count_numbers(row) > 2 for row in titles if not row.commented):
        return None
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(f"Line {row.line} has more cells than the header names.")
    phases = [1j if parts_named(name) == ["imag"] else 1 for name in header.cells[2:]]
    values = table.numbers(rows, list(range(2, len(header.cells)))) @ phases
    labels = list(dict.fromkeys(row.cells[k] for row in rows for k in (0, 1)))
    if basis_order(labels) is None or len(labels) > MAX_DIMENSION**2:
        raise InputError(f"The rows and columns {', '.join(labels):.60} are not a whole basis.")
    matrix, places = np.zeros((len(labels),) * 2, complex), {}
    index = {label: k for k, label in enumerate(labels)}
    for row, value in zip(rows, values, strict=True):
        place = index[row.cells[0]], index[row.cells[1]]
        if places.setdefault(place, row.line) != row.line:
            raise InputError(f"Line {row.line} repeats the entry of line {places[place]}.")
        matrix[place] = value
    words = [cell for row in (*titles, header) for cell in row.cells]
    heading = " ".join(words) + " Pauli basis" * are_paulis(labels)
    return Stored(in_basis_order(matrix, labels, labels, f"Line {header.line}"), "rows", heading)


def _is_header(row: Row) -> bool:
    parts = sorted(part for name in row.cells[2:] for part in parts_named(name))
    values = len(row.cells) == 3 or (len(row.cells) == 4 and parts == ["imag", "real"])
    return values and _INDICES.fullmatch(",".join(row.cells[:2]).lower()) is not None
