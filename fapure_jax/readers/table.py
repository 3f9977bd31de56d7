"""The rows of a table: which are titles, and the numbers in the others."""

import math
import re
from collections import Counter
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fapure_jax.readers.arithmetic import FUNCTION_NAMES, to_number
from fapure_jax.readers.numbers import split_degrees
from fapure_sdp.errors import InputError

LONGEST_TITLE = 100  # in rows
_LONG_WORD = re.compile(rf"(?i)(?<![a-z])(?!(?:{FUNCTION_NAMES}|deg|rad))[^\W\d_]{{3,}}")
_NEAR_NUMBER = re.compile(r"(?i)[-+−(\['$~<>≈ ]*(?:[.,]?\d|√|[ol][.,]\d)")
_FORMULA_OR_GAP = re.compile(
    rf"(?i)=?[-+\d./*(]*(?:{FUNCTION_NAMES}|tan|log)[(\[].*|#.*[!?]|#?n/?a|null|none|\?+"
)
_DATE_OR_SIZE = re.compile(r"\d+([-/.:])\d+\1\d+([T ].*)?|\d+:\d\d|\d+( ?[x×] ?\d+)+")
_COUNTED = re.compile(
    r"(?i)(kraus.?)?(op(erator)?|kraus|matrix|element|run|trial|sample|qubit|gate|device|day|"
    r"(data.?)?set|table|sheet|page|version|experiment|test|index|number|channel|ensemble|state|"
    r"rho|col(umn)?|block|batch|part|case|step|measurement)s?\.?"
)
_PAIR = re.compile(r"^[\[{]([^,]+,[^,]+)[\]}]$")
_WHOLE_PAIR = re.compile(r"\(\d+,\d+\)")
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
        value = to_number(_PAIR.sub(r"complex(\1)", bare) if bare[-1:] in "]}" else bare)
        return to_number(bare.replace(",", ".")) if value is None and "," in bare else value

    def is_number(self, cell: str) -> bool:
        return self.value(cell) is not None

    def count_numbers(self, row: Row) -> int:
        return sum(map(self.is_number, row.cells))

    def _number(self, row: Row, column: int) -> complex:
        """The finite number in a cell, or an error that names its place."""
        cell = row.cell(column)
        value = self.value(cell)
        if value is None or not math.hypot(value.real, value.imag) < 1e100:
            problem = f"{cell!r:.60} is not a finite number" if cell else "a number is missing"
            raise InputError(f"Line {row.line}, column {column + 1}: {problem}.")
        return value

    def title_test(self) -> Callable[[Row], bool]:
        """A test of whether a row is plainly text, beside the rows that hold this table's numbers.

        A row that might be one of those with a mistake in it is not, and so is refused by line.
        """
        shapes: Counter[tuple[int, int]] = Counter()
        for row in self.rows[:LONGEST_TITLE]:
            count = 0 if row.commented else sum(map(looks_numeric, row.cells))
            shapes[count, sum(map(bool, row.cells)) - count] += count**2
        numbers, labels = max(shapes, key=lambda shape: (shapes[shape], -shape[1]), default=(0, 0))

        def is_title(row: Row) -> bool:
            cells = [cell for cell in row.cells if cell]
            numeric = list(map(looks_numeric, cells))
            count, surplus = sum(numeric), len(cells) - sum(numeric) - labels
            if not count or cells[-1].endswith((":", "=")):
                return True
            in_a_row = max(len(list(run)) for is_number, run in groupby(numeric) if is_number)
            if surplus < 1 or in_a_row >= numbers > 1:
                return False
            first, fits = cells[0], len(cells) == numbers + labels
            if self.spaced and surplus > 1:  # a sentence
                return not fits or any(map(_LONG_WORD.search, cells))
            if self.spaced and re.fullmatch(r"\d+[.)]?", first) and _LONG_WORD.match(cells[1]):
                return not fits  # as in "1. Real"
            if numeric[0] or not (_LONG_WORD.match(first) or first.endswith((":", "="))):
                return surplus > 1 and not fits and not numeric[0]
            if not fits or surplus > 1 or ":" in first or "=" in first:
                return count == 1 or (surplus > 1 and not fits)
            # "Run 1" is a title, but "half 0.8" and "one 0" may be states.
            counts = cells[-1] not in ("0", "1") or _COUNTED.fullmatch(first) is not None
            return count == 1 and cells[-1].isdigit() and counts

        return is_title

    def body(self) -> list[Row]:
        """The rows from the first that holds data. Any above it are a title or a header."""
        rows, is_title = [row for row in self.rows if not row.commented], self.title_test()
        first = next((k for k, row in enumerate(rows) if not is_title(row)), None)
        if first is None:
            raise InputError("The file holds no rows of numbers.")
        return rows[first:]

    def _require_one_decimal_mark(self, rows: list[Row], columns: list[int]) -> None:
        """Refuse a cell such as 1,234 unless the other cells show what its mark means."""
        cells = [(row.line, row.cell(k)) for row in rows for k in columns]
        pairs = [c for c in cells if _WHOLE_PAIR.fullmatch(c[1])]
        if pairs and not all(cell.startswith("(") for _, cell in cells):
            raise InputError(
                f"Line {pairs[0][0]}: {pairs[0][1]!r} is ambiguous, as it may be (real, imaginary) "
                "or a negative number with a decimal comma."
            )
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


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one: mistyped, a formula, or a missing value."""
    if to_number(cell) is not None:
        return cell not in ("I", "Im", "im", "IM")  # alone, these are labels
    cell = cell[:200]
    if _FORMULA_OR_GAP.fullmatch(cell):
        return True
    near = _NEAR_NUMBER.match(cell) and not cell.endswith((">", "⟩", "|"))
    return bool(near) and not _LONG_WORD.search(cell) and not _DATE_OR_SIZE.fullmatch(cell)


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, …"""
    return cells == [str(k) for k in range(len(cells))]


def used_columns(rows: list[Row]) -> list[int]:
    """The columns in which any of these rows has something."""
    return sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
