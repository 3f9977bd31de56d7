"""States from a table: one on each row, under a header that names the columns, or under none."""

import re

import numpy as np

from fapure_jax.quantum.states import x_states
from fapure_jax.readers.numbers import split_degrees
from fapure_jax.readers.readings import Stored
from fapure_jax.readers.state_arrays import state_rows
from fapure_jax.readers.state_forms import as_radians, from_angles, norm_error, to_kets
from fapure_jax.readers.state_header import Column, basis_names, column_named, find_header
from fapure_jax.readers.table import Row, Table, counts_up, looks_numeric, used_columns
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES
from fapure_sdp.tolerances import TYPED_NORM

_AMPLITUDES = ("amplitude", "real", "imag")
_TEXTS = ("label", "index")
# A number as Python writes it, and as people seldom type it.
_PYTHON = re.compile(r"-?\d\.(0|\d{16,})|\(.*j\)")
_SUGGESTIONS = ("label", "weight", "a0", "a1", "re0", "im0", "x", "y", "z", "theta", "phi")


def parse_state_table(
    table: Table, form: str | None, dim: int | None, stack: str | None
) -> tuple[np.ndarray, np.ndarray | None, list[str] | None]:
    """The kets in a table, as yet unnormalised, with their weights and labels if it has them."""
    position = find_header(table)
    if position is None:
        rows = _without_column_numbers(table.body())
        as_count(len(rows), "The number of states", most=MAX_STATES)
        columns = _unnamed_columns(table, rows)
    else:
        rows = _rows_under(table, position)
        as_count(len(rows), "The number of states", most=MAX_STATES)
        columns = _named_columns(table, table.rows[position], rows)
    places = {column.role: k for k, column in reversed(columns.items())}
    numeric = [k for k, column in columns.items() if column.role not in _TEXTS]
    if not set(numeric) - {places.get("weight")}:
        raise InputError("No column holds amplitudes, a Bloch vector or angles.")
    as_count(len(numeric), "The number of columns", most=2 * MAX_DIMENSION + 1)
    values = dict(zip(numeric, table.numbers(rows, numeric).T, strict=True))
    weights = values.pop(places["weight"]) if "weight" in places else None
    named = {k: columns[k] for k in values}
    if {column.role for column in named.values()} == {"theta", "phi"} and len(named) == 2:
        order = places["theta"], places["phi"]
        angles = np.stack([values[k] for k in order], axis=1)
        kets = from_angles(_radians(angles, rows, {k: columns[k].detail for k in order}, form))
    elif any(column.role for column in named.values()):
        kets = _kets(named, values, dim)
    else:
        # Weights and labels belong to rows, so with them the rows are the states.
        stack = "first" if len(named) < len(columns) and len(named) > 1 else stack or "rows"
        numbers = Stored(np.stack(list(values.values()), axis=1), stack)
        kets = to_kets(state_rows(numbers, form, dim).value, form, dim)
    return kets, weights, _labels(rows, columns)


def _rows_under(table: Table, position: int) -> list[Row]:
    rows = [row for row in table.rows[position + 1 :] if not row.commented]
    for row in table.rows[:position]:
        count = 0 if row.commented else sum(map(looks_numeric, row.cells))
        if count >= max(table.count_numbers(rows[0]), 2):
            raise InputError(
                f"Line {row.line} looks like a state, but the header is below it, on line "
                f"{table.rows[position].line}."
            )
    return rows


def _without_column_numbers(rows: list[Row]) -> list[Row]:
    """The rows, less the 0,1,… that pandas writes above its floats when it writes no index."""
    cells = [cell for row in rows[1:] for cell in row.cells]
    if len(rows[0].cells) < 2 or not counts_up(rows[0].cells):
        return rows
    if any(cell.lstrip("-").isdigit() for cell in cells) or not any(map(_PYTHON.fullmatch, cells)):
        return rows
    if len(rows[0].cells) > 2:
        return rows[1:]
    raise InputError(
        f"Line {rows[0].line} is ambiguous: 0,1 may be a state, or may number the columns. "
        "Name the columns in a header, such as a0,a1 or theta,phi."
    )


def _unnamed_columns(table: Table, rows: list[Row]) -> dict[int, Column]:
    """Every column is part of the state, but for labels at either end."""
    used = used_columns(rows)
    columns = dict.fromkeys(used, Column(None))
    for end in (used[0], used[-1]):
        texts = [bool(row.cell(end)) and table.value(row.cell(end)) is None for row in rows]
        rest = [k for k in used if k != end]
        if len(rest) < 2 or not any(texts):
            continue
        # Labels such as 0, 1, + and - are told from a mistyped number by what is left.
        words = all(texts) and not all(looks_numeric(row.cell(end)) for row in rows)
        if words or norm_error(table.numbers(rows, rest)) <= TYPED_NORM:
            return columns | {end: Column("label")}
    return columns


def _named_columns(table: Table, header: Row, rows: list[Row]) -> dict[int, Column]:
    used = sorted({*used_columns(rows), *used_columns([header])})
    columns = {k: column_named(header.cell(k)) for k in used}
    has_states = any(c.role not in (None, "weight", *_TEXTS) for c in columns.values())
    for k, column in columns.items():
        if column.role is not None:
            continue
        if not header.cell(k) and k != used[0]:
            line = next(row.line for row in rows if row.cell(k))
            raise InputError(f"Line {line} has a cell in column {k + 1}, which has no name.")
        texts = not any(table.is_number(row.cell(k)) for row in rows)
        mistyped = not has_states and all(looks_numeric(row.cell(k)) for row in rows)
        if not header.cell(k) or (texts and not mistyped):
            columns[k] = Column("index")
        elif has_states:
            error = unknown_name("column", header.cell(k)[:60], _SUGGESTIONS)
            raise InputError(f"Line {header.line}: {error}")
    if sum(column.role == "weight" for column in columns.values()) > 1:
        raise InputError(f"Line {header.line} names two columns of weights.")
    return columns


def _kets(columns: dict[int, Column], values: dict[int, np.ndarray], dim: int | None) -> np.ndarray:
    roles = [column.role for column in columns.values()]
    by_role = dict(zip(roles, values.values(), strict=True))
    if roles == ["x"]:
        return x_states(by_role["x"])
    if len(roles) == 3 and set(roles) == set("xyz"):
        return to_kets(np.stack([by_role[axis] for axis in "xyz"], axis=1), "bloch", dim)
    if all(role in _AMPLITUDES for role in roles):
        return _amplitudes(list(columns.values()), list(values.values()))
    raise InputError(
        f"The columns {', '.join(map(str, roles)):.200} do not make one state. Give amplitudes "
        "(a0,a1), a Bloch vector (x,y,z) or angles (theta,phi), and only one of them."
    )


def _amplitudes(columns: list[Column], values: list[np.ndarray]) -> np.ndarray:
    parts: dict[str, dict[str, np.ndarray]] = {"real": {}, "imag": {}}
    for column, value in zip(columns, values, strict=True):
        part = parts["imag" if column.role == "imag" else "real"]
        name = column.detail or str(len(part))
        if name in part:
            raise InputError(f"Two columns hold amplitude {name}.")
        if column.role != "amplitude" and np.imag(value).any():
            raise InputError(f"The {column.role} part of amplitude {name} is not a real number.")
        part[name] = value
    names = sorted({*parts["real"], *parts["imag"]}, key=int)
    count, numbers = len(names), [int(name) for name in names]
    if names != basis_names(count) and numbers not in (
        list(range(count)),
        list(range(1, count + 1)),
    ):
        raise InputError(f"The amplitudes {', '.join(names):.200} leave some out.")
    return np.stack([parts["real"].get(k, 0) + 1j * parts["imag"].get(k, 0) for k in names], 1)


def _radians(
    angles: np.ndarray, rows: list[Row], units: dict[int, str], form: str | None
) -> np.ndarray:
    if np.imag(angles).any():
        raise InputError("Angles must be real.")
    angles = np.real(angles)
    radians = np.array([unit == "rad" for unit in units.values()])
    degrees = np.array([[split_degrees(row.cell(k))[1] for k in units] for row in rows])
    degrees |= [unit == "deg" or (not unit and form == "degrees") for unit in units.values()]
    unmarked = ~degrees & ~radians & (angles != 0)
    if degrees.any() and unmarked.any():
        line = rows[unmarked.any(axis=1).argmax()].line
        raise InputError(f"Line {line} has an angle with no unit, while others are in degrees.")
    as_radians(angles * unmarked)
    return np.where(degrees, np.radians(angles), angles)


def _labels(rows: list[Row], columns: dict[int, Column]) -> list[str] | None:
    """The column named as labels, or else the first other one that tells the rows apart."""
    texts = {k: [row.cell(k) for row in rows] for k, c in columns.items() if c.role in _TEXTS}
    for cells in texts.values():
        if cells[-1].lower().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
            raise InputError(f"Line {rows[-1].line} is a row of totals, not a state. Remove it.")
    named = [cells for k, cells in texts.items() if columns[k].role == "label"]
    distinct = [cells for cells in texts.values() if len(set(cells)) == len(rows)]
    if not named and not distinct:
        return None
    # A leading apostrophe only keeps a spreadsheet from running the label.
    return [re.sub("^'(?=[-=+@])", "", cell) for cell in (named or distinct)[0]]
