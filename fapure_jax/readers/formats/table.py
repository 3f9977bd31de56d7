"""Text as rows of cells, however they are separated: which rows are titles, which cells numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fapure_jax.readers.arithmetic import FUNCTION_NAMES, to_number
from fapure_jax.readers.numbers import split_degrees
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_TABLE_CELLS

_SAMPLE, LONGEST_TITLE = 40, 100  # in rows
_SPACED_SUM = re.compile(r"(?<=[\d.)]) +([+-]) +(?=[\d.ijI])")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?: \((?:deg|rad)\w*\))?')
# Neither a label such as #1 nor a spreadsheet's error such as #N/A starts a comment.
_COMMENT = re.compile(r"#(?!\d|N/[AV]\b|[A-Z/0]+[!?])|%|//")
_RULES = ("|", "&", "\\\\")  # between the cells of a printed table, or of one in LaTeX
_UNSPLIT = re.compile(r"[;\t]|(?:^|\s)[-+(]?[\d.]+[ij)]*\s+[-+(.]?\d")
_LONG_WORD = re.compile(rf"(?i)(?<![a-z])(?!(?:{FUNCTION_NAMES}|deg|rad))[^\W\d_]{{3,}}")
_NEAR_NUMBER = re.compile(r"(?i)[-+−(\['$~<>≈ ]*(?:[.,]?\d|√|[ol][.,]\d)")
_FORMULA_OR_GAP = re.compile(
    rf"(?i)=?[-+\d./*(]*(?:{FUNCTION_NAMES}|tan|log)[(\[].*|#.*[!?]|#?n/?a|null|none|\?+"
)
_DATE_SIZE_OR_NAME = re.compile(r"\d+([-/.:])\d+\1\d+([T ].*)?|\d+:\d\d|\d+( ?[x×] ?\d+)+|\d_?L")
_COUNTED = re.compile(
    r"(?i)(kraus.?)?(op(erator)?|kraus|matrix|element|run|trial|sample|qubit|gate|device|day|"
    r"(data.?)?set|table|sheet|page|version|experiment|test|index|number|channel|ensemble|state|"
    r"rho|col(umn)?|block|batch|part|case|step|measurement)s?\.?"
)
_LABELS = (["i", "x"], ["00", "01"])  # the starts of headers that would pass for numbers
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


def split_table(text: str) -> tuple[list[Row], bool]:
    """The rows that are not blank, and whether it is spaces that separate their cells."""
    declared = re.match(r'(?i)\s*"?sep=([^"\n])"?[ ,;]*(?=\n)', text)
    separator = declared[1] if declared else _find_separator(text)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    rows = list(_rows(text, separator))
    if sum(len(row.cells) for row in rows) > MAX_TABLE_CELLS:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_CELLS:,} cells.")
    return rows, separator == " "


def _find_separator(text: str) -> str:
    """The separator that splits the most lines cleanly. A tie goes to the less common one."""
    lines = [line for line in text.split("\n", 10_000)[:10_000] if re.search(r"\w", line)]
    lines = [line[:2000] for line in lines if not _COMMENT.match(line.strip())][:_SAMPLE]
    # Under the lone header "x", a comma is a decimal mark.
    if any(line.strip('" ').lower() == "x" for line in lines):
        return ";"
    return max(";\t,| ", key=lambda separator: _count_clean("\n".join(lines), separator))


def _count_clean(sample: str, separator: str) -> int:
    """How many lines split into cells, with a number among them and none still to be split."""
    try:
        rows = list(_rows(sample, separator))
    except InputError:
        return -1
    clean = 0
    for row in rows:
        texts = [cell for cell in row.cells if cell_value(cell) is None]
        unsplit = separator in ", " and any(map(_UNSPLIT.search, texts))
        clean += len(row.cells) > max(len(texts), 1) and not unsplit
    return clean


def _rows(text: str, separator: str) -> Iterator[Row]:
    for line, cells in _split(text, separator):
        cells = [c.strip() if c.count("[") == c.count("]") else c.strip("[] ") for c in cells]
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
            yield line, [word.strip('"') for word in words if word not in _RULES]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, _with_pairs_whole(cells) if separator == "," else cells
    except csv.Error as cause:
        raise InputError(f"Line {reader.line_num}: {cause}.") from None


def _with_pairs_whole(cells: list[str]) -> list[str]:
    """The cells, with the halves of (re,im) or complex(re,im) put together again."""
    whole: list[str] = []
    for cell in cells:
        if whole and "(" in whole[-1] and ")" not in whole[-1] and ")" in cell and "(" not in cell:
            whole[-1] += f",{cell}"
        else:
            whole.append(cell)
    return whole


def title_test(rows: list[Row], spaced: bool) -> Callable[[Row], bool]:
    """A test of whether a row is plainly text, beside the rows that hold this table's numbers.

    A row that might be one of those with a mistake in it is not, and so is refused by line.
    """
    shapes: Counter[tuple[int, int]] = Counter()
    for row in rows[:LONGEST_TITLE]:
        count = 0 if row.commented else sum(map(looks_numeric, row.cells))
        shapes[count, sum(map(bool, row.cells)) - count] += count**2
    numbers, labels = max(shapes, key=lambda shape: (shapes[shape], -shape[1]), default=(0, 0))

    def is_title(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        numeric = list(map(looks_numeric, cells))
        count, surplus = sum(numeric), len(cells) - sum(numeric) - labels
        if not count or cells[-1].endswith((":", "=")) or cells[:2] in _LABELS:
            return True
        in_a_row = (len(list(run)) for is_numeric, run in groupby(numeric) if is_numeric)
        if surplus < 1 or max(in_a_row) >= numbers > 1:
            return False
        first, fits = cells[0], len(cells) == numbers + labels
        if spaced and surplus > 1:  # a sentence
            return not fits or any(map(_LONG_WORD.search, cells))
        if spaced and re.fullmatch(r"\d+[.)]?", first) and _LONG_WORD.match(cells[1]):
            return not fits  # as in "1. Real"
        if numeric[0] or not (_LONG_WORD.match(first) or first.endswith((":", "="))):
            return surplus > 1 and not fits and not numeric[0]
        if not fits or surplus > 1 or ":" in first or "=" in first:
            return count == 1 or (surplus > 1 and not fits)
        # "Run 1" is a title, but "half 0.8" and "one 0" may be states.
        counts = cells[-1] not in ("0", "1") or _COUNTED.fullmatch(first) is not None
        return count == 1 and cells[-1].isdigit() and counts

    return is_title


def cell_value(cell: str) -> complex | None:
    """The number in a cell, without any unit of angle. A comma inside it is its decimal mark."""
    if (value := to_number(cell)) is not None:
        return value
    bare = split_degrees(cell.removeprefix("'"))[0]
    value = to_number(_PAIR.sub(r"complex(\1)", bare) if bare[-1:] in "]}" else bare)
    return to_number(bare.replace(",", ".")) if value is None and "," in bare else value


def is_number(cell: str) -> bool:
    """Whether a cell holds a number."""
    return cell_value(cell) is not None


def numbers_in(rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray:
    """The finite numbers in these rows and columns, or an error that names a cell's place."""
    matrix = np.array([[cell_value(row.cell(k)) for k in columns] for row in rows], complex)
    for place, column in np.argwhere(~(abs(matrix) < 1e100))[:1].tolist():  # `None` became NaN.
        cell, k = rows[place].cell(columns[column]), columns[column]
        problem = f"{cell!r:.60} is not a finite number" if cell else "a number is missing"
        raise InputError(f"Line {rows[place].line}, column {k + 1}: {problem}.")
    _require_one_decimal_mark([(row.line, row.cell(k)) for row in rows for k in columns])
    return matrix if np.imag(matrix).any() else np.real(matrix)


def _require_one_decimal_mark(cells: list[tuple[int, str]]) -> None:
    """Refuse a cell such as 1,234 unless the other cells show what its mark means."""
    marks = {mark: [c for c in cells if mark in c[1]] for mark in ",."}
    pairs = [c for c in marks[","] if _WHOLE_PAIR.fullmatch(c[1])]
    if pairs and not all(cell.startswith("(") for _, cell in cells):
        raise InputError(
            f"Line {pairs[0][0]}: {pairs[0][1]!r} is ambiguous, as it may be (real, imaginary) "
            "or a negative number with a decimal comma."
        )
    for mark, other in (",.", ".,") if marks[","] else ():
        unclear = [c for c in marks[mark] if _MAYBE_THOUSANDS.fullmatch(c[1])]
        if unclear and (marks[other] or len(unclear) == len(marks[mark])):
            line, cell = unclear[0]
            raise InputError(
                f"Line {line}: {cell!r} is ambiguous, as {mark!r} may mark decimals or "
                "thousands. Use one decimal mark, and no thousands separator."
            )


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one: mistyped, a formula, or a missing value."""
    if to_number(cell) is not None:
        return cell not in ("I", "Im", "im", "IM")  # alone, these are labels
    cell = cell[:200]
    if _FORMULA_OR_GAP.fullmatch(cell):
        return True
    near = _NEAR_NUMBER.match(cell) and not cell.endswith((">", "⟩", "|"))
    return bool(near) and not _LONG_WORD.search(cell) and not _DATE_SIZE_OR_NAME.fullmatch(cell)


def used_columns(rows: Sequence[Row]) -> list[int]:
    """The columns in which any of these rows has something."""
    return sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
