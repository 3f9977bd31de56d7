"""The readings of an array as a channel, in each form that a channel is written in."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.conventions import ORDERS
from fapure_jax.quantum import representations, tomography
from fapure_jax.quantum.channel import as_dims
from fapure_jax.quantum.representations import PROCESS_MATRICES
from fapure_jax.readers.readings import (
    EXPECTED,
    LAST_RESORT,
    UNUSUAL,
    Reading,
    Stored,
    counted,
    layouts,
)
from fapure_sdp.arrays import dagger, trace
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.physics.validity import marginal_violation, violations
from fapure_sdp.tolerances import CPTP_TOLERANCE

# Past four qubits, trying each form that was not named would take seconds.
_LARGEST_GUESSED = 256


class Written(NamedTuple):
    """A channel's numbers: Kraus operators, a Choi matrix as it stands, or one in our order."""

    form: str
    numbers: np.ndarray
    dims: tuple[int, int]

    def chois(self, order: str | None = None, scale: str | None = None) -> list[np.ndarray]:
        """Its Choi matrix; or two, if it is written as one whose order is open."""
        if self.form == "kraus":
            return [representations.choi_of_kraus(self.numbers)]
        if self.form != "choi":
            return [self.numbers]
        scale = scale or tomography.likely_trace(self.numbers, self.dims)
        orders = [order] if order else ORDERS
        return [tomography.in_our_convention(self.numbers, self.dims, o, scale) for o in orders]

    def agrees(self, other: "Written") -> bool:
        """Whether the two may be the same channel."""
        return self.dims == other.dims and any(
            abs(mine - theirs).max() <= CPTP_TOLERANCE
            for mine in self.chois()
            for theirs in other.chois()
        )


def channel_readings(
    stored: Stored, forms: Mapping[str, int], dims: Any, order: str | None, scale: str | None
) -> Iterator[Reading]:
    """Each layout of an array in each of `forms`, which gives their standings."""
    # A name such as kraus says that three axes are operators, and not one matrix in pairs.
    counts_operators = list(forms) == ["kraus"] and stored.array.ndim == 3
    for layout in layouts(stored):
        matrices = layout.value
        for form, standing in forms.items():
            if form == "kraus" or (form == "unitary" and len(matrices) == 1):
                found = [_as_kraus(matrices, "choi" in forms)]
            elif len(matrices) > 1 or (standing == UNUSUAL and len(matrices[0]) > _LARGEST_GUESSED):
                continue
            elif form == "choi":
                found = _as_choi(matrices[0], dims, order, scale)
            else:
                found = _as_process_matrix(form, matrices[0])
            if counts_operators and len(matrices) == 1 < len(stored.array):
                standing = LAST_RESORT
            for one in found:
                if standing != UNUSUAL or one.miss < FARTHEST:
                    yield one._replace(
                        what=one.what + layout.what,
                        standing=max(one.standing, standing, layout.standing),
                        option=one.option if standing == UNUSUAL else layout.option or one.option,
                    )
    if stored.left_right and "kraus" in forms and stored.array.ndim == 3:
        left, right = np.split(stored.array, 2)
        shape, kind = as_dims(left.shape[:0:-1]), "of left and right operators"
        choi = representations.choi_of_kraus(left, right)
        what = counted(left, f"pair {kind}", f"pairs {kind}")
        yield Reading(Written("left-right", choi, shape), what, _miss(choi, shape))


def _as_kraus(kraus: np.ndarray, may_be_choi: bool) -> Reading:
    count, outputs, inputs = kraus.shape
    miss = math.inf
    if max(outputs, inputs) <= MAX_DIMENSION:
        miss = abs((dagger(kraus) @ kraus).sum(axis=0) - np.eye(inputs)).max()
    # A lone square matrix that is far from unitary is better explained as a faulty Choi matrix.
    unlikely = may_be_choi and count == 1 and outputs == inputs > 3 and miss >= 0.1
    what = counted(kraus, "Kraus operator", "Kraus operators")
    written = Written("kraus", kraus, (inputs, outputs))
    return Reading(written, what, miss, LAST_RESORT if unlikely else EXPECTED, "form='kraus'")


def _as_choi(matrix: np.ndarray, dims: Any, order: str | None, scale: str | None) -> list[Reading]:
    if matrix.shape[0] != matrix.shape[1] or (len(matrix) < 4 and dims is None):
        return []
    written = Written("choi", matrix, as_dims(math.isqrt(len(matrix)) if dims is None else dims))
    miss = math.inf
    if math.prod(written.dims) == len(matrix):
        miss = min(_miss(choi, written.dims) for choi in written.chois(order, scale))
    return [Reading(written, "a Choi matrix", miss, EXPECTED, "form='choi'")]


def _as_process_matrix(form: str, matrix: np.ndarray) -> list[Reading]:
    outputs, inputs = sides = tuple(map(math.isqrt, matrix.shape))
    if matrix.shape != (outputs**2, inputs**2) or min(sides) < 2 or max(sides) > MAX_DIMENSION:
        return []
    qubits, chois = all(map(representations.counts_paulis, matrix.shape)), []
    if form == "superop":
        chois = [(representations.choi_of_superoperator(matrix), " on stacked columns", EXPECTED)]
    elif form == "superop-rows":  # This exchanges the two indices of each density matrix.
        chois = [(representations.choi_of_superoperator(matrix).T, " on stacked rows", EXPECTED)]
    elif form == "ptm" and qubits:
        chois = [(representations.choi_of_transfer_matrix(matrix), "", EXPECTED)]
    elif form == "chi" and qubits and inputs == outputs:
        size = min((1, inputs, inputs**2), key=lambda s: abs(s - trace(matrix)) / math.sqrt(s))
        # QuTiP's has trace d², and −Y in its basis. Many papers have −iY, which makes it real.
        usual = (-1, "−Y") if size == inputs**2 else (1, "Y")
        for (phase, y), standing in ((usual, EXPECTED), ((-1j, "−iY"), LAST_RESORT)):
            choi = representations.choi_of_chi(matrix / size, phase)
            chois.append((choi, f" of trace {size} in the basis I, X, {y}, Z", standing))
    dims, kind = (inputs, outputs), PROCESS_MATRICES[form.removesuffix("-rows")]
    return [
        Reading(
            Written(form, choi, dims),
            f"a {kind}{how}",
            _miss(choi, dims),
            standing,
            f"form={form!r}",
        )
        for choi, how, standing in chois
    ]


def _miss(choi: np.ndarray, dims: tuple[int, int]) -> float:
    rough = marginal_violation(choi, dims)
    return rough if rough > 1 else max(violations(choi, dims).values())
