"""Channels from files of Kraus operators or of a Choi matrix."""

import math
from typing import Any

import numpy as np

from fapure_jax.conventions import ORDERS, STACKS, TRACES, as_choice
from fapure_jax.quantum.channel import Channel
from fapure_jax.readers import arrays
from fapure_jax.readers.decode import reading
from fapure_jax.readers.table import split_table
from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

_KRAUS = ("kraus", "kraus-operators", "kraus-ops", "unitary")
_CHOI = ("choi", "choi-matrix")
_NAMES = ("kraus", "choi", *_KRAUS, *_CHOI)
_KNOWN = {*_NAMES, "order", "trace", "dims", "stack"}
_OTHER_FORMS = ("chi", "chi-matrix", "ptm", "superop", "superoperator", "liouville", "stinespring")


def read_channel(
    path: Any,
    *,
    order: str | None = None,
    trace: str | int | None = None,
    dims: Any = None,
    stack: str | None = None,
    project: bool = False,
) -> Channel:
    """The channel in a .npy, .npz, .mat, JSON or text file: Kraus operators or a Choi matrix.

    A convention that neither the file nor an argument gives is worked out. Where several
    readings are channels and they differ, that is an error.

    Args:
        order: "input-first" or "output-first", for a Choi matrix.
        trace: "d" or 1, for a Choi matrix.
        dims: (input, output), for a Choi matrix between unequal dimensions.
        stack: "first" or "last": the axis that counts Kraus operators.
        project: Take the nearest channel to slightly unphysical data, and warn of the distance.
    """
    given = as_choice(order, "order", ORDERS), as_choice(trace, "trace", TRACES)
    stack = as_choice(stack, "stack", STACKS)
    with reading(path):
        fields, matlab = arrays.load(path)
        if isinstance(fields, str):
            fields = {"": split_table(fields).stacked_matrices()}
        order = arrays.setting(fields, "order", ORDERS, given[0])
        trace = arrays.setting(fields, "trace", TRACES, given[1])
        dims = _dims(fields, dims)
        _refuse_other_forms(fields)
        name, array, stack = arrays.take_array(fields, _NAMES, _KNOWN, stack, matlab)
        if name in _KRAUS or (name not in _CHOI and _is_kraus(array)):
            kraus = arrays.join_pairs(array, 2 if name == "unitary" else 3)
            if kraus.ndim == 3:
                kraus = arrays.stacked(kraus, stack, _incompleteness, _same_channel)
            return Channel(kraus, project=project)
        choi = arrays.join_pairs(array, 2)
        return Channel.from_choi(
            choi, dims, order=order or "auto", trace=trace or "auto", project=project
        )


def _refuse_other_forms(fields: arrays.Fields) -> None:
    other = [name for name in fields if name in _OTHER_FORMS]
    if other and not any(name in fields for name in _NAMES):
        raise InputError(f"{other[0]!r} is not read. Save Kraus operators or a Choi matrix.")


def _is_kraus(array: np.ndarray) -> bool:
    """Whether an unnamed array holds Kraus operators. No Choi matrix is also an isometry."""
    if array.ndim == 3 and array.shape[0] == array.shape[1] > 2 and array.shape[2] == 2:
        # Two operators in MATLAB's order, or else a Choi matrix in (real, imaginary) pairs.
        return min(_incompleteness(array), _incompleteness(np.moveaxis(array, -1, 0))) < 0.1
    if array.ndim != 2 or array.shape[0] != array.shape[1] or len(array) < 4:
        return True
    return _incompleteness(array[None]) < 0.1


def _incompleteness(kraus: np.ndarray) -> float:
    if max(kraus.shape[1:]) > MAX_DIMENSION:
        return math.inf
    return abs((dagger(kraus) @ kraus).sum(axis=0) - np.eye(kraus.shape[-1])).max()


def _same_channel(left: np.ndarray, right: np.ndarray) -> bool:
    left, right = (kraus.reshape(len(kraus), -1) for kraus in (left, right))
    return left.shape == right.shape and np.allclose(
        dagger(left) @ left, dagger(right) @ right, rtol=0, atol=1e-12
    )


def _dims(fields: arrays.Fields, given: Any) -> Any:
    """The dimensions that the file states or the caller gives. The two must not conflict."""
    if "dims" not in fields:
        return given
    array = arrays.as_array(fields["dims"], "dims")
    if array.size > 2 or (array != np.real(array).round()).any():
        raise InputError("dims must be two whole numbers: the input and output dimensions.")
    stated = [int(number) for number in np.resize(np.real(array), 2)]
    if given is not None and np.resize(given, 2).tolist() != stated:
        raise InputError(f"The file says that its dims are {stated}, but {given} was given.")
    return stated
