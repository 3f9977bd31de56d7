"""Keep a user's text as text, in a spreadsheet, a plot, a notebook or a terminal."""

import codecs
import csv
import html
import io
import itertools
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SPELLINGS = {
    "−": "-",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "⊗": "(x)",
    "⟨": "<",
    "⟩": ">",
    "√": "sqrt",
}


def write_any_text() -> None:
    """Let standard output and error spell out what their encoding, such as cp1252, lacks."""
    codecs.register_error("fapure.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fapure.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title(), error.start + 1
    return _SPELLINGS.get(letter, "?"), error.start + 1


def csv_cell(value: Any) -> Any:
    """`value`, behind an apostrophe if it is text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Text is quoted, so that it stays in one cell where `;` is the separator."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    quoting = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        splits = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in row)
        (quoting if splits else writer).writerow([csv_cell(cell) for cell in row])
    return buffer.getvalue()


def html_table(
    rows: Iterable[Sequence[object]], header: Sequence[str] = (), caption: str = ""
) -> str:
    """Rows as a table for a notebook. MathJax is told to leave their text alone."""

    def line(tag: str, cells: Sequence[object]) -> str:
        inner = (f'<{tag} style="text-align: left">{html.escape(str(c))}</{tag}>' for c in cells)
        return f"<tr>{''.join(inner)}</tr>"

    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>'
        f"<thead>{line('th', header) if header else ''}</thead>"
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )


def aligned(rows: Iterable[Sequence[object]]) -> str:
    """Rows as aligned columns. The last cell of a short row runs on, and widens no column."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    columns = itertools.zip_longest(*(row[:-1] for row in cells), fillvalue="")
    widths = [*(max(map(len, column)) for column in columns), 0]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def one_line(text: object) -> str:
    """`text` with no line breaks or control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))


def plot_label(text: object, width: int = 60) -> str:
    """`text` cut to `width`, in a form that Matplotlib shows as it is and never as mathematics."""
    line = one_line(text)
    if len(line) > width:
        line = line[: width - 1] + "…"
    # A legend leaves out any label that starts with an underscore.
    return (" " if line.startswith("_") else "") + line.replace("$", r"\$")
