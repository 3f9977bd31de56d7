"""Ensembles and measured density matrices from files."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from fapure_jax.conventions import FORMS
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights, pure_ket
from fapure_jax.readers.formats.block import Block
from fapure_jax.readers.meaning.readings import Contents, Reading, choose, counted, equal
from fapure_jax.readers.meaning.state_columns import as_matrices, by_column, norm_error, to_kets
from fapure_jax.readers.meaning.understand import Path, Wanted, understand
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import projector
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_STATES
from fapure_sdp.tolerances import CPTP_TOLERANCE, NEARLY_VALID, TYPED_NORM, TYPED_TRACE

# The name of an array of states, and the form that it implies.
_STATES: dict[str, str | None] = {"states": None, "kets": "amplitudes", "bloch": "bloch"}
_STATES |= dict.fromkeys(["state", "targets", "target"])
_STATES |= dict.fromkeys(["ket", "amplitudes", "psi"], "amplitudes")
_STATES |= {"bloch-vectors": "bloch", "bloch-vector": "bloch", "angles": "angles"}
_STATES |= {"degrees": "degrees", "angles-deg": "degrees"}
_WEIGHTS = ("weights", "weight", "probabilities", "probability", "probs", "priors", "p", "w")
_NOISY = ("noisy", "measured", "density-matrices", "density-matrix", "rho", "rhos")
_LABELS = ("labels", "label", "names", "name")
_OTHERS = (*_STATES, *_NOISY, *_WEIGHTS, *_LABELS, "form")


class Ensemble(NamedTuple):
    """States, with their weights and labels where they have them."""

    states: np.ndarray | str
    weights: np.ndarray | None = None
    labels: tuple[str, ...] | None = None


def read_states(
    path: Path,
    *,
    form: str | None = None,
    dim: int | None = None,
    stack: str | None = None,
    parts: str | None = None,
    convention: str | None = None,
) -> Ensemble:
    """The normalised kets (`.states`), `.weights` and `.labels` in a text, JSON or array file.

    Args:
        form: What unnamed numbers are: "amplitudes", "bloch", "angles" (θ, φ) or "degrees".
        dim: The dimension expected, which tells a Bloch vector from a qutrit's amplitudes.
        stack: "first" or "last": the axis of an array that counts the states.
        parts: Where the imaginary parts are, as in `read_channel`.
        convention: "qiskit" if the first qubit is the least significant, "bell" or "standard".

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.savetxt("kets.csv", [[1, 0], [0.6, 0.8], [0, 1]], delimiter=",")
        >>> fp.read_states("kets.csv").states.shape
        (3, 2)
    """
    names, read = [_STATES, ("rho", "density-matrix")], functools.partial(_ensemble, dim=dim)
    wanted = Wanted(names, _OTHERS, {"form": FORMS}, dim=dim, prepare=by_column)
    given = {"form": form, "stack": stack, "parts": parts, "convention": convention}
    return understand(path, wanted, read, **given)


def read_density_matrices(
    path: Path,
    *,
    stack: str | None = None,
    project: bool = False,
    parts: str | None = None,
    convention: str | None = None,
) -> np.ndarray:
    """The density matrices in a file, of shape (states, d, d), for `from_measured`.

    Args:
        stack: "first" or "last": the axis of an array that counts the matrices.
        project: Take the nearest states to slightly unphysical ones, and warn of the distance.
        parts: Where the imaginary parts are, as in `read_channel`.
        convention: "qiskit" if the first qubit is the least significant, "bell" or "standard".

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.save("measured.npy", [[0.9, 0], [0, 0.1]])
        >>> task = fp.GlobalTask.from_measured([[1, 0]], fp.read_density_matrices("measured.npy"))
        >>> round(fp.solve(task, "none").fidelity, 6)
        0.9
    """

    def read(contents: Contents) -> Reading[np.ndarray]:
        value, what = _density_matrices(contents)
        value = as_density_matrices(value, "states", project=project, tolerance=contents.rounding)
        names = field.texts() if (field := _one_of(contents, _LABELS)) else ()
        if len(value) != len(names) == value.shape[-1] and "listed" not in what and not convention:
            warnings.warn(f"The labels {', '.join(names)!r:.80} are no known basis.", stacklevel=4)
        return Reading(value, f"{what}, of dimension {value.shape[-1]}")

    wanted = Wanted([_NOISY, ("states", "state")], _OTHERS)
    return understand(path, wanted, read, stack=stack, parts=parts, convention=convention)


def _density_matrices(contents: Contents) -> tuple[np.ndarray, str]:
    """The reading of an array that is nearest to being density matrices, and that in words."""
    if not (readings := as_matrices(contents)):
        shape = contents.array.shape
        raise InputError(f"Density matrices must have shape (states, d, d), got {shape}.")
    matrices, how, miss, *_ = choose(readings, TYPED_TRACE, equal)
    if miss < math.inf:
        matrices, basis = contents.in_our_basis(matrices, matrices.shape[2:], matrices.shape[2:])
        how += basis
    return matrices, counted(matrices, "density matrix", "density matrices") + how


def _ensemble(contents: Contents, dim: int | None) -> Reading[Ensemble]:
    implied, form = _STATES.get(contents.name), contents.options["form"]
    in_degrees = form == "degrees" or (not form and "degrees" in contents.said["states"])
    form = "degrees" if implied == "angles" and in_degrees else implied or form
    # With a form given, one matrix is rows of that form.
    matrices = as_matrices(contents) if form is None or contents.array.ndim > 2 else []
    if any(reading.miss <= TYPED_TRACE for reading in matrices):
        states, what = _density_matrices(contents)
        as_count(len(states), "The number of states", most=MAX_STATES)
        kets = np.array([pure_ket(state, f"State {k}") for k, state in enumerate(states, 1)])
        how = f", from {what}"
    else:
        rows, how = _rows(contents, form, dim)
        as_count(len(rows), "The number of states", most=MAX_STATES)
        columns, order = contents.ordered(rows[..., None])
        is_bloch = not form and "bloch" in contents.said["states"] and rows.shape[1] == 3
        kets = to_kets(columns[..., 0], "bloch" if is_bloch else form, dim)
        columns, basis = contents.in_our_basis(kets[..., None], kets.shape[1:], [1])
        kets, how = columns[..., 0], how + order + basis
    # As columns, the kets are not taken for the rows of a density matrix.
    kets, weights, labels = as_kets(kets[..., None]), None, None
    if field := _one_of(contents, _WEIGHTS):
        weights, how = as_weights(field.numbers().ravel(), len(kets)), f"{how}, with weights"
    # A lone "name" is that of the whole file, and other labels may be those of the basis.
    if (field := _one_of(contents, _LABELS)) and field.array.size == len(kets):
        labels = tuple(name or str(k) for k, name in enumerate(field.texts(), 1))
    elif field and "listed as" not in how:
        raise InputError(f"There are {len(kets)} states but {field.array.size} labels.")
    what = f"{counted(kets, 'ket', 'kets')} of dimension {kets.shape[1]}{how}"
    return Reading(Ensemble(kets, weights, labels), what)


def _one_of(contents: Contents, names: tuple[str, ...]) -> Block | None:
    fields = contents.beside.items()
    found = [block for key, block in fields if key in names and (block.array.ndim or key != "name")]
    if len(found) > 1 and found[0].name.count("/") == found[1].name.count("/"):
        raise InputError(f"The file holds both {found[0].name!r} and {found[1].name!r}. Keep one.")
    return max(found, key=lambda block: block.name.count("/"), default=None)


def _rows(contents: Contents, form: str | None, dim: int | None) -> tuple[np.ndarray, str]:
    """One row of numbers for each state, and in words how they were laid out."""
    array, parts = contents.array, contents.options["parts"]
    stack = (contents.stack == "rows" and contents.options["stack"]) or contents.stack
    if parts:
        array = next((joined.value for joined in contents.joinings(square=False)), array)
    if array.ndim == 3 and 1 in array.shape[1:]:
        array = array.reshape(len(array), -1)
    if array.ndim == 3 and array.shape[-1] == 2 and not np.imag(array).any():
        array, parts = array[..., 0] + 1j * array[..., 1], "pairs"
    if array.ndim not in (1, 2):
        raise InputError(f"States must have shape (states, dimension), got {array.shape}.")
    if array.ndim == 1 or (array.shape[1] == 1 and (len(array) > 1 or dim is None)):
        return array.reshape(1, -1), ""
    # Angles have no norm to go by, so only the shape can rule a reading out.
    angles, (count, width) = form in ("angles", "degrees"), array.shape
    miss = (lambda rows: float(rows.shape[1] != 2)) if angles else norm_error
    if stack == "either":
        alike = count == width < 99 and not angles and equal(projector(array), projector(array.T))
        rows = Reading(array, "states in rows", miss(array), options={"stack": "first"})
        columns = Reading(array.T, "states in columns", miss(array.T), options={"stack": "last"})
        found = choose([rows, columns], CPTP_TOLERANCE, lambda *pair: alike or equal(*pair))
        stack = "last" if found is columns and found.miss < NEARLY_VALID else "first"
    if stack in ("first", "last") or miss(array) < NEARLY_VALID:
        return (array.T, " in columns") if stack == "last" else (array, "")
    # Rows need not be normalised, so only the dimension can rule them out.
    possible, one = dim in (None, width) or angles, width == 2 and dim in (None, count)
    numbered = any((array[:, 0] == np.arange(count) + start).all() for start in (0, 1))
    plain = not (parts or np.imag(array).any() or contents.name.endswith("s"))
    if one and plain and form in (None, "amplitudes") and norm_error(array.ravel()) <= TYPED_NORM:
        ket, how, header = array[:, 0] + 1j * array[:, 1], " in [re, im] pairs", "re,im"
        possible = possible and count == 2 and contents.source not in ("json", "brackets")
    elif one and numbered and not form and count > 1 and norm_error(array[:, 1]) <= TYPED_NORM:
        ket, how, header = array[:, 1], " beside the numbers of its basis", "basis,amplitude"
    else:
        fits = miss(array.T) < NEARLY_VALID and (dim in (None, count) or count == 3 or form)
        if fits and possible and stack != "rows":
            raise InputError(
                f"The array of shape {array.shape} is ambiguous: its last axis, not its first, "
                "may count the items. Pass stack='first' or stack='last' (--stack)."
            )
        return (array.T, " in columns") if fits and not possible else (array, "")
    if possible:
        raise InputError(
            f"The file is ambiguous: it may hold {count} kets that are not normalised "
            f"(stack='first', --stack first), or one ket{how} (name the columns {header})."
        )
    return ket[None], how
