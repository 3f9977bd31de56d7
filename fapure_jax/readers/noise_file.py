"""Channels from files of Kraus operators, or of a Choi, χ, transfer or superoperator matrix."""

import re
from typing import Any

import numpy as np

from fapure_jax.conventions import NOISE_FORMS, ORDERS, STACKS, TRACES, as_choice
from fapure_jax.quantum import tomography
from fapure_jax.quantum.channel import Channel, as_dims, choi_dims
from fapure_jax.quantum.representations import PROCESS_MATRICES
from fapure_jax.readers import arrays, formats
from fapure_jax.readers.channel_forms import Written, channel_readings
from fapure_jax.readers.decode import reading
from fapure_jax.readers.readings import (
    EXPECTED,
    LAST_RESORT,
    LOG,
    UNUSUAL,
    OtherDimension,
    Stored,
    choose,
    rounding_of,
)
from fapure_jax.runtime import as_numbers
from fapure_sdp.errors import InputError

# The names that settle an array's form, and the form.
_NAMES = {name: name for name in (*NOISE_FORMS, "unitary")}
_NAMES |= {"kraus-operators": "kraus", "kraus-ops": "kraus", "choi-matrix": "choi"}
_NAMES |= {"chi-matrix": "chi", "pauli-transfer-matrix": "ptm"}
_NAMES |= {"superoperator": "superop", "liouville": "superop"}
_KNOWN = {*_NAMES, "order", "trace", "dims", "stack", "form", "basis"}
# The words in any other name, or in a heading, that suggest a form.
_SUGGESTED = {
    "ptm": r"ptm|pauli.?(transfer|basis|liouville)|transfer.?matrix",
    "chi": r"chi(?!.?squared?)|χ(?!²)|pauli.?basis|process.?matrix",
    "superop": r"(?<!pauli.)liouville|super.?op(erator)?|type='super'(?!.*superrep)",
}


def read_channel(
    path: Any,
    *,
    form: str | None = None,
    order: str | None = None,
    trace: str | int | None = None,
    dims: Any = None,
    stack: str | None = None,
    project: bool = False,
) -> Channel:
    """The channel in a .npy, .npz, .mat, JSON or text file.

    A convention that neither the file nor an argument gives is worked out. Where several
    readings are channels and they differ, that is an error.

    Args:
        form: "kraus" or "choi", which need not be given; or one that the file or this must name.
            "ptm" is Rᵢⱼ = Tr[Pᵢ E(Pⱼ)] / d. "chi" is E(ρ) = Σ χᵢⱼ Pᵢ ρ Pⱼ. "superop" acts on
            density matrices stacked by column, and "superop-rows" on those stacked by row.
        order: "input-first" or "output-first", for a Choi matrix.
        trace: "d" or 1, for a Choi matrix.
        dims: (input, output), for a Choi matrix between unequal dimensions.
        stack: "first" or "last": the axis that counts Kraus operators.
        project: Take the nearest channel to slightly unphysical data, and warn of the distance.

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> np.save("kraus.npy", [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
        >>> fp.read_channel("kraus.npy")([[0, 0], [0, 1]]).diagonal()
        array([0.36, 0.64])
    """
    given = as_choice(order, "order", ORDERS), as_choice(trace, "trace", TRACES)
    form, stack = as_choice(form, "form", NOISE_FORMS), as_choice(stack, "stack", STACKS)
    with reading(path):
        fields = formats.load_matrices(path)
        order = arrays.setting(fields, "order", ORDERS, given[0])
        scale = arrays.setting(fields, "trace", TRACES, given[1])
        form, dims = arrays.setting(fields, "form", NOISE_FORMS, form), _dims(fields, dims)
        name, stored = _take(fields, form, stack)
        forms = _forms(_NAMES.get(name), form, stored.heading)
        readings = list(channel_readings(stored, forms, dims, order, scale))
        if not readings:
            kinds = " or ".join(form for form in forms if forms[form] == EXPECTED)
            raise InputError(f"An array of shape {stored.array.shape} is no channel as {kinds}.")
        readings = [r for r in readings if dims and r.value.dims == as_dims(dims)] or readings
        tolerance = rounding_of(stored.array)
        found = choose(readings, tolerance, Written.agrees, _warning)
        (kind, numbers, shape), what = found.value, found.what
        if forms.get(kind) == UNUSUAL:
            raise InputError(
                f"This looks like {what}. To read it as one, pass {found.option} (--noise-form "
                f"{kind}), or name the array {kind!r}."
            )
        if kind == "choi":
            shape = choi_dims(numbers, dims)
            scale = scale or tomography.likely_trace(numbers, shape)
            order = order or tomography.only_order(numbers, shape, scale, project, tolerance)
            what += f", {order}, of trace {scale}"
        shape = as_dims(shape)
        choi = as_numbers(Written(kind, numbers, shape).chois(order, scale)[0], "The channel")
        choi = tomography.physical(choi, shape, tolerance, project=project, kraus=kind == "kraus")
        LOG.info("%s: %s, %d to %d", path, what, *shape)
        return Channel._unchecked(choi, shape)


def _take(fields: arrays.Fields, form: str | None, stack: str | None) -> tuple[str, Stored]:
    """Of several forms in one file, the one asked for; or else the one with fewest conventions."""
    named = [name for name in fields if name in _NAMES]
    for wanted in ([form], ["kraus", "unitary", "choi"]):
        if names := [name for name in named if _NAMES[name] in wanted]:
            return arrays.take_array(fields, names, _KNOWN, stack)
    return arrays.take_array(fields, list(_NAMES), _KNOWN, stack)


def _forms(named: str | None, given: str | None, heading: str) -> dict[str, int]:
    """The forms that an array may have, each with its standing."""
    if named and given and not given.startswith(named.replace("unitary", "kraus")):
        raise InputError(f"The file says that its form is {named!r}, but {given!r} was given.")
    if given or named:
        return {"unitary" if named == "unitary" else str(given or named): EXPECTED}
    text = heading.lower()
    suggested = [
        form
        for form, words in _SUGGESTED.items()
        if re.search(f"(?<![a-z])({words})(?![a-z])", text)
    ]
    usual = re.search("choi|kraus|unitary", text) is not None
    forms = dict.fromkeys(("choi", "kraus"), LAST_RESORT if suggested and not usual else EXPECTED)
    if suggested or usual:
        return forms | dict.fromkeys(suggested, EXPECTED)
    return forms | dict.fromkeys(PROCESS_MATRICES, UNUSUAL)


def _warning(one: Written, other: Written) -> type[Warning]:
    return UserWarning if one.dims == other.dims else OtherDimension


def _dims(fields: arrays.Fields, given: Any) -> Any:
    """The dimensions that the file states or the caller gives. The two must not conflict."""
    given = None if given is None else as_dims(given)
    if "dims" not in fields:
        return given
    array = arrays.as_array(fields["dims"], "dims")
    if array.size > 2 or (array != np.real(array).round()).any():
        raise InputError("dims must be two whole numbers: the input and output dimensions.")
    stated = [int(number) for number in np.resize(np.real(array), 2)]
    if given is not None and list(given) != stated:
        raise InputError(f"The file says that its dims are {stated}, but {given} was given.")
    return stated
