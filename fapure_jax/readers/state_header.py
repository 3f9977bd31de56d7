"""What the columns of a table of states hold, going by their names."""

import re
from typing import NamedTuple

from fapure_jax.readers.table import LONGEST_TITLE, Row, Table, counts_up, looks_numeric

_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "θ": "theta", "°": "deg"}
_GREEK |= {"ϑ": "theta", "φ": "phi", "ϕ": "phi", "ψ": "psi"}
_LETTERS = (("a", "b", "c", "d"), ("alpha", "beta", "gamma", "delta"))
_PARTS = {"re": "real", "real": "real", "im": "imag", "imag": "imag", "imaginary": "imag"}
_STEM = r"alpha|beta|gamma|delta|(?:amplitude|amp|coefficient|coeff|psi|ket|[acv])?\d{1,5}|[abcd]|"
_PART = "imaginary|imag|real|re|im"
_AMPLITUDE = re.compile(rf"({_PART})?({_STEM})({_PART})?")
_POLARISATIONS = re.compile(r"^[hv]+$|(?<=^re|^im)[hv]+$|^[hv]+(?=re|im)")
_PATTERNS = {
    "label": r"(state)?(label|name)s?",
    "index": r"state|ket|id|index|idx|no|nr|num|number|unnamed\d*",
    "weight": r"weights?|wt?|p|probs?|probability|probabilities|priors?|counts?|frequency",
    "x": r"(bloch|[rnsb])?x",
    "y": r"(bloch|[rnsb])?y",
    "z": r"(bloch|[rnsb])?z",
    "theta": r"(theta|polar)(angle)?(in)?(?P<unit>deg|rad)?(rees?|ians?)?",
    "phi": r"(phi|azimuth|azimuthal)(angle)?(in)?(?P<unit>deg|rad)?(rees?|ians?)?",
}


class Column(NamedTuple):
    """A column's meaning.

    Attributes:
        role: A key of `_PATTERNS`; "amplitude", "real" or "imag"; or `None` if it is unknown.
        detail: An angle's unit, or the digits that name an amplitude's basis state.
    """

    role: str | None
    detail: str = ""


def column_named(name: str) -> Column:
    """The meaning of a column with this name."""
    name = "".join(_GREEK.get(letter, letter) for letter in name.lower()[:60])
    name = re.sub(r"[\W_]+", "", name)
    for role, pattern in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return Column(role, found.groupdict().get("unit") or "")
    name = _POLARISATIONS.sub(lambda found: found[0].translate(str.maketrans("hv", "01")), name)
    found = _AMPLITUDE.fullmatch(name)
    if not name or not found or (found[1] and found[3]):
        return Column(None)
    digits = next((str(names.index(found[2])) for names in _LETTERS if found[2] in names), None)
    role = _PARTS.get(found[1] or found[3], "amplitude")
    return Column(role, digits or re.sub(r"\D", "", found[2]))


def find_header(table: Table) -> int | None:
    """The position of the header among the table's rows, if there is one."""
    rows = table.rows[:LONGEST_TITLE]
    counts = [0 if row.commented else sum(map(looks_numeric, row.cells)) for row in rows]
    enough = max(min(max(counts, default=0), 2), 1)
    first = next((k for k, count in enumerate(counts) if count >= enough), None)
    if first is None:
        return None
    # Under names for all the columns, ",0,1" is a state with a number missing.
    named = [column_named(cell).role for row in rows[:first][-1:] for cell in row.cells]
    headed = len(named) == len(rows[first].cells) and all(named)
    if not headed and _numbers_its_columns(rows[first], rows[first + 1 :]):
        return first
    # A title can hold numbers too, such as a date, so the header may lie further down.
    for k in [*reversed(range(first)), *range(first + 1, len(rows) - 1)]:
        names = [cell for cell in rows[k].cells if cell]
        known = sum(column_named(name).role not in (None, "index") for name in names)
        below = rows[max(first, k + 1)]
        aligned = not table.spaced and len(rows[k].cells) == len(below.cells)
        if rows[k].commented and (k > first or len(rows[k].cells) != len(below.cells)):
            continue
        if not counts[k] and (2 * known > len(names) or (known and aligned and k < first)):
            return k
    return None


def basis_names(count: int) -> list[str]:
    """The basis states of qubits in binary, such as 00, 01, 10 and 11."""
    return [f"{k:0{(count - 1).bit_length()}b}" for k in range(count)]


def _numbers_its_columns(row: Row, below: list[Row]) -> bool:
    """Whether this is a header such as `label,0,1`, `00,01,10,11` or, from pandas, `,0,1`."""
    digits = [cell for cell in row.cells if cell.isdigit()]
    names = [cell for cell in row.cells if not cell.isdigit()]
    binary = len(digits) > 2 and sorted(digits) == basis_names(len(digits))
    if not below or not (binary or (names and counts_up(digits))):
        return False
    if names == [""] and not row.cells[0]:
        return all(other.cells[0] for other in below)
    return all(column_named(name).role in ("label", "index", "weight") for name in names)
