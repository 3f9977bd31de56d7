"""Headings that stand beside a table's numbers, or look like numbers, as rows of text."""

import itertools

from fapure_jax.readers.headings import parts_named
from fapure_jax.readers.table import Row, Table, looks_numeric, used_columns


def with_plain_headings(table: Table) -> Table:
    """The table with no margin at its left, and with every heading on a row of its own."""
    # Empty columns at the left would look like a header's empty corner.
    margin = min(used_columns(table.rows), default=0)
    table = table._replace(rows=[row._replace(cells=row.cells[margin:]) for row in table.rows])
    return _without_size(_without_tags(_without_tags(table)))


def _data(table: Table) -> list[Row]:
    is_title = table.title_test()
    return [
        row
        for row in table.rows
        if not row.commented and (not is_title(row) or sum(map(looks_numeric, row.cells)) > 1)
    ]


def has_tags(table: Table) -> bool:
    """Whether the first column says which rows are real parts and which imaginary."""
    parts = {tuple(parts_named(row.cell(0))) for row in _data(table) if row.cell(0)}
    return parts == {("real",), ("imag",)}


def _without_tags(table: Table) -> Table:
    """A first column that names each row's part or its matrix, turned into headings."""
    data = _data(table)
    tags = [row.cell(0) for row in data]
    repeats = any(tag and tag == below for tag, below in itertools.pairwise(tags))
    if any(map(looks_numeric, tags)) or not (repeats or has_tags(table)):
        return table
    lines, rows, last = {row.line for row in data}, [], ""
    for row in table.rows:
        if row.line in lines and len(row.cells) > 1:
            if row.cells[0] not in ("", last):
                last = row.cells[0]
                rows.append(Row(row.line, [last]))
            rows.append(row._replace(cells=row.cells[1:]))
        else:
            is_header = len(row.cells) == len(data[0].cells)
            rows.append(row._replace(cells=row.cells[is_header:]))
    return table._replace(rows=rows)


def _without_size(table: Table) -> Table:
    """The table less a first row that counts the rows and columns below, as C++ libraries write."""
    data = _data(table)
    if len(data) > 2 and data[0].cells == [str(len(data) - 1), str(len(data[1].cells))]:
        return table._replace(rows=[row for row in table.rows if row is not data[0]])
    return table
