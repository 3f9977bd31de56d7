"""States written as columns of numbers: amplitudes, Bloch vectors or angles, named or not."""

import contextlib
import re
import warnings

import numpy as np

from fapure_jax.quantum.states import state_error, x_states
from fapure_jax.readers.formats.block import Block, Words, parts_named
from fapure_jax.readers.formats.table import Row, is_number, numbers_in, used_columns
from fapure_jax.readers.formats.table_blocks import LABEL_COLUMN, WEIGHT_COLUMN
from fapure_jax.readers.meaning.assembly import without_error_bars
from fapure_jax.readers.meaning.labels import basis_of, is_other_basis
from fapure_jax.readers.meaning.readings import Contents, Options, Reading
from fapure_jax.readers.meaning.understand import Wanted, gather
from fapure_jax.readers.meaning.vocabulary import statements, texts_in
from fapure_jax.readers.numbers import DEGREES
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.tolerances import TYPED_NORM, TYPED_TRACE

# A key of `_PATTERNS`, "amplitude", "real", "imag", or "" if it is unknown; and an angle's unit,
# or the digits that name an amplitude's basis state.
Column = tuple[str, str]
Marks = np.ndarray | np.bool_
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
    "index": LABEL_COLUMN.pattern,
    "weight": WEIGHT_COLUMN.pattern,
    "x": r"(bloch|[rnsb])?x",
    "y": r"(bloch|[rnsb])?y",
    "z": r"(bloch|[rnsb])?z",
    "theta": r"(theta|polar)(angle)?(in)?(?P<unit>deg|rad)?(rees?|ians?)?",
    "phi": r"(phi|azimuth|azimuthal)(angle)?(in)?(?P<unit>deg|rad)?(rees?|ians?)?",
}
_ASIDE, _AMPLITUDES = ("", "label", "index"), {"amplitude", "real", "imag"}
_SUGGESTIONS = ("label", "weight", "a0", "a1", "re0", "im0", "x", "y", "z", "theta", "phi")
# A number as Python writes it, and as people seldom type it.
_PYTHON = re.compile(r"-?\d\.(0|\d{16,})|\(.*j\)")
_RIGHT_ANGLES = [np.pi / 2, np.pi, 90, 180]  # which no typed ket holds
_NAME_THEM = (
    "Name the columns in a header (a0,a1 or x,y,z or theta,phi or re0,im0,re1,im1, with weight "
    "and label if wanted), or pass form= (--states-form)."
)


def norm_error(rows: np.ndarray) -> float:
    """How far the worst row is from norm 1."""
    return abs(np.linalg.norm(rows, axis=-1) - 1).max()


def as_matrices(contents: Contents) -> list[Reading[np.ndarray]]:
    """Each layout of an array, with how far it is from being density matrices."""
    return [layout._replace(miss=state_error(layout.value)) for layout in contents.layouts()]


def by_column(blocks: list[Block], wanted: Wanted, options: Options) -> list[Block]:
    """A file's blocks, with states that have a row each as the arrays kets, weights and labels."""
    form = options["form"] or next(iter(statements(texts_in(blocks))["states"]), "")
    unit = "deg" if form == "degrees" else ""
    if blocks and blocks[0].rows:
        return _from_table(without_error_bars(blocks), wanted, options, unit)
    columns = {k: _column(block.key) for k, block in enumerate(blocks) if block.holds_numbers}
    columns = {k: c for k, c in columns.items() if c[0] in ("x", "y", "z", "theta", "phi")}
    roles, keys = sorted(role for role, _ in columns.values()), {b.key.lower() for b in blocks}
    if roles not in (["x"], [*"xyz"], ["phi", "theta"]) or keys & {*wanted.names[0]}:
        return blocks
    values = Block(np.array([blocks[k].entries() for k in columns], object), "json").numbers()
    kets = _kets([*columns.values()], values.T, np.False_, unit)
    name = blocks[min(columns)].name.removesuffix(blocks[min(columns)].key) + "kets"
    return [Block(kets, "cells", name), *(b for k, b in enumerate(blocks) if k not in columns)]


def _from_table(blocks: list[Block], wanted: Wanted, options: Options, unit: str) -> list[Block]:
    first = blocks[0]
    headers = [words.row for words in first.words if words.row and _is_header(words.row, first)]
    header = headers[-1] if headers else None
    named = sorted(c for c in map(_column, header.cells if header else []) if c[0] not in _ASIDE)
    notes = [Words(w.text) for b in blocks for w in b.words if w.row is not header]
    if {role for role, _ in named} <= _AMPLITUDES:
        if _in_matrices(blocks, named, wanted, options):
            return blocks
        if len(blocks) == 2 and _holds_columns(first):
            notes = [Words(w.text) for w in first.words if not w.over] + _basis(first.margins[0])
            return [Block(first.array.T, "cells", "kets", tuple(notes))]
    # Below the first state, a row that is no comment is a state too, or is refused as one.
    below = [w.row for b in blocks for w in b.words if w.row and not w.row.commented]
    rows = sorted([r for r in below if r.line > first.line] + [r for b in blocks for r in b.rows])
    columns = _named(header, rows) if header else _unnamed(first, rows)
    places = {role: [k for k in columns if columns[k][0] == role] for role in (*_ASIDE, "weight")}
    texts = [[row.cell(k) for row in rows] for k in (*places["label"], *places["index"])]
    texts = [cells for cells in texts if places["label"] or len(set(cells)) == len(rows)][:1]
    # A leading apostrophe only keeps a spreadsheet from running the label.
    texts = [[re.sub("^'(?=[-=+@])", "", cell) for cell in cells] for cells in texts]
    found = [Block(np.array(cells, object), "table", "labels") for cells in texts]
    found += [Block(numbers_in(rows, k), "table", "weights") for k in [places["weight"]] if k]
    numeric = [k for k in columns if columns[k][0] not in ("label", "index", "weight")]
    array = numbers_in(rows, numeric)
    if numeric and places[""] == numeric:
        for words in first.words if norm_error(array) <= norm_error(array.T) + TYPED_NORM else ():
            notes += _basis(words.over)
        # Weights and labels belong to rows, so with them the rows are the states.
        return [Block(array, "cells" if found else first.source, "state", tuple(notes)), *found]
    marks = np.array([[DEGREES.search(r.cell(k)) for k in numeric] for r in rows], bool)
    kets = _kets([columns[k] for k in numeric], array, marks, unit, wanted.dim)
    return [Block(kets, "cells", "kets", tuple(notes)), *found]


def _column(name: str) -> Column:
    """What a column with this name holds."""
    name = "".join(_GREEK.get(letter, letter) for letter in name.lower()[:60])
    name = re.sub(r"\.0+$|(?![-+−]$)[\W_]", "", name)  # A last sign stays, as in phi+.
    for role, pattern in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return role, found.groupdict().get("unit") or ""
    name = _POLARISATIONS.sub(lambda found: found[0].translate(str.maketrans("hv", "01")), name)
    found = _AMPLITUDE.fullmatch(name)
    if not name or not found or (found[1] and found[3]):
        return "", ""
    digits = next((str(names.index(found[2])) for names in _LETTERS if found[2] in names), None)
    role = _PARTS.get(found[1] or found[3], "amplitude")
    return role, digits or re.sub(r"\D", "", found[2])


def _is_header(row: Row, block: Block) -> bool:
    """Whether a row above a table's numbers names its columns. Pandas' 0,1,2 does not."""
    roles = [_column(name)[0] for name in row.cells if name]
    known = len(roles) - roles.count("") - roles.count("index")
    aligned = len(row.cells) == len(block.rows[0].cells)
    if row.line > block.line or (row.commented and not aligned) or _is_numbering(row):
        return False
    enough = 2 * known > len(roles) or (known > 0 and aligned and block.source == "table")
    return enough and (all(roles) or not any(map(is_number, row.cells)))


def _is_numbering(row: Row) -> bool:
    return all(re.fullmatch(r"\d", cell) for cell in row.cells) and not row.commented


def _in_matrices(blocks: list[Block], named: list[Column], wanted: Wanted, given: Options) -> bool:
    """Whether a table holds density matrices, kets in parts, or each ket as a column."""
    headings = [words.text for block in blocks[1:] for words in block.words]
    headings += [label for labels in blocks[0].margins for label in labels[:100] if not named]
    if ["imag"] in map(parts_named, headings) or named == [("imag", ""), ("real", "")]:
        return True
    with contextlib.suppress(InputError):
        if not given["form"] and sum(len(block.rows) for block in blocks) <= 2000:
            found = gather(blocks, wanted, given)
            if found.array.shape[-1] == 1:
                labelled = found.placed and not is_number(blocks[0].rows[0].cell(0))
                return labelled or norm_error(found.array[..., 0]) <= TYPED_NORM
            # Under names of amplitudes, only a projector with several entries outweighs them.
            outweighs = not named or found.placed or np.count_nonzero(found.array) > 1
            return bool(outweighs) and any(one.miss <= TYPED_TRACE for one in as_matrices(found))
    return False


def _holds_columns(block: Block) -> bool:
    """Whether each column of a table is a ket, beside the labels of the basis."""
    are_kets = block.margins and norm_error(block.array.T) <= TYPED_NORM
    basis = basis_of(block.margins[0]) if are_kets else None
    named = any("basis" in words.text.lower() for words in block.words if words.over)
    return bool(basis and (norm_error(block.array) > TYPED_NORM or (named and basis.size > 2)))


def _unnamed(first: Block, rows: list[Row]) -> dict[int, Column]:
    """Every column is part of the state, but for labels at either end."""
    cells = [cell for row in rows[1:] for cell in row.cells]
    floats = any(map(_PYTHON.fullmatch, cells)) and not any(c.lstrip("-").isdigit() for c in cells)
    # Pandas writes 0,1,… above its floats. Above other numbers, such a row is a state.
    rows[:0] = [w.row for w in first.words[-1:] if w.row and _is_numbering(w.row) and not floats]
    if floats and rows[0].cells == ["0", "1"]:
        problem = f"Line {rows[0].line} is ambiguous: 0,1 may be a state, or may number the columns"
        raise InputError(f"{problem}. {_NAME_THEM}")
    used = used_columns(rows)
    for end in (used[0], used[-1]) if len(used) > 2 else ():
        cells, rest = [row.cell(end) for row in rows], [k for k in used if k != end]
        is_margin = tuple(cells[: len(first.rows)]) in first.margins
        is_text = not any(map(is_number, cells))
        # Labels such as 0, 1, + and - are told from a mistyped number by what is left.
        if is_margin and (is_text or norm_error(numbers_in(rows, rest)) <= TYPED_NORM):
            return dict.fromkeys(rest, ("", "")) | {end: ("label", "")}
    return dict.fromkeys(used, ("", ""))


def _basis(labels: tuple[str, ...]) -> list[Words]:
    named = len(labels) > 1 and (basis_of(labels) or is_other_basis(labels))
    return [Words(f"basis: {', '.join(labels)}")] if named else []


def _named(header: Row, rows: list[Row]) -> dict[int, Column]:
    columns = {k: _column(header.cell(k)) for k in used_columns([header, *rows])}
    has_states = any(role not in (*_ASIDE, "weight") for role, _ in columns.values())
    for k in [k for k, (role, _) in columns.items() if not role]:
        if not header.cell(k) and k != min(columns):
            raise InputError(f"Line {header.line} has no name for column {k + 1}.")
        if not header.cell(k) or not any(is_number(row.cell(k)) for row in rows):
            columns[k] = "index", ""
        elif has_states:
            error = unknown_name("column", header.cell(k)[:60], _SUGGESTIONS)
            raise InputError(f"Line {header.line}: {error}")
    return columns


def _kets(
    columns: list[Column], array: np.ndarray, marks: Marks, unit: str, dim: int | None = None
) -> np.ndarray:
    """The kets, as (states, d, 1), of named columns. `marks` are the cells with a degree sign."""
    roles = [role for role, _ in columns]
    if roles == ["x"]:
        return x_states(array[:, 0])[..., None]
    if sorted(roles) == [*"xyz"]:
        return to_kets(array[:, np.argsort(roles)], "bloch", 2)[..., None]
    if sorted(roles) == ["phi", "theta"]:
        order, units = np.argsort(roles)[::-1], np.array([given or unit for _, given in columns])
        degrees = (marks | (units == "deg"))[..., order]
        return _from_angles(array[:, order], degrees, units[order] == "rad")[..., None]
    if not roles or not set(roles) <= _AMPLITUDES:
        raise InputError(
            f"The columns {', '.join(roles):.200} do not make one state. Give amplitudes "
            "(a0,a1), a Bloch vector (x,y,z) or angles (theta,phi), and only one of them."
        )
    parts: dict[bool, dict[str, np.ndarray]] = {False: {}, True: {}}
    for (role, digits), value in zip(columns, array.T, strict=True):
        part = parts[role == "imag"]
        name = digits or str(len(part))
        if name in part or (role != "amplitude" and np.imag(value).any()):
            raise InputError(f"Two columns hold amplitude {name}, or a part of it is not real.")
        part[name] = value
    names = list(parts[False] | parts[True])
    basis = basis_of(names, dim)
    # Digits such as 00 and 11 say how many amplitudes there are, but a0 and a2 do not.
    if basis is None or (len(names) < basis.size and min(map(len, names)) < 2):
        raise InputError(f"The amplitudes {', '.join(names):.200} leave some out.")
    kets = [parts[False].get(name, 0) + 1j * parts[True].get(name, 0) for name in names]
    return basis.put(np.stack(kets, axis=1), 1)[..., None]


def to_kets(rows: np.ndarray, form: str | None, dim: int | None) -> np.ndarray:
    """Kets from one row of numbers for each state. `dim` is the noise's dimension, if known."""
    if (form := form or _evident_form(rows, dim)) == "amplitudes":
        return rows
    columns = 3 if form == "bloch" else 2
    if rows.shape[1] != columns or np.imag(rows).any():
        raise InputError(f"States in the form {form!r} are {columns} real numbers. {_NAME_THEM}")
    if form == "bloch":
        return _from_bloch(np.real(rows))
    return _from_angles(np.real(rows), np.bool_(form == "degrees"), np.False_)


def _evident_form(rows: np.ndarray, dim: int | None) -> str:
    count, is_real, is_unit = rows.shape[1], not np.imag(rows).any(), norm_error(rows) <= TYPED_NORM
    rest_is_unit = [norm_error(rest) <= TYPED_NORM for rest in (rows[:, :-1], rows[:, 1:])]
    if count == 3 and dim in (None, 2) and is_real and is_unit:
        if dim and not (rest_is_unit[0] and (np.real(rows)[:, 2] > 0).all()):
            return "bloch"
        other = "two amplitudes and a weight" if dim else "qutrit amplitudes"
        problem = f"Three real columns are ambiguous: a Bloch vector, or {other}"
    elif dim not in (None, count):
        problem = f"Each state has {count} numbers, but the noise acts on dimension {dim}"
    elif dim is None and count > 2 and not is_unit and any(rest_is_unit):
        problem = f"The {count} columns are ambiguous: one may be an index or a weight"
    elif count == 2 and is_real and np.isclose(rows[..., None], _RIGHT_ANGLES, rtol=1e-3).any():
        problem = "Two columns are ambiguous: amplitudes, or angles"
    else:
        return "amplitudes"
    raise InputError(f"{problem}. {_NAME_THEM}")


def _from_angles(angles: np.ndarray, degrees: Marks, radians: Marks) -> np.ndarray:
    """cos(θ/2) |0⟩ + exp(iφ) sin(θ/2) |1⟩ for rows (θ, φ), some marked as in one unit or other."""
    unmarked = angles * (~degrees & ~radians)
    if np.imag(angles).any() or (degrees.any() and unmarked.any()):
        raise InputError("An angle is not real, or has no unit while others are in degrees.")
    if abs(unmarked).max() > 2 * np.pi + 0.02:
        raise InputError(
            f"An angle of {abs(unmarked).max():g} is more than 2π. For degrees, name the columns "
            "theta_deg,phi_deg or pass form='degrees' (--states-form degrees)."
        )
    theta, phi = np.where(degrees, np.radians(np.real(angles)), np.real(angles)).T
    kets = np.stack([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)], axis=1)
    # sin π is 1e-16 in floating point, which would rule out the real programs.
    return np.real(kets) if abs(np.imag(kets)).max() < 1e-15 else kets


def _from_bloch(vectors: np.ndarray) -> np.ndarray:
    """The pure states that point along these Bloch vectors."""
    lengths = np.linalg.norm(vectors, axis=1)
    if not lengths.all():
        raise InputError(f"Bloch vector {lengths.argmin() + 1} is zero, so it is no pure state.")
    worst = abs(lengths - 1).argmax()
    if abs(lengths[worst] - 1) > TYPED_NORM:
        problem = f"Bloch vector {worst + 1} has length {lengths[worst]:.4g}"
        warnings.warn(f"{problem}; all were normalised.", stacklevel=5)
    x, y, z = vectors.T
    angles = np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)], axis=1)
    return _from_angles(angles, np.False_, np.True_)
