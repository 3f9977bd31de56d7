"""Matrices from a table, with their headings and the labels of their rows and columns."""

import re

import numpy as np

from fapure_jax.readers import headings
from fapure_jax.readers.blocks import Block, assemble
from fapure_jax.readers.entry_list import listed_entries
from fapure_jax.readers.margins import with_plain_headings
from fapure_jax.readers.readings import Stored
from fapure_jax.readers.table import Row, Table, counts_up, looks_numeric, used_columns
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

# Rows of data with nothing between them, and the rows of text above them.
Run = tuple[list[Row], list[Row]]
_SERIES = ["", "0"]  # what pandas writes above one column
_BASIS_COLUMN = re.compile(r"(?i)(basis.?)?(state|ket|index|label)|basis")


def parse_matrix_table(table: Table) -> Stored:
    """All the numbers in a table as one array. Each row is a heading, labels or data."""
    if (matrix := listed_entries(table)) is not None:
        return matrix
    table = with_plain_headings(table)
    runs = _with_numbered_headers(_runs(table))
    return assemble([block for run in _unbroken(table, runs) for block in _blocks(table, *run)])


def _runs(table: Table) -> list[Run]:
    is_title = table.title_test()
    runs: list[Run] = []
    above: list[Row] = []
    line = -1
    for row in table.rows:
        if (
            row.commented
            or is_title(row)
            or _names_a_basis(row)
            or (not runs and row.cells == _SERIES)
        ):
            above.append(row)
            continue
        if above or row.line > line + 1:
            runs.append((above, []))
        runs[-1][1].append(row)
        above, line = [], row.line
    if not runs:
        raise InputError("The file holds no rows of numbers.")
    if any(headings.parts_named(_text(row)) == ["imag"] and not row.commented for row in above):
        raise InputError(f"Line {above[0].line} announces a part that has no numbers.")
    return runs


def _with_numbered_headers(runs: list[Run]) -> list[Run]:
    """The runs, with a first row 0,1 as a header if there is one row too many with it."""

    def is_numbering(row: Row) -> bool:
        cells = row.cells[len(row.cells) == 3 and not looks_numeric(row.cells[0]) :]
        return cells in (["0", "1"], ["1", "2"])

    each = all(is_numbering(rows[0]) and len(rows) % 2 and len(rows) > 1 for _, rows in runs)
    count = sum(len(rows) for _, rows in runs)
    if each:
        return [([*above, rows[0]], rows[1:]) for above, rows in runs]
    (above, rows), *rest = runs
    if not (is_numbering(rows[0]) and count % 2 and count > 1):
        return runs
    if len(rows) > 1:
        return [([*above, rows[0]], rows[1:]), *rest]
    return [([*above, rows[0], *rest[0][0]], rest[0][1]), *rest[1:]]


def _unbroken(table: Table, runs: list[Run]) -> list[Run]:
    """The runs, with any matrix that has labels made whole across blank lines and comments."""
    whole = runs[:1]
    for above, rows in runs[1:]:
        header, before = whole[-1]
        first = before[-1].cells[0]
        labelled = (first and not table.is_number(first)) or any(map(_has_labels, header))
        aside = all(row.commented and not headings.parts_named(_text(row)) for row in above)
        if labelled and aside:
            before.extend(rows)
        else:
            whole.append((above, rows))
    return whole


def _has_labels(row: Row) -> bool:
    """Whether a heading is a header, with a label or a part for each column."""
    cells = [cell for cell in row.cells if cell]
    numbered = cells[-2:] in (["0", "1"], ["1", "2"]) and len(cells) < 4 and not row.commented
    return numbered or _names_a_basis(row) or len(headings.parts_named(_text(row))) > 1


def _text(row: Row) -> str:
    return " ".join(filter(None, row.cells))


def _names_a_basis(row: Row) -> bool:
    """Whether a row labels the columns, in a way that no row of a matrix would be written."""
    cells = [cell for cell in row.cells if cell]
    corner = not row.cells[0] or (not looks_numeric(cells[0]) and not _is_basis(cells))
    labels = cells[bool(row.cells[0]) and corner :]
    labels = labels[: len(set(labels))] if set(labels[: len(set(labels))]) == set(labels) else []
    if not _is_basis(labels) or len(cells) % len(labels) > 1:
        return False
    # The entries of a state or a channel are at most 1, and "0,1" may be a row of either.
    return labels != ["0", "1"] and labels != ["1", "0"] and (len(labels) > 2 or labels[0] != "1")


def _is_basis(labels: list[str]) -> bool:
    return headings.basis_order(labels) is not None


def _blocks(table: Table, above: list[Row], rows: list[Row]) -> list[Block]:
    """The matrix in a run of rows; or two, where its real and imaginary parts are side by side."""
    used = used_columns(rows)
    labelled = [k for k in used if _holds_labels(table, above, rows, k, used)]
    columns = [k for k in used if k not in labelled]
    as_count(len(columns), "The matrix size", most=2 * MAX_DIMENSION**2)
    matrix, line = table.numbers(rows, columns), rows[0].line
    row_labels = [row.cell(labelled[0]) for row in rows] if labelled else []
    texts, parts, labels = [], [""] * len(columns), []
    for row in above:
        cells = _over(row, columns, table.spaced)
        if marked := _parts_of_columns(row, cells, columns, table.spaced):
            parts = marked
        elif cells and (_names_a_basis(row) or not headings.parts_named(_text(row))):
            labels = cells
        if not marked:
            texts.append(_text(row))
    if headings.are_paulis(row_labels) or headings.are_paulis(labels):
        texts.insert(0, "Pauli basis")
    blocks = []
    for part in dict.fromkeys(parts):
        mine = [k for k, name in enumerate(parts) if name == part]
        names = [labels[k] for k in mine] if labels else []
        pieces = [
            headings.in_basis_order(matrix[some][:, mine], row_labels[some], names, f"Line {line}")
            for some in _chunks(row_labels, len(rows), len(mine) if names else 0)
        ]
        blocks.append(Block(np.concatenate(pieces), [*texts, part] if part else texts, line))
    return blocks


def _chunks(labels: list[str], count: int, width: int) -> list[slice]:
    """The rows of each matrix, where several stand under one header or repeat their labels."""
    size = len(set(labels)) or width
    size = size if size > 1 and count % size == 0 else count
    return [slice(start, start + size) for start in range(0, count, size)]


def _holds_labels(table: Table, above: list[Row], rows: list[Row], k: int, used: list[int]) -> bool:
    cells = [row.cell(k) for row in rows]
    if not all(cells) or len(used) < 2:
        return False
    if not any(map(looks_numeric, cells)):
        is_note = k == used[-1] and any(row.cell(k) for row in above)
        return len(set(cells)) > 1 or len(cells) == 1 or is_note
    cycle = cells[: len(set(cells))]
    if not (counts_up(cells) or (_is_basis(cycle) and cells == cycle * (len(cells) // len(cycle)))):
        return False
    if not all(cell in ("0", "1") for cell in cells):
        return len(cycle) > 2 or not all(map(table.is_number, cells)) or k == used[0]
    # 0 and 1 are labels only in a first column that is named so, or is surplus under a header.
    named = any(_BASIS_COLUMN.fullmatch(row.cell(k)) and row.cell(used[-1]) for row in above)
    named = named or any(row.cells == _SERIES for row in above)
    return k == used[0] and (named or (len(used) % 2 == 1 and any(map(_has_labels, above))))


def _over(row: Row, columns: list[int], spaced: bool) -> list[str]:
    """A header's cell for each column of numbers, or nothing if it has not one for each."""
    filled = [cell for cell in row.cells if cell]
    aligned = [row.cell(k) for k in columns]
    if all(aligned) and not spaced:
        return aligned
    return filled[-len(columns) :] if len(filled) - len(columns) in (0, 1) else []


def _parts_of_columns(row: Row, cells: list[str], columns: list[int], spaced: bool) -> list[str]:
    """The part that each column holds, if this heading says so."""
    parts = [part for part, _ in headings.split_parts(cells)]
    if cells and all(parts) and 2 * parts.count("imag") == len(parts):
        return parts
    places = [k for k, cell in enumerate(row.cells) if headings.parts_named(cell)]
    named, half = headings.parts_named(" ; ".join(row.cells)), len(columns) // 2
    if spaced or len(columns) % 2 or len(places) != 2 or sorted(named) != ["imag", "real"]:
        return []
    # Each of the two words stands over its half, as a spreadsheet's merged cells do.
    if places[0] <= columns[half - 1] < places[1]:
        return [named[0]] * half + [named[1]] * half
    return []
