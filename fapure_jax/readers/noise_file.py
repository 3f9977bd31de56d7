"""Channels from files of Kraus operators, or of a Choi, χ, transfer or superoperator matrix."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.conventions import NOISE_FORMS, ORDERS, TRACES, canonical
from fapure_jax.quantum import representations, tomography
from fapure_jax.quantum.channel import Channel, as_dims, choi_dims
from fapure_jax.quantum.representations import PROCESS_MATRICES, choi_of_kraus
from fapure_jax.readers.meaning import readings as rule
from fapure_jax.readers.meaning.readings import EXPECTED, LAST_RESORT, UNUSUAL, Contents, Reading
from fapure_jax.readers.meaning.understand import Path, Wanted, understand
from fapure_jax.runtime import as_numbers
from fapure_sdp.arrays import trace
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.physics.validity import marginal_violation, violations
from fapure_sdp.tolerances import NEARLY_VALID

Readings = Iterator[Reading["Written"]]
Dims = tuple[int, int]
# Past four qubits, trying each form that was not named would take seconds.
_LARGEST_GUESSED = 256
# The conventions of each form, the usual one first: each in words, with its multiple of Y.
_Y = {"standard": (" in the basis I, X, Y, Z", 1), "qutip": (" in the basis I, X, −Y, Z", -1)}
_BY_ROW = {"form": "superop-rows"}
_CONVENTIONS = {
    "superop": {"standard": (" on stacked columns", 1), "cirq": (" on stacked rows", 1)},
    "ptm": _Y,
    "chi": _Y | {"qpt": (", transposed", 1), "nielsen-chuang": (" in the basis I, X, −iY, Z", -1j)},
}
# The names that settle an array's form, and the form.
_NAMES = {name: name for name in (*NOISE_FORMS, "unitary")}
_NAMES |= {"kraus-operators": "kraus", "kraus-ops": "kraus", "choi-matrix": "choi"}
_NAMES |= {"chi-matrix": "chi", "pauli-transfer-matrix": "ptm"}
_NAMES |= {"superoperator": "superop", "liouville": "superop"}
_CHOICES = {"form": NOISE_FORMS, "order": ORDERS, "trace": TRACES}


class Written(NamedTuple):
    """A channel's numbers: Kraus operators, a Choi matrix as it stands, or one in our order."""

    form: str
    numbers: np.ndarray
    dims: Dims

    def chois(self, order: str | None = None, scale: str | None = None) -> list[np.ndarray]:
        """Its Choi matrix; or two, if it is written as one whose order is open."""
        if self.form != "choi":
            return [choi_of_kraus(self.numbers) if self.form == "kraus" else self.numbers]
        scale = scale or tomography.likely_trace(self.numbers, self.dims)
        orders = [order] if order else ORDERS
        return [tomography.in_our_convention(self.numbers, self.dims, o, scale) for o in orders]

    def miss(self, order: str | None = None, scale: str | None = None) -> float:
        """How far it is from being a channel."""
        rough = [(marginal_violation(choi, self.dims), choi) for choi in self.chois(order, scale)]
        return min(m if m > 1 else max(violations(c, self.dims).values()) for m, c in rough)

    def agrees(self, other: "Written", tolerance: float) -> bool:
        """Whether the two may be the same channel."""
        pairs = ((mine, theirs) for mine in self.chois() for theirs in other.chois())
        return self.dims == other.dims and any(abs(a - b).max() <= tolerance for a, b in pairs)

    def warning(self, other: "Written") -> type[Warning]:
        guessed = self.dims != other.dims and self.form != other.form
        return rule.OtherDimension if guessed else UserWarning


def read_channel(
    path: Path,
    *,
    form: str | None = None,
    order: str | None = None,
    trace: str | int | None = None,
    dims: int | Sequence[int] | None = None,
    stack: str | None = None,
    project: bool = False,
    parts: str | None = None,
    convention: str | None = None,
) -> Channel:
    """The channel in a .npy, .npz, .mat, JSON or text file.

    A convention that neither the file nor an argument gives is worked out. Where several
    readings are channels and they differ, that is an error; or a warning, if one is the usual.

    Args:
        form: "kraus" or "choi", which need not be given; or one that the file or this must name.
            "ptm" is Rᵢⱼ = Tr[Pᵢ E(Pⱼ)] / d. "chi" is E(ρ) = Σ χᵢⱼ Pᵢ ρ Pⱼ. "superop" acts on
            density matrices stacked by column, and "superop-rows" on those stacked by row.
        order: "input-first" or "output-first", for a Choi matrix.
        trace: "d" or 1, for a Choi matrix.
        dims: (input, output), for a channel between unequal dimensions.
        stack: "first" or "last": the axis that counts Kraus operators.
        project: Take the nearest channel to slightly unphysical data, and warn of the distance.
        parts: Where the imaginary parts are: "pairs", "beside", "each", "halves" or "none".
        convention: "standard", "qiskit", "qutip", "qpt", "cirq", "nielsen-chuang" or "bell".

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.save("kraus.npy", [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
        >>> fp.read_channel("kraus.npy")([[0, 0], [0, 1]]).diagonal()
        array([0.36, 0.64])
    """
    # Of several forms in one file, the one asked for; or else the one with fewest conventions.
    ranks = [canonical(form)], ["kraus", "unitary", "choi"], NOISE_FORMS
    names = [[name for name in _NAMES if _NAMES[name] in forms] for forms in ranks]
    shape = None if dims is None else as_dims(dims)
    read = functools.partial(_channel, dims=shape, project=project)
    given = {"form": form, "order": order, "trace": trace, "stack": stack, "parts": parts}
    return understand(path, Wanted(names, (), _CHOICES), read, convention=convention, **given)


def _channel(contents: Contents, dims: Dims | None, project: bool) -> Reading[Channel]:
    dims, forms, rounding = _dims(contents, dims), _forms(contents), contents.rounding
    readings = list(_readings(contents, forms, dims))
    if not readings:
        kinds = " or ".join(form for form in forms if forms[form] == EXPECTED)
        raise InputError(f"An array of shape {contents.array.shape} is no channel as {kinds}.")
    readings = [reading for reading in readings if reading.value.dims == dims] or readings
    agree = functools.partial(Written.agrees, tolerance=rounding)
    found = rule.choose(readings, rounding, agree, Written.warning)
    (kind, numbers, shape), what, taken = found.value, found.what, dict(found.options)
    if forms.get(kind) == UNUSUAL:
        named = f"{rule.flag('form', taken['form'])}, or name the array {taken['form']!r}"
        raise InputError(f"This looks like {what}. To read it as one, pass {named}.")
    order, scale = contents.options["order"], contents.options["trace"]
    if kind == "choi":
        shape = choi_dims(numbers, dims)
        scale = scale or tomography.likely_trace(numbers, shape)
        said = [o for o in contents.said["order"] if found.value.miss(o, scale) < NEARLY_VALID]
        order = order or (said[0] if len(said) == 1 else None)
        order = order or tomography.only_order(numbers, shape, scale, project, rounding)
        what, taken = f"{what}, {order}, of trace {scale}", taken | {"order": order, "trace": scale}
    if (shape := as_dims(shape))[0] == 1 and not dims:
        raise InputError(f"This is {what} from dimension 1. If that is meant, pass FILE:dims=.")
    choi = as_numbers(Written(kind, numbers, shape).chois(order, scale)[0], "The channel")
    (choi,), basis = contents.in_our_basis(choi[None], shape, shape)
    choi = tomography.physical(choi, shape, rounding, project=project, kraus=kind == "kraus")
    what += f"{basis}, {shape[0]} to {shape[1]}"
    for other in readings if contents.options["form"] and kind in PROCESS_MATRICES else ():
        if other.miss <= max(3 * found.miss, rounding) and not agree(found.value, other.value):
            what += f"; it may also be {rule.offer(other, [found])}"
    return Reading(Channel._unchecked(choi, shape), what, options=taken)


def _dims(contents: Contents, given: Dims | None) -> Dims | None:
    """The dimensions that the file states or the caller gives. The two must not conflict."""
    if "dims" not in contents.beside:
        return given
    array = contents.beside["dims"].numbers()
    if array.size > 2 or (array != np.real(array).round()).any():
        raise InputError("dims must be two whole numbers: the input and output dimensions.")
    stated = [int(number) for number in np.resize(np.real(array), 2)]
    if given is not None and list(given) != stated:
        raise InputError(f"The file says that its dims are {stated}, but {given} was given.")
    return as_dims(stated)


def _forms(contents: Contents) -> dict[str, int]:
    """The forms that an array may have, each with its standing."""
    named, given = _NAMES.get(contents.name), contents.options["form"]
    if named and given and not given.startswith(named.replace("unitary", "kraus")):
        raise InputError(f"The file says that its form is {named!r}, but {given!r} was given.")
    if given or named:
        return {"unitary" if named == "unitary" else str(given or named): EXPECTED}
    said = contents.said["form"]
    suggested = [form for form in PROCESS_MATRICES if form in said]
    if contents.placed and contents.bases[0].alphabet == "ixyz":
        suggested = suggested or ["ptm", "chi"]
    usual = said.keys() & {"choi", "kraus"} and said.get("choi", "") != said.get("chi")
    forms = dict.fromkeys(("choi", "kraus"), LAST_RESORT if suggested and not usual else EXPECTED)
    if suggested or usual:
        return forms | dict.fromkeys(suggested, EXPECTED)
    return forms | dict.fromkeys(PROCESS_MATRICES, UNUSUAL)


def _readings(contents: Contents, forms: dict[str, int], dims: Dims | None) -> Readings:
    """Each layout of an array in each of `forms`, which gives their standings."""
    array = contents.array
    # A name such as kraus says that three axes are operators, and not one matrix in pairs.
    counts_operators = [*forms] == ["kraus"] and array.ndim == 3 and not contents.options["parts"]
    for layout in contents.layouts():
        matrices = layout.value
        for form, standing in forms.items():
            if form == "kraus" or (form == "unitary" and len(matrices) == 1):
                found = [_as_kraus(matrices, "choi" in forms)]
            elif len(matrices) > 1 or (standing == UNUSUAL and len(matrices[0]) > _LARGEST_GUESSED):
                continue
            elif form == "choi":
                found = _as_choi(matrices[0], dims, contents)
            else:
                found = list(_as_process_matrix(form, matrices[0], contents))
            if counts_operators and len(matrices) == 1 < len(array):
                standing = LAST_RESORT
            if standing == UNUSUAL:  # One convention is enough to say what it looks like.
                found = [one for one in found if one.miss < FARTHEST][:1]
            for one in found:
                yield one._replace(standing=max(one.standing, standing)).within(layout)
    if contents.source == "cell pairs" and "kraus" in forms and array.ndim == 3:
        left, right = np.split(array, 2)  # as QETLAB writes them
        shape, kind = as_dims(left.shape[:0:-1]), "of left and right operators"
        written = Written("left-right", choi_of_kraus(left, right), shape)
        yield Reading(written, rule.counted(left, f"pair {kind}", f"pairs {kind}"), written.miss())


def _as_kraus(kraus: np.ndarray, may_be_choi: bool) -> Reading[Written]:
    count, outputs, inputs = kraus.shape
    miss = rule.trace_miss(kraus, MAX_DIMENSION)
    # A lone square matrix that is far from unitary is better explained as a faulty Choi matrix.
    unlikely = may_be_choi and count == 1 and outputs == inputs > 3 and miss >= 0.1
    what = rule.counted(kraus, "Kraus operator", "Kraus operators")
    written = Written("kraus", kraus, (inputs, outputs))
    return Reading(written, what, miss, LAST_RESORT if unlikely else EXPECTED, {"form": "kraus"})


def _as_choi(matrix: np.ndarray, dims: Dims | None, contents: Contents) -> list[Reading[Written]]:
    if matrix.shape[0] != matrix.shape[1] or (len(matrix) < 4 and dims is None):
        return []
    written = Written("choi", matrix, as_dims(dims or math.isqrt(len(matrix))))
    fits = math.prod(written.dims) == len(matrix)
    miss = written.miss(contents.options["order"], contents.options["trace"]) if fits else math.inf
    return [Reading(written, "a Choi matrix", miss, EXPECTED, {"form": "choi"})]


def _as_process_matrix(form: str, matrix: np.ndarray, contents: Contents) -> Readings:
    outputs, inputs = sides = tuple(map(math.isqrt, matrix.shape))
    kind = form.removesuffix("-rows")
    fits = matrix.shape == (outputs**2, inputs**2) and all(1 < s <= MAX_DIMENSION for s in sides)
    fits = fits and (kind == "superop" or all(map(representations.counts_paulis, matrix.shape)))
    if not fits or (kind == "chi" and inputs != outputs):
        return
    # Qiskit's χ has trace d, and QuTiP's d².
    size = min((1, inputs, inputs**2), key=lambda s: abs(s - trace(matrix)) / math.sqrt(s))
    for convention, standing in _conventions(form, size == inputs**2, contents).items():
        how, y_phase = _CONVENTIONS[kind][convention]
        options = {"form": form, "convention": convention}
        if kind == "superop":  # The transpose exchanges the two indices of each density matrix.
            choi = representations.choi_of_superoperator(matrix)
            choi, options = (choi.T, _BY_ROW) if convention == "cirq" else (choi, {"form": kind})
        elif kind == "ptm":
            choi = representations.choi_of_transfer_matrix(matrix, y_phase)
        else:
            chi = (matrix.T if convention == "qpt" else matrix) / size
            how = f" of trace {size}{how}"
            choi = representations.choi_of_chi(chi, y_phase)
        written = Written(kind, choi, (inputs, outputs))
        what = f"a {PROCESS_MATRICES[kind]}{how}"
        yield Reading(written, what, written.miss(), standing, options)


def _conventions(form: str, has_qutips_trace: bool, contents: Contents) -> dict[str, int]:
    """The conventions that a matrix of this form may follow, each with its standing."""
    known, said = _CONVENTIONS[form.removesuffix("-rows")], contents.said["convention"]
    stacking = contents.said["stacking"] if form == "superop" else {}
    by_row = form == "superop-rows" or ([*stacking] == ["rows"] and not contents.options["form"])
    stated = ["cirq"] if by_row else [contents.options["convention"]]
    stated = [name for name in stated if name] or [name for name in reversed(known) if name in said]
    # The labels I, X, Y, Z settle the sign of Y, but leave open whether χ is transposed.
    has_y = any(basis.alphabet == "ixyz" for basis in contents.bases)
    if stated or (form != "chi" and (said or stacking or has_y)):
        return {stated[0] if stated and stated[0] in known else "standard": EXPECTED}
    usual, other = "standard", "qpt" if form == "chi" else [*known][1]
    if form == "chi" and has_qutips_trace:
        usual, other = ("standard", "qutip") if has_y else ("qutip", "standard")
    rival = LAST_RESORT if contents.options["form"] and usual != "qutip" else UNUSUAL
    return dict.fromkeys(known, LAST_RESORT) | {usual: EXPECTED, other: rival}
