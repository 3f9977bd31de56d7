"""A table as blocks. Each row is words or data, and each column of data is labels or numbers."""

import re
from itertools import pairwise, zip_longest

import numpy as np

from fapure_jax.readers.formats import table
from fapure_jax.readers.formats.block import Block, Labels, Words, parts_named
from fapure_jax.readers.formats.table import Row, is_number, looks_numeric, numbers_in, used_columns
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

# What the headers of tables call their columns of labels, of weights and of values.
LABEL_COLUMN = re.compile(
    r"(?i)(basis|state)?.?(label|name)s?|(basis.?)?(state|ket|index)|basis|id|idx|n[or]\.?|"
    r"num(ber)?|unnamed\W*\d*"
)
WEIGHT_COLUMN = re.compile(r"(?i)weights?|wt?|p|probs?|probabilit(y|ies)|priors?|counts?|frequency")
_VALUE_COLUMN = re.compile(r"(?i)amp|coef|value|re\b|x$")
_INDICES = ((r"row(.?index)?", r"col(umn)?(.?index)?"), ("i", "j"), ("m", "n"))


def table_blocks(text: str) -> list[Block]:
    """A block for each run of rows that no words interrupt, and one for the words at the end."""
    (rows, spaced), lines = table.split_table(text), text.split("\n")
    # Empty columns at the left would look like a header's empty corner.
    if margin := min(used_columns(rows), default=0):
        rows = [row._replace(cells=row.cells[margin:]) for row in rows]

    def words(row: Row, over: Labels = ()) -> Words:
        return Words(lines[row.line - 1].replace('"', "").strip("#%/,; \t"), over, row)

    if listed := _listed_entries(rows):
        return [listed[0]._replace(words=(*map(words, listed[1]), *listed[0].words))]
    *runs, (below, _) = _runs(rows, spaced)
    if not runs:
        raise InputError("The file holds no rows of numbers.")
    blocks, source = [], "spaced" if spaced else "table"
    for above, data in runs:
        used, headers = used_columns(data), [*runs[0][0][-10:], *above]
        columns = [k for k in used if not _holds_labels(headers, data, k, used, spaced)] or used
        as_count(len(columns), "The matrix size", most=2 * MAX_DIMENSION**2)
        margins = tuple(tuple(row.cell(k) for row in data) for k in used if k not in columns)
        if any(re.fullmatch(r"(?i)(totals?|sum|mean|average):?", cells[-1]) for cells in margins):
            raise InputError(f"Line {data[-1].line} is a row of totals. Remove it.")
        told = tuple(words(row, _over(row, columns, spaced)) for row in above)
        # With no labels under its empty corner, ",0" was no header: a number is missing.
        gap = [r for r in above[-1:] if not (margins or r.commented) and r.cells == ["", "0"]]
        array = numbers_in([*gap, *data], columns)
        blocks.append(Block(array, source, "", told, margins, data[0].line, data))
    return [*blocks, Block(np.empty(0), source, words=tuple(map(words, below)))]


def _runs(rows: list[Row], spaced: bool) -> list[tuple[list[Row], list[Row]]]:
    """Each run of rows of data, after the rows of words above it. The last has no data."""
    is_title, top = table.title_test(rows, spaced), _end_of_title(rows[: table.LONGEST_TITLE])
    runs: list[tuple[list[Row], list[Row]]] = [([], [])]
    for row, below in zip_longest(rows, rows[1:]):
        above, data = runs[-1]
        # Under a header, or right under data, ",0,1" or "one,0,1" is data too.
        headed = any(len([*filter(None, r.cells)]) == len(row.cells) for r in above[-1:])
        may_head = not headed and not (data and row.cells[0] and data[-1].line == row.line - 1)
        if row.commented or row.line < top or is_title(row) or _is_header(row, below, may_head):
            runs += [([], [])] if data else []
            runs[-1][0].append(row)
        elif not data and len(runs) > 1 and _interrupts(above, runs[-2][1]):
            runs[-2:] = [([*runs[-2][0], *above], [*runs[-2][1], row])]
        else:
            data.append(row)
    data = runs[0][1]
    if len(data) > 2 and data[0].cells == [str(len(data) - 1), str(len(data[1].cells))]:
        del data[0]  # It counts the rows and columns, as C++ libraries do.
    return [*runs, ([], [])] if runs[-1][1] else runs


def _end_of_title(rows: list[Row]) -> int:
    """The line of a header with a word for each cell below, if all above it has fewer numbers."""
    most = 1
    for row, below in pairwise(row for row in rows if not row.commented):
        count, under = (sum(map(looks_numeric, one.cells)) for one in (row, below))
        if not count and len([*filter(None, row.cells)]) == len(below.cells) and under > most:
            return row.line
        most = max(most, count if count < len(row.cells) else 2**30)
    return 0


def _interrupts(words: list[Row], data: list[Row]) -> bool:
    """Whether these words are comments in the middle of a matrix that has labels."""
    aside = all(row.commented and not parts_named(" ".join(row.cells)) for row in words)
    label, *cells = data[-1].cells
    return aside and not looks_numeric(label) and len(data) < len(cells)


def _is_header(row: Row, below: Row | None, may_head: bool) -> bool:
    """Whether a row with digits labels the columns, as `00,01,10,11` and `label,0,1` do."""
    digits, names = ([c for c in row.cells if c.isdecimal() == kind] for kind in (True, False))
    once = digits[: len(set(digits))]
    if not (below and digits) or digits != once * (len(digits) // len(once)):
        return False
    if any(map(looks_numeric, names)) or not (may_head or len(max(once, key=len)) > 1):
        return False
    alike = len(below.cells) == 3 and row.cells[-2:] == digits == [below.cells[0], digits[-1]]
    if _number_themselves(once) or (alike and digits in (["0", "1"], ["1", "2"])):
        return True
    named = all(LABEL_COLUMN.fullmatch(name) or WEIGHT_COLUMN.fullmatch(name) for name in names)
    corner = names == [""] and not row.cells[0] and bool(below.cells[0])
    fits = len(row.cells) == len(below.cells) and bool(names)
    return fits and ((corner and once == ["0"]) or ((corner or named) and once == ["0", "1"]))


def _number_themselves(cells: list[str]) -> bool:
    """Whether these can only be labels: 0,1,2 or 1,2,3 or 0,1,10,11, or digits such as 00,11."""
    if len(set(cells)) < len(cells) or not all(c.isdecimal() and len(c) < 20 for c in cells):
        return False
    if len({*map(len, cells)}) == 1 and any(re.match(r"0\d", cell) for cell in cells):
        return True
    numbers, count = sorted(map(int, cells)), range(len(cells))
    series = [*count], [k + 1 for k in count], [int(f"{k:b}") for k in count]
    return len(cells) > 2 and numbers in series


def _reaches(row: Row, last: int, spaced: bool) -> bool:
    """Whether words reach to this column, and are no title such as "State 1" or "Basis kets"."""
    if len(row.cells) == 2 and row.cells[0] and (spaced or is_number(row.cells[1])):
        return last == 1 and _VALUE_COLUMN.match(row.cells[1]) is not None
    return len(row.cells) == last + 1 or (len(row.cells) > last and not spaced)


def _holds_labels(above: list[Row], rows: list[Row], k: int, used: list[int], spaced: bool) -> bool:
    cells = [row.cell(k) for row in rows]
    names = [row.cell(k) for row in above if _reaches(row, used[-1], spaced)]
    # A header has a name for labels over them, or an empty corner.
    corner = k == 0 and names[-1:] == [""] and (len(used) > 2 or cells[:2] == ["0", "1"])
    if corner or any(map(LABEL_COLUMN.fullmatch, names)):
        return True
    if all(map(is_number, cells)):
        cycle = cells[: len(set(cells))]
        # Two rows are numbered if the columns are numbered alike, or are pairs of parts.
        paired = cycle == ["0", "1"] and any(parts_named(row.cells[-1]) for row in above)
        alike = k == 0 and len(used) % 2 and (paired or any(r.cells[-2:] == cycle for r in above))
        return cells == cycle * (len(cells) // len(cycle)) and bool(
            alike or _number_themselves(cycle)
        )
    if not any(map(is_number if any(names) else looks_numeric, cells)):
        return k == 0 or any(names) or len(set(cells)) > 1 or len(cells) == 1
    # Labels such as 0, 1, + and - at one end, where no cell is a mistyped number.
    plain = all(is_number(c) or not any(map(looks_numeric, (c, *c.split()[-1:]))) for c in cells)
    rest = used[1:] if k == used[0] else used[:-1] if k == used[-1] else []
    numbers = len(rest) > 1 and all(is_number(row.cell(j)) for row in rows for j in rest)
    return plain and all(cells) and numbers


def _over(row: Row, columns: list[int], spaced: bool) -> Labels:
    """A header's cell for each column of numbers, or nothing if it has not one for each."""
    places = [k for k, cell in enumerate(row.cells) if parts_named(cell)]
    named, half = parts_named(" ; ".join(row.cells)), len(columns) // 2
    # Each of two words may stand over its half, as a spreadsheet's merged cells do.
    merged = not spaced and len(columns) == 2 * half > 2 and len(set(named)) == len(places) == 2
    if merged and places[0] <= columns[half - 1] < places[1]:
        return (named[0],) * half + (named[-1],) * half
    aligned, filled = tuple(map(row.cell, columns)), tuple(filter(None, row.cells))
    if all(aligned) and (not spaced or len(row.cells) == columns[-1] + 1):
        return aligned
    return filled[-len(columns) :] if len(filled) - len(columns) in (0, 1) else ()


def _listed_entries(rows: list[Row]) -> tuple[Block, list[Row]] | None:
    """The matrix under a header such as `row,col,re,im`, and the rows of words around it."""
    header = next((row for row in rows[: table.LONGEST_TITLE] if len(_indices(row)) == 2), None)
    data = [row for row in rows if header and row.line > header.line and not row.commented]
    if header is None or not data:
        return None
    words = [row for row in rows if row is not header and (row.commented or row.line < header.line)]
    if any(sum(map(is_number, row.cells)) > 2 for row in words if not row.commented):
        return None
    indices = _indices(header)
    columns = [k for k in used_columns(data) if k not in indices and looks_numeric(data[0].cell(k))]
    parts = [parts_named(header.cell(k)) for k in columns]
    if sorted(parts) not in ([[]], [["real"]], [["imag"], ["real"]]):
        raise InputError(f"Line {header.line} must name one column of values, or 're' and 'im'.")
    values = numbers_in(data, columns) @ [1j if part == ["imag"] else 1 for part in parts]
    keys = [tuple(re.sub(r"\.0+$", "", row.cell(k)) for k in indices) for row in data]
    index = {label: k for k, label in enumerate(dict.fromkeys(i for key in keys for i in key))}
    as_count(len(index), "The matrix size", most=MAX_DIMENSION**2)
    matrix, lines = np.zeros((len(index),) * 2, complex), {}
    for row, key, value in zip(data, keys, values, strict=True):
        if lines.setdefault(key, row.line) != row.line:
            raise InputError(f"Line {row.line} repeats the entry of line {lines[key]}.")
        matrix[index[key[0]], index[key[1]]] = value
    labels = Words("" if parts[0] else header.cell(columns[0]), (*index,))
    return Block(matrix, "table", "", (labels,), (labels.over,), header.line), words


def _indices(header: Row) -> list[int]:
    """The columns that a header names as the row's and the column's index, if it names both."""
    cells = list(enumerate(header.cells if 3 <= len(header.cells) <= 6 else []))
    found = ([k for n in pair for k, c in cells if re.fullmatch(n, c, re.I)] for pair in _INDICES)
    return max(found, key=len)
