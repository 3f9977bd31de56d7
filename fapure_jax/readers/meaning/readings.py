"""The one rule for what a file leaves open: list its readings, and see which are valid."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fapure_jax.quantum.foreign import reversed_order
from fapure_jax.quantum.tomography import tolerance_for
from fapure_jax.readers.formats.block import Block, Source
from fapure_jax.readers.meaning import vocabulary
from fapure_jax.readers.meaning.labels import Basis
from fapure_sdp.errors import InputError
from fapure_sdp.physics.bell_gate import BELL_KETS
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.tolerances import CPTP_TOLERANCE, NEARLY_VALID, SINGLE_TOLERANCE

# How a reading stands with the file's names and the habits of its format. It is what they say;
# or it is unusual, but worth a warning if it is valid too; or it is a last resort.
EXPECTED, UNUSUAL, LAST_RESORT = range(3)
_FLAGS = {"form": "--noise-form {}", "dims": "FILE:dims={}", "encoder": "FILE:form={}"}
_FLAGS["convention"] = "--convention {0}, or for this file alone FILE:convention={0}"
_JOININGS = {
    "pairs": " in [re, im] pairs",
    "beside": ", with real and imaginary parts side by side",
    "each": ", each real part followed by its imaginary part",
    "halves": ", with all real parts before the imaginary ones",
}
Value = TypeVar("Value")
Halves = tuple[str, np.ndarray, np.ndarray]
Options = dict[str, str | None]


class Reading(NamedTuple, Generic[Value]):
    """One thing that a file may mean: in words, its `miss` from valid, and the `options` for it."""

    value: Value
    what: str
    miss: float = 0.0
    standing: int = EXPECTED
    options: Mapping[str, str] = {}

    def within(self, layout: "Reading[np.ndarray]") -> "Reading[Value]":
        """This reading of the matrices that a layout gives, as one of the whole array."""
        standing, options = max(self.standing, layout.standing), {**layout.options, **self.options}
        return Reading(self.value, self.what + layout.what, self.miss, standing, options)


class OtherDimension(UserWarning, InputError):
    """A file has a valid reading of another dimension. Where nothing checks that, it is raised."""


def choose(
    readings: Sequence[Reading[Value]],
    tolerance: float,
    agree: Callable[[Value, Value], bool],
    warning: Callable[[Value, Value], type[Warning]] = lambda *_: UserWarning,
) -> Reading[Value]:
    """The reading that is valid to this `tolerance`, or else the nearest to it.

    Two that do not `agree` are an error; or a `warning`, if one is expected and the other unusual.
    """
    likely = [r for r in readings if r.standing < LAST_RESORT or r.miss < NEARLY_VALID]
    readings = likely or readings
    best = min(reading.miss for reading in readings)
    usual = min(readings, key=lambda reading: (reading.standing, reading.miss))
    if not best < FARTHEST:
        return usual
    exact = best <= tolerance
    # Measured data are never exact, so a reading is ruled out only if it is clearly worse.
    limit = tolerance if exact else min(3 * best, best + NEARLY_VALID)
    plausible = usual if not exact and usual.miss < NEARLY_VALID else None
    fitting = [reading for reading in readings if reading.miss <= limit or reading is plausible]
    chosen, *others = sorted(fitting, key=lambda reading: reading.standing)
    weakest = max(chosen.standing, UNUSUAL)
    rivals = [r for r in others if r.standing <= weakest and not agree(chosen.value, r.value)]
    if not rivals:
        return chosen
    first, rest = offer(chosen, rivals), ", or ".join(offer(r, [chosen]) for r in rivals)
    category = warning(chosen.value, rivals[0].value)
    if rivals[0].standing == chosen.standing or (category is OtherDimension and not exact):
        both = f"it may hold {first}, or {rest}"
        if {chosen.options.get("stack"), rivals[0].options.get("stack")} == {"first", "last"}:
            both = f"either its first or its last axis may count the items, so {both}"
        raise InputError(f"The file is ambiguous: {both}.")
    message = f"By the usual reading the file holds {first}, but it may also hold {rest}."
    warnings.warn(message, category, stacklevel=3)
    return chosen


def offer(reading: Reading[Value], others: Sequence[Reading[Value]]) -> str:
    """A reading in words, with the options that tell it from the others."""
    differs = {name for r in others for name, _ in r.options.items() - reading.options.items()}
    options = [flag(name, value) for name, value in reading.options.items() if name in differs]
    return f"{reading.what} ({'; '.join(options)})" if options else reading.what


def flag(name: str, value: str) -> str:
    """An option as Python and as the command take it."""
    command = _FLAGS.get(name, f"--{name} {{}}").format(value)
    return command if command.startswith("FILE") else f"{name}={value!r}, {command}"


def equal(left: np.ndarray, right: np.ndarray) -> bool:
    """Whether two arrays differ by no more than rounding."""
    return left.shape == right.shape and np.allclose(left, right, rtol=0, atol=CPTP_TOLERANCE)


def trace_miss(kraus: np.ndarray, most: int) -> float:
    """How far Kraus operators of at `most` this dimension are from preserving the trace."""
    if max(kraus.shape[1:]) > most:
        return math.inf
    return abs((kraus.conj().mT @ kraus).sum(axis=0) - np.eye(kraus.shape[2])).max()


def counted(values: np.ndarray, one: str, several: str) -> str:
    """Such as "2 complex Kraus operators"."""
    kind = "complex" if np.imag(values).any() else "real"
    return f"{len(values):,} {kind} {one if len(values) == 1 else several}"


@dataclasses.dataclass(frozen=True)
class Contents:
    """The array that a reader wants, with what the file and the caller say about it.

    Attributes:
        name: Its name, if the reader knows that.
        stack: "first" or "last", if that axis counts the items. "either" in a .mat file, since
            MATLAB counts along the last and Python writes such files too. "rows" for text, where
            matrices stand one under another. `None` for Python's habit of the first.
        parts: "real" and "imag" in their order, if a heading says that it holds both. `None` if
            its headings rule out parts that they do not name.
        height: The rows between blank lines, if those do not make square matrices.
        options: Those that the caller gives, or that a field states in the same terms.
        texts: All of the file's words, of which `bases` are the lists of labels.
        placed: Whether its own labels have put it in our order already.
        beside: The file's other fields.
    """

    array: np.ndarray
    name: str
    source: Source
    stack: str | None
    parts: tuple[str, ...] | None
    height: int
    options: Options
    texts: Sequence[str]
    bases: Sequence[Basis]
    placed: bool
    beside: Mapping[str, Block]

    @functools.cached_property
    def said(self) -> vocabulary.Said:
        return vocabulary.statements(self.texts)

    @functools.cached_property
    def rounding(self) -> float:
        """The violation that rounding explains. Nine digits or fewer count as single precision."""
        sample = np.stack([np.real(self.array), np.imag(self.array)]).ravel()
        short = all(float(f"{x:.9g}") == x for x in sample[sample != 0][:2000].tolist())
        return SINGLE_TOLERANCE if short else max(float(tolerance_for(self.array)), CPTP_TOLERANCE)

    def layouts(self, *, square: bool = True) -> Iterator[Reading[np.ndarray]]:
        """Each way to take the array as (count, rows, columns), expected to be `square` or not."""
        for joined in self.joinings(square=square):
            for stacked in self._stackings(joined.value, square):
                matrices, order = self.ordered(stacked.value)
                if self.parts and self.parts[0] == "imag" and joined.what:
                    matrices = 1j * matrices.conj()
                both = stacked._replace(value=matrices, what=order + stacked.what).within(joined)
                doubly = stacked.standing == joined.standing == LAST_RESORT
                yield both._replace(standing=both.standing + doubly)

    def joinings(self, *, square: bool) -> Iterator[Reading[np.ndarray]]:
        """The array as it is, and each way in which it may hold real and imaginary parts."""
        array, given = self.array, self.options.get("parts")
        whole = np.imag(array).any() or array.ndim < 2 or given == "none"
        if whole or not given:
            standing = LAST_RESORT if self.parts and not whole else EXPECTED
            yield Reading(array, "", 0, standing, {"parts": "none"})
        for how, real, imag in () if whole else _halves(np.real(array), self.stack, square):
            standing = EXPECTED if given or self.parts else LAST_RESORT
            if how == "pairs" and real.ndim < array.ndim and (array.ndim > 3 or not self.stack):
                # Pairs are the habit of formats that have no complex numbers.
                usual = given or self.source in ("json", "brackets")
                standing = EXPECTED if usual or (square and array.shape != (2, 2, 2)) else UNUSUAL
            # Under a heading of its own, or with no entry below zero, it is something else.
            unlikely = self.parts is None or self.said["errors"] or imag.min() > 0
            if given in (None, how) and not (standing == LAST_RESORT and unlikely):
                yield Reading(real + 1j * imag, _JOININGS[how], 0, standing, {"parts": how})

    def _stackings(self, array: np.ndarray, square: bool) -> Iterator[Reading[np.ndarray]]:
        if array.ndim == 3 and self.stack != "last":
            yield Reading(array, "", 0, EXPECTED, {"stack": "first"})
        if array.ndim == 3 and self.stack not in ("first", "rows"):
            standing, last = EXPECTED if self.stack else LAST_RESORT, np.moveaxis(array, -1, 0)
            yield Reading(last, " along the last axis", 0, standing, {"stack": "last"})
        if array.ndim != 2:
            return
        (rows, columns), tall = array.shape, _squares(array)
        usual = tall if self.stack == "rows" and square else array[None]
        yield Reading(usual, "", 0, EXPECTED, {"dims": f"{columns}x{usual.shape[1]}"})
        if self.height and rows % self.height == 0:
            standing = UNUSUAL if square and self.height % columns == 0 else EXPECTED
            pieces = array.reshape(-1, self.height, columns)
            yield Reading(pieces, "", 0, standing, {"dims": f"{columns}x{self.height}"})
        if square and len(tall) > len(usual):
            yield Reading(tall, " one under another", 0, LAST_RESORT)
        if square and columns > rows and columns % rows == 0:
            yield Reading(_squares(array.T).mT, " side by side", 0, LAST_RESORT)

    def ordered(self, matrices: np.ndarray) -> tuple[np.ndarray, str]:
        """Matrices in our order of the basis, if the words list another; and that in words."""
        told, bases = "", [] if self.placed else self._bases(len(matrices))
        for axis, side in enumerate(matrices.shape[1:], 1):
            found = list({b.indices: b for b in bases if len(b.indices) == side}.values())
            if len(found) > 1:
                raise InputError(
                    f"{found[0].text!r:.60} and {found[1].text!r:.60} differ in order."
                )
            if found:
                matrices, told = found[0].put(matrices, axis), f", listed as {found[0].labels:.60}"
        return matrices, told

    def _bases(self, count: int) -> list[Basis]:
        """The lists of labels, but for those that may be the names of this many items."""
        return [basis for basis in self.bases if basis.certain or len(basis.indices) != count]

    def in_our_basis(self, matrices: np.ndarray, *sides: Sequence[int]) -> tuple[np.ndarray, str]:
        """Matrices in our basis, and how in words. `sides` has the systems of each index."""

        def changed(basis: Callable[[int], np.ndarray]) -> np.ndarray:
            left, right = (functools.reduce(np.kron, map(basis, dims)) for dims in sides)
            return left @ matrices @ right.T

        said, given = self.said["qubits"], self.options["convention"]
        if given == "bell" or (not given and self._is_in_bell_basis(matrices)):
            if not any(4 in dims for dims in sides):
                raise InputError("The Bell basis is one of two qubits, which these are not on.")
            return changed(lambda d: BELL_KETS.T if d == 4 else np.eye(d)), ", in the Bell basis"
        if given == "qiskit" or (not given and said and "kept" not in said):
            flipped = changed(functools.partial(_reversal, " ".join(said.values())))
            if equal(flipped, matrices) or equal(-flipped, matrices):
                return matrices, ""
            if given or "reversed" in said:
                return flipped, ", from Qiskit's order of qubits (--convention standard keeps it)"
            taken = f"The file says {said['open']!r:.80}, but its first qubit was taken as the most"
            other = f"significant. For Qiskit's order, pass {flag('convention', 'qiskit')}."
            warnings.warn(f"{taken} {other}", stacklevel=5)
        return matrices, ""

    def _is_in_bell_basis(self, matrices: np.ndarray) -> bool:
        listed = [basis.text for basis in self._bases(len(matrices)) if basis.alphabet == "bell"]
        # With nothing off the diagonal, the phases of the four states do not matter.
        if listed and matrices.shape[1:] == (4, 4) and equal(matrices * np.eye(4), matrices):
            return True
        text = listed[0] if listed else self.said["basis"].get("bell")
        # Several kets may be the Bell basis, and not be written in it.
        if text and (listed or matrices.shape[2] > 1 or len(matrices) == 1 or " in " in text):
            raise InputError(
                f"The file says {text!r:.80}, which is not the computational basis. Pass "
                f"{flag('convention', 'bell')} for Φ± = 00 ± 11 and Ψ± = 01 ± 10, in the order Φ+, "
                "Φ−, Ψ+, Ψ− unless it lists another; or 'standard' for the numbers as they stand."
            )
        return False


def _reversal(text: str, dim: int) -> np.ndarray:
    """The matrix from Qiskit's order to ours, for the `dims` that a text states, or for qubits."""
    stated = [[*map(int, re.findall(r"\d+", d))] for d in re.findall(r"dims\W+([\d, ]+)", text)]
    qubits = [2] * (dim.bit_length() - 1) if dim.bit_count() == 1 else [dim]
    return np.eye(dim)[reversed_order(next((s for s in stated if math.prod(s) == dim), qubits))]


def _halves(array: np.ndarray, stack: str | None, square: bool) -> Iterator[Halves]:
    """Each way to cut a real array in two, with its name as the option `parts` takes it."""
    if array.ndim > 2 and array.shape[-1] == 2:
        yield "pairs", array[..., 0], array[..., 1]
    for how, axis in (("halves", 0), ("each", 1)):
        if array.ndim == 4 and array.shape[axis] == 2:
            yield how, array.take(0, axis), array.take(1, axis)
    matrices = _squares(array) if square and stack == "rows" and array.ndim == 2 else array
    if matrices.ndim == 3 and len(matrices) % 2 == 0:
        yield "halves", matrices[: len(matrices) // 2], matrices[len(matrices) // 2 :]
        yield "each", matrices[::2], matrices[1::2]
    if array.ndim < 4 and (half := array.shape[-1] // 2) * 2 == array.shape[-1]:
        yield "beside", array[..., :half], array[..., half:]
        yield "pairs", array[..., ::2], array[..., 1::2]


def _squares(array: np.ndarray) -> np.ndarray:
    """A matrix cut into square ones if that is possible, and otherwise whole."""
    rows, columns = array.shape
    return array[None] if rows % columns or columns == 1 else array.reshape(-1, columns, columns)
