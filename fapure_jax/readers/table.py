"""Tables of numbers in CSV or plain text, however their cells are separated."""

import csv
import io
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fapure_jax.readers.numbers import split_degrees, to_number
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_DIMENSION, MAX_TABLE_CELLS, MAX_TABLE_LINES

_SAMPLE = 40
_SPACED_SUM = re.compile(r"(?<=[\d.)]) +([+-]) +(?=[\d.ij])")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?: \((?:deg|rad)\w*\))?')
# Neither a label such as #1 nor a spreadsheet's error such as #N/A starts a comment.
_COMMENT = re.compile(r"#(?!\d|N/[AV]\b|[A-Z/0]+[!?])|%|//")
_TITLE_WORD = re.compile(r"[^\W\d]{3,}[:.]?")
_UNSPLIT = re.compile(r"[;\t]|(?:^|\s)[-+(]?[\d.]+[ij)]*\s+[-+(.]?\d")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    """The cells of one line. A commented line counts only as a header."""

    line: int
    cells: list[str]
    commented: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    """The rows that are not blank. A comma inside a number is its decimal mark."""

    rows: list[Row]
    spaced: bool = False  # whether spaces separate the cells

    def value(self, cell: str) -> complex | None:
        """The number in a cell, without any unit of angle."""
        bare = split_degrees(cell.removeprefix("'"))[0]
        return to_number(bare.replace(",", "."))

    def count_numbers(self, row: Row) -> int:
        return sum(self.value(cell) is not None for cell in row.cells)

    def _number(self, row: Row, column: int) -> complex:
        """The finite number in a cell, or an error that names its place."""
        cell = row.cell(column)
        value = self.value(cell)
        if value is None or not math.hypot(value.real, value.imag) < 1e100:
            problem = f"{cell!r:.60} is not a finite number" if cell else "a number is missing"
            raise InputError(f"Line {row.line}, column {column + 1}: {problem}.")
        return value

    def _is_heading(self, row: Row) -> bool:
        """Whether a row holds no number, or is words with one among them, such as "Run 7"."""
        count = self.count_numbers(row)
        return not count or (count == 1 and _TITLE_WORD.fullmatch(row.cells[0]) is not None)

    def body(self) -> list[Row]:
        """The rows from the first that holds numbers. Any above it are a title or a header."""
        rows = [row for row in self.rows if not row.commented]
        first = next((k for k, row in enumerate(rows) if self.count_numbers(row)), None)
        if first is None:
            raise InputError("The file holds no rows of numbers.")
        below = next((k for k, row in enumerate(rows) if not self._is_heading(row)), first)
        # Among labelled rows, what looks like a title may be a state with a mistyped number.
        return rows[first if self.value(rows[below].cells[0]) is None else below :]

    def _require_one_decimal_mark(self, rows: list[Row], columns: list[int]) -> None:
        """Refuse a cell such as 1,234 unless the other cells show what its mark means."""
        cells = [(row.line, row.cell(k)) for row in rows for k in columns]
        marks = {mark: [c for c in cells if mark in c[1]] for mark in ",."}
        for mark, other in (",.", ".,"):
            unclear = [c for c in marks[mark] if _MAYBE_THOUSANDS.fullmatch(c[1])]
            alone = mark == "," and len(unclear) == len(marks[mark])
            if unclear and (marks[other] or alone):
                line, cell = unclear[0]
                raise InputError(
                    f"Line {line}: {cell!r} is ambiguous, as {mark!r} may mark decimals or "
                    "thousands. Use one decimal mark, and no thousands separator."
                )

    def numbers(self, rows: list[Row], columns: list[int]) -> np.ndarray:
        """The numbers in these rows and columns."""
        matrix = np.array([[self._number(row, k) for k in columns] for row in rows])
        self._require_one_decimal_mark(rows, columns)
        return matrix if np.imag(matrix).any() else np.real(matrix)

    def stacked_matrices(self) -> np.ndarray:
        """The table as one square matrix, or as several, each perhaps under a heading."""
        rows = [row for row in self.body() if not self._is_heading(row)] or self.body()
        columns = used_columns(rows)
        # pandas numbers the columns, and by default the rows too, under an empty corner.
        indexed = rows[0].cells[:1] == [""] and columns[0] == 0
        surplus = len(rows) > 1 and len(rows) % max(len(columns) - indexed, 1) == 1
        if surplus and counts_up(rows[0].cells[indexed:]):
            rows, columns = rows[1:], columns[indexed:]
        height, width = len(rows), as_count(len(columns), "The matrix size", most=MAX_DIMENSION**2)
        if height % width:
            raise InputError(f"{height} rows of {width} numbers do not make square matrices.")
        matrix = self.numbers(rows, columns)
        return matrix if height == width else matrix.reshape(-1, width, width)


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, …"""
    return cells == [str(k) for k in range(len(cells))]


def used_columns(rows: list[Row]) -> list[int]:
    """The columns in which any of these rows has something."""
    return sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})


def split_table(text: str) -> Table:
    """Split text into cells, at the separator that it declares or evidently uses."""
    if text.count("\n") > MAX_TABLE_LINES:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_LINES:,} lines.")
    if sum(map(text.count, ",;\t ")) > 4 * MAX_TABLE_CELLS:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_CELLS:,} cells.")
    declared = re.match(r'(?i)\s*"?sep=(.)"?[ ,;]*(?=\n)', text)
    if declared and declared[1] != '"':
        separator = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _find_separator(text)
    table = Table(list(_rows(text, separator)), separator == " ")
    if sum(len(row.cells) for row in table.rows) > MAX_TABLE_CELLS:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_CELLS:,} cells.")
    return table


def _find_separator(text: str) -> str:
    """The separator that splits the most lines cleanly. A tie goes to the less common one."""
    lines = [line for line in text.split("\n") if re.search(r"\w", line)]
    lines = [line[:2000] for line in lines if not _COMMENT.match(line.strip())][:_SAMPLE]
    # Under the lone header "x", a comma is a decimal mark.
    if any(line.strip('" ').lower() == "x" for line in lines):
        return ";"
    return max(";\t,| ", key=lambda separator: _count_clean("\n".join(lines), separator))


def _count_clean(sample: str, separator: str) -> int:
    """How many lines split into cells, with a number among them and none still to be split."""
    try:
        table = Table(list(_rows(sample, separator)))
    except InputError:
        return -1
    clean = 0
    for row in table.rows:
        texts = [cell for cell in row.cells if table.value(cell) is None]
        unsplit = separator in ", " and any(map(_UNSPLIT.search, texts))
        clean += len(row.cells) > max(len(texts), 1) and not unsplit
    return clean


def _rows(text: str, separator: str) -> Iterator[Row]:
    for line, cells in _split(text, separator):
        cells = [_trim(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        commented = bool(cells) and _COMMENT.match(cells[0]) is not None
        if commented:
            first = cells[0].lstrip("#%/ ")
            cells = [first, *cells[1:]] if first or separator != " " else cells[1:]
        if any(cell.strip("-=_:") for cell in cells):
            yield Row(line, cells, commented)


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for line, content in enumerate(text.split("\n"), 1):
            words = _WORD.findall(_SPACED_SUM.sub(r"\1", content.strip().strip("[]")))
            yield line, [word.strip('"') for word in words]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as cause:
        raise InputError(f"Line {reader.line_num}: {cause}.") from None


def _trim(cell: str) -> str:
    cell = cell.strip()
    if cell.count("[") != cell.count("]"):
        return cell.strip("[] ")
    return cell
