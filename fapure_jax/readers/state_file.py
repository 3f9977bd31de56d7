"""Ensembles and measured density matrices from files."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.conventions import FORMS, STACKS, as_choice
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights, x_states
from fapure_jax.readers import arrays, formats
from fapure_jax.readers.decode import reading
from fapure_jax.readers.headings import basis_order, parts_named
from fapure_jax.readers.margins import has_tags
from fapure_jax.readers.matrix_table import parse_matrix_table
from fapure_jax.readers.readings import LOG, Stored, counted, rounding_of
from fapure_jax.readers.state_arrays import density_matrices, pure_states, state_rows
from fapure_jax.readers.state_forms import norm_error, to_kets
from fapure_jax.readers.state_header import Column, column_named, find_header
from fapure_jax.readers.state_table import parse_state_table
from fapure_jax.readers.table import Table, looks_numeric
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_STATES
from fapure_sdp.tolerances import TYPED_NORM

# The name of an array of states, and the form that it implies.
_STATES: dict[str, str | None] = {"states": None, "kets": "amplitudes", "bloch": "bloch"}
_STATES |= dict.fromkeys(["state", "targets", "target"])
_STATES |= dict.fromkeys(["ket", "amplitudes", "psi"], "amplitudes")
_STATES |= {"bloch-vectors": "bloch", "bloch-vector": "bloch", "angles": "angles"}
_STATES |= {"degrees": "degrees", "angles-deg": "degrees"}
_COLUMNS = {
    ("x", "y", "z"): "bloch",
    ("theta", "phi"): "angles",
    ("theta-deg", "phi-deg"): "degrees",
}
_WEIGHTS = ("weights", "weight", "probabilities", "probability", "probs", "priors", "p", "w")
_LABELS = ("labels", "label", "names", "name")
_NOISY = ("noisy", "measured", "density-matrices", "density-matrix", "rho", "rhos")
_KNOWN = {*_STATES, *_WEIGHTS, *_LABELS, *_NOISY, "form", "stack", "basis", "dims"}
_ASIDE = (None, "index", "label")
# A longer table is not tried as density matrices, unless it has headings for their parts.
_LONGEST_TRIED = 2000


class Ensemble(NamedTuple):
    """States, with their weights and labels where they have them."""

    states: Any
    weights: np.ndarray | None = None
    labels: tuple[str, ...] | None = None


def read_states(
    path: Any, *, form: str | None = None, dim: int | None = None, stack: str | None = None
) -> Ensemble:
    """The normalised kets (`.states`), `.weights` and `.labels` in a file.

    The file is CSV or other text, JSON, .npy, .npz or .mat.

    Args:
        form: What unnamed numbers are: "amplitudes", "bloch", "angles" (θ, φ) or "degrees".
        dim: The dimension expected, which tells a Bloch vector from a qutrit's amplitudes.
        stack: "first" or "last": the axis of an array that counts the states.

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.savetxt("kets.csv", [[1, 0], [0.6, 0.8], [0, 1]], delimiter=",")
        >>> fp.read_states("kets.csv").states.shape
        (3, 2)
    """
    form, stack = as_choice(form, "form", FORMS), as_choice(stack, "stack", STACKS)
    with reading(path):
        content = formats.load(path)
        if isinstance(content, Table):
            content = _as_matrices(content, form) or content
        if isinstance(content, Table):
            (kets, weights, labels), how = parse_state_table(content, form, dim, stack), ""
        else:
            kets, weights, labels, how = _from_fields(_by_field(content), form, dim, stack)
        # As columns, the kets are not taken for the rows of a density matrix.
        kets = as_kets(kets[..., None])
        if labels is not None and len(labels) != len(kets):
            raise InputError(f"There are {len(kets)} states but {len(labels)} labels.")
        weights = None if weights is None else as_weights(weights, len(kets))
        what = f"{counted(kets, 'ket', 'kets')} of dimension {kets.shape[1]}{how}"
        LOG.info("%s: %s%s", path, what, "" if weights is None else ", with weights")
        if labels is None:
            return Ensemble(kets, weights)
        return Ensemble(kets, weights, tuple(name or str(k) for k, name in enumerate(labels, 1)))


def read_density_matrices(
    path: Any, *, stack: str | None = None, project: bool = False
) -> np.ndarray:
    """The density matrices in a file, for `from_measured`.

    Args:
        stack: "first" or "last": the axis of an array that counts the matrices.
        project: Take the nearest states to slightly unphysical ones, and warn of the distance.

    Returns:
        The matrices, shape (states, d, d).

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.save("measured.npy", [[0.9, 0], [0, 0.1]])
        >>> task = fp.GlobalTask.from_measured([[1, 0]], fp.read_density_matrices("measured.npy"))
        >>> round(fp.solve(task, "none").fidelity, 6)
        0.9
    """
    stack = as_choice(stack, "stack", STACKS)
    with reading(path):
        fields = _by_field(formats.load_matrices(path))
        _fall_back(fields, _NOISY, ("states", "state"))
        stored = arrays.take_array(fields, _NOISY, _KNOWN, stack)[1]
        found, tolerance = density_matrices(stored), rounding_of(stored.array)
        matrices = as_density_matrices(found.value, "states", project=project, tolerance=tolerance)
        LOG.info("%s: %s, of dimension %d", path, found.what, matrices.shape[-1])
        return matrices


def _as_matrices(table: Table, form: str | None) -> arrays.Fields | None:
    """A table as one array, if it holds density matrices, a ket as a column, or kets in parts."""
    position = find_header(table)
    header = [] if position is None else list(filter(None, table.rows[position].cells))
    columns = [column for column in map(column_named, header) if column.role not in _ASIDE]
    roles = {column.role for column in columns}
    if sorted(columns, key=str) == [Column("imag"), Column("real")] or _has_imaginary_block(table):
        return {"": parse_matrix_table(table)}
    if form or len(table.rows) > _LONGEST_TRIED or roles - {"amplitude", "real", "imag"}:
        return None
    if position is None and has_tags(table):
        return {"": parse_matrix_table(table)}
    try:
        stored = parse_matrix_table(table)
    except InputError:
        return None
    # Under names of amplitudes, only a projector with several entries outweighs the header.
    if "amplitude" in roles and basis_order(header[-len(columns) :]) is None:
        with contextlib.suppress(InputError):
            if _is_ket_column(stored) or (
                np.count_nonzero(stored.array) > 1 and pure_states(stored)
            ):
                return {"": stored}
        return None
    return {"": stored} if _is_ket_column(stored) or pure_states(stored) else None


def _is_ket_column(stored: Stored) -> bool:
    return stored.array.shape[1:] == (1,) and norm_error(stored.array.T) <= TYPED_NORM


def _has_imaginary_block(table: Table) -> bool:
    """Whether a heading for imaginary parts has numbers above it."""
    numbers_above = False
    for row in table.rows:
        if not row.commented and any(map(looks_numeric, row.cells)):
            numbers_above = True
        elif numbers_above and parts_named(" ".join(row.cells)) == ["imag"]:
            return True
    return False


def _fall_back(fields: arrays.Fields, names: Sequence[str], others: Sequence[str]) -> None:
    """Where no field has one of `names`, give the first of them to a field among `others`."""
    if not any(name in fields for name in names) and (found := arrays.take(fields, others)):
        fields[names[0]] = found[1]


def _by_field(fields: arrays.Fields) -> arrays.Fields:
    """Fields, with any JSON list of one object for each state turned into one list for each key."""
    for name in ("", "states", "ensemble"):
        items = fields.get(name)
        if isinstance(items, list) and items and all(isinstance(item, dict) for item in items):
            records = [arrays.as_fields(item) for item in items]
            for number, record in enumerate(records, 1):
                for key in sorted(record.keys() ^ records[0].keys()):
                    raise InputError(f"Of states 1 and {number}, only one has {key!r:.60}.")
            columns = {key: [record[key] for record in records] for key in records[0]}
            others = {k: v for k, v in fields.items() if k != name and k not in _LABELS}
            return others | columns
    return fields


def _from_fields(
    fields: arrays.Fields, form: str | None, dim: int | None, stack: str | None
) -> tuple[np.ndarray, np.ndarray | None, list[str] | None, str]:
    """Kets, weights and labels; and in words how the kets were written."""
    form = arrays.setting(fields, "form", FORMS, form)
    stack = arrays.setting(fields, "stack", STACKS, stack)
    if isinstance(fields.get("name"), str):  # the name of the whole file
        del fields["name"]
    weights, labels = arrays.take(fields, _WEIGHTS), arrays.take(fields, _LABELS)
    for names, implied in _COLUMNS.items():
        if all(name in fields for name in names) and implied not in fields:
            columns = [arrays.as_array(fields.pop(name), name).ravel() for name in names]
            fields[implied] = arrays.as_array(columns, ", ".join(names)).T
            stack = "first"
    if "x" in fields and not any(name in fields for name in ("y", "z", *_STATES)):
        fields["kets"], stack = x_states(arrays.as_array(fields.pop("x"), "x").ravel()), "first"
    _fall_back(fields, list(_STATES), ("rho", "density-matrix"))
    name, stored = arrays.take_array(fields, list(_STATES), _KNOWN, stack)
    implied = _STATES.get(name)
    form = "degrees" if (implied, form) == ("angles", "degrees") else implied or form
    # With a form given, one matrix is rows of that form.
    if pure := (form is None or stored.array.ndim > 2) and pure_states(stored):
        kets, how = to_kets(pure.value, "amplitudes", dim), f", from {pure.what}"
    else:
        rows = state_rows(stored, form, dim)
        as_count(len(rows.value), "The number of states", most=MAX_STATES)
        kets, how = to_kets(rows.value, form, dim), rows.what
    return (
        kets,
        None if weights is None else arrays.as_array(weights[1], weights[0]).ravel(),
        None if labels is None else arrays.as_texts(labels[1], labels[0]),
        how,
    )
