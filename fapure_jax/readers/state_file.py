"""Ensembles and measured density matrices from files."""

import math
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.conventions import FORMS, STACKS, as_choice
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights, pure_ket, x_states
from fapure_jax.quantum.tomography import project_states
from fapure_jax.readers import arrays
from fapure_jax.readers.decode import reading
from fapure_jax.readers.state_forms import norm_error, to_kets
from fapure_jax.readers.state_table import parse_state_table
from fapure_jax.readers.table import split_table
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import dagger, projector, trace
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES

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
_NOISY = ("noisy", "measured", "density-matrices", "rho", "rhos")
_KNOWN = {*_STATES, *_WEIGHTS, *_LABELS, *_NOISY, "form", "stack"}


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
    """
    form, stack = as_choice(form, "form", FORMS), as_choice(stack, "stack", STACKS)
    with reading(path):
        content, matlab = arrays.load(path)
        if isinstance(content, str):
            kets, weights, labels = parse_state_table(content, form, dim)
        else:
            kets, weights, labels = _from_fields(_by_field(content), matlab, form, dim, stack)
        kets = as_kets(kets)
        if labels is not None and len(labels) != len(kets):
            raise InputError(f"There are {len(kets)} states but {len(labels)} labels.")
        weights = None if weights is None else as_weights(weights, len(kets))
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
    """
    stack = as_choice(stack, "stack", STACKS)
    with reading(path):
        content, matlab = arrays.load(path)
        if isinstance(content, str):
            content = {"": split_table(content).stacked_matrices()}
        fields = _by_field(content)
        if not any(name in fields for name in _NOISY) and "states" in fields:
            fields["noisy"] = fields.pop("states")
        _, array, stack = arrays.take_array(fields, _NOISY, _KNOWN, stack, matlab)
        matrices = arrays.join_pairs(array, 3)
        if matrices.ndim == 3:
            matrices = arrays.stacked(matrices, stack, _state_error, np.array_equal)
        matrices = matrices[None] if matrices.ndim == 2 else matrices
        if project and _state_error(matrices) < math.inf:
            as_count(len(matrices), "The number of states", most=MAX_STATES)
            matrices = project_states(matrices, "states")
        try:
            return as_density_matrices(matrices, "states")
        except InputError as error:
            if _state_error(matrices) > 0.2 or project:
                raise
            advice = "If this comes from tomography, project=True (--project) repairs it."
            raise type(error)(f"{error} {advice}") from None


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
    fields: arrays.Fields, matlab: bool, form: str | None, dim: int | None, stack: str | None
) -> tuple[np.ndarray, np.ndarray | None, list[str] | None]:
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
    name, array, stack = arrays.take_array(fields, list(_STATES), _KNOWN, stack, matlab)
    implied = _STATES.get(name)
    form = "degrees" if (implied, form) == ("angles", "degrees") else implied or form
    rows, stack = _as_rows(array, stack)
    if form in ("angles", "degrees"):
        # Angles have no norm to go by, so only the shape can rule a reading out.
        rows = arrays.stacked(rows, stack, lambda r: r.shape[1] != 2, np.array_equal)
    else:
        rows = arrays.stacked(rows, stack, norm_error, _same_kets)
    as_count(len(rows), "The number of states", most=MAX_STATES)
    return (
        to_kets(rows, form, dim),
        None if weights is None else arrays.as_array(weights[1], weights[0]).ravel(),
        None if labels is None else arrays.as_texts(labels[1], labels[0]),
    )


def _as_rows(array: np.ndarray, stack: str | None) -> tuple[np.ndarray, str | None]:
    """A matrix of kets, from column vectors, pairs or pure density matrices; and its `stack`."""
    if array.ndim == 3 and 1 in array.shape[1:]:
        return array.reshape(len(array), -1), stack
    if array.ndim == 3:
        first, last = _state_error(array), _state_error(np.moveaxis(array, -1, 0))
        if {"last": last, "either": min(first, last)}.get(stack or "", first) < 1e-3:
            matrices = arrays.stacked(array, stack, _state_error, np.array_equal)
            kets = [pure_ket(matrix, f"State {k + 1}") for k, matrix in enumerate(matrices)]
            return np.array(kets), "first"
    array = arrays.join_pairs(array, 2)
    if array.ndim not in (1, 2):
        raise InputError(f"States must have shape (states, dimension), got {array.shape}.")
    if array.ndim == 1 or array.shape[1] == 1:
        return array.reshape(1, -1), "first"
    return array, stack


def _same_kets(left: np.ndarray, right: np.ndarray) -> bool:
    if left.shape != right.shape or len(left) > MAX_DIMENSION:
        return False
    return np.allclose(projector(left), projector(right), rtol=0, atol=1e-12)


def _state_error(matrices: np.ndarray) -> float:
    """How far matrices are from being Hermitian and of trace 1."""
    if matrices.ndim != 3 or not matrices.shape[1] == matrices.shape[2] <= MAX_DIMENSION:
        return math.inf
    return max(abs(matrices - dagger(matrices)).max(), abs(trace(matrices) - 1).max())
