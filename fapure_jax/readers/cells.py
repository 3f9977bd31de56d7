"""CSV or plain text as a table, however its cells are separated."""

import csv
import io
import re
from collections.abc import Iterator

from fapure_jax.readers.table import Row, Table
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_TABLE_CELLS, MAX_TABLE_LINES

_SAMPLE = 40
_SPACED_SUM = re.compile(r"(?<=[\d.)]) +([+-]) +(?=[\d.ijI])")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?: \((?:deg|rad)\w*\))?')
# Neither a label such as #1 nor a spreadsheet's error such as #N/A starts a comment.
_COMMENT = re.compile(r"#(?!\d|N/[AV]\b|[A-Z/0]+[!?])|%|//")
_RULES = ("|", "&", "\\\\")  # between the cells of a printed table, or of one in LaTeX
_UNSPLIT = re.compile(r"[;\t]|(?:^|\s)[-+(]?[\d.]+[ij)]*\s+[-+(.]?\d")


def require_small_table(text: str) -> None:
    """Refuse a text with too many lines or cells, before it is split."""
    if text.count("\n") > MAX_TABLE_LINES:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_LINES:,} lines.")
    if sum(map(text.count, ",;\t ")) > 4 * MAX_TABLE_CELLS:
        raise LimitError(f"The table is past the limit of {MAX_TABLE_CELLS:,} cells.")


def split_table(text: str) -> Table:
    """Split text into cells, at the separator that it declares or evidently uses."""
    require_small_table(text)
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


def _trim(cell: str) -> str:
    cell = cell.strip()
    if cell.count("[") != cell.count("]"):
        return cell.strip("[] ")
    return cell
