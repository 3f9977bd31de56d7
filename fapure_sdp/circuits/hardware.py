"""One node's faults and limits, and the maps that those faults are in the Pauli basis."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import PAULIS, apply_choi, dagger, kron
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.bell_gate import CNOT
from fapure_sdp.physics.validity import unphysical

COUPLINGS = ("all", "line")
_MOST = 1_000_000
# The entries of a Clifford gate's transfer matrix that should be 0 are smaller than this.
_ROUNDING = 1e-15


@dataclass(frozen=True, repr=False)
class Hardware:
    """The faults and the limits of one node, which is Alice's or Bob's laboratory.

    Args:
        gate_error: After each CNOT or CZ, its two qubits become ρ ↦ (1 − ε) ρ + ε Tr[ρ] 1/4.
        readout_error: The probability that a measured bit is flipped, or a pair of them: that a 0
            is read as 1, and that a 1 is read as 0.
        one_qubit_error: A qubit becomes ρ ↦ (1 − ε) ρ + ε Tr[ρ] 1/2, once for each run of
            one-qubit gates on it.
        idle: The channel that acts on each stored qubit while the next pair is made. It is kept as
            its Choi matrix.
        registers: How many pairs the node holds at once. A measured qubit can take a new pair.
        max_gates: The most CNOTs in one pass.
        coupling: "all", or "line" if only neighbouring qubits share a gate.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.Hardware(gate_error=0.01, readout_error=(0.005, 0.02), registers=3)
        Hardware(gate_error=0.01, readout_error=(0.005, 0.02), registers=3)
    """

    gate_error: float = 0
    readout_error: float | tuple[float, float] = 0
    one_qubit_error: float = 0
    idle: Any = None
    registers: int | None = None
    max_gates: int | None = None
    coupling: str = "all"

    def __post_init__(self) -> None:
        if not isinstance(self.coupling, str) or self.coupling not in COUPLINGS:
            raise unknown_name("coupling", self.coupling, COUPLINGS)
        checked = {
            "gate_error": _as_rate(self.gate_error, "gate_error"),
            "readout_error": _as_readout(self.readout_error),
            "one_qubit_error": _as_rate(self.one_qubit_error, "one_qubit_error"),
            "idle": _as_choi(self.idle),
        }
        for name, least in (("registers", 1), ("max_gates", 0)):
            if getattr(self, name) is not None:
                checked[name] = as_count(getattr(self, name), name, least=least, most=_MOST)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _asked(self) -> dict[str, Any]:
        fields = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in fields if value != field.default}

    def stored(self) -> dict[str, Any]:
        """The fields that are not at their defaults, as JSON values."""
        fields = self._asked()
        if isinstance(self.readout_error, tuple):
            fields["readout_error"] = list(self.readout_error)
        if self.idle is not None:
            choi = np.array(self.idle)
            fields["idle"] = {"real": np.real(choi).tolist(), "imag": np.imag(choi).tolist()}
        return fields

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self._asked().items()}
        if self.idle is not None:
            shown["idle"] = f"<channel of fidelity {np.trace(self.waiting) / 4:.6g}>"
        return f"Hardware({', '.join(f'{name}={text}' for name, text in shown.items())})"

    def kraus(self, fault: Literal["gate", "one_qubit", "readout", "idle"]) -> np.ndarray | None:
        """The Kraus operators of a fault, or `None` if the node is free of it.

        That of "readout" is a classical flip, which comes just before a measurement.
        """
        if fault == "readout":
            chances = (self.reading @ [[1, 1], [1, -1]]).ravel()
            operators = np.sqrt(chances.clip(0))[:, None, None] * np.eye(4).reshape(4, 2, 2)
            return operators if self.readout_error else None
        matrix = {"gate": self.gating, "one_qubit": self.turning, "idle": self.waiting}[fault]
        basis = _basis(len(matrix))
        choi = np.einsum("pq,qji,pab->iajb", matrix, basis, basis).reshape(matrix.shape)
        values, vectors = np.linalg.eigh(choi / len(basis[0]))
        operators = (vectors * np.sqrt(values.clip(0))).T[values > _ROUNDING][::-1]
        is_free = np.array_equal(matrix, np.eye(len(matrix)))
        return None if is_free else operators.reshape(-1, *basis.shape[1:]).mT

    @functools.cached_property
    def gating(self) -> np.ndarray:
        """The transfer matrix of the fault of a CNOT."""
        return _depolarising(self.gate_error, 16)

    @functools.cached_property
    def cnot(self) -> np.ndarray:
        """The transfer matrix of a faulty CNOT, with the control first."""
        return self.gating @ transfer_matrix(CNOT).round()

    @functools.cached_property
    def cz(self) -> np.ndarray:
        """The transfer matrix of a faulty CZ."""
        return self.gating @ transfer_matrix(np.diag([1.0, 1, 1, -1]))

    @functools.cached_property
    def turning(self) -> np.ndarray:
        """The transfer matrix of the fault of one run of one-qubit gates."""
        return _depolarising(self.one_qubit_error, 4)

    @functools.cached_property
    def waiting(self) -> np.ndarray:
        """The transfer matrix of `idle`."""
        if self.idle is None:
            return np.eye(4)
        matrix = _coefficients(PAULIS, apply_choi(np.array(self.idle), PAULIS))
        return np.vstack([np.eye(4)[0], matrix[1:]])

    @functools.cached_property
    def reading(self) -> np.ndarray:
        """The effect of reading 0, and that of reading 1, as combinations of 1 and Z."""
        zero, one = np.broadcast_to(self.readout_error, 2)
        return np.array([[1 - zero, one], [zero, 1 - one]]) @ np.array([[1, 1], [1, -1]]) / 2


# Alice's node and Bob's.
Nodes: TypeAlias = tuple[Hardware, Hardware]


def as_nodes(value: object) -> Nodes:
    """Both parties' hardware, from one `Hardware`, a pair, or their stored form."""
    both = list(value) if isinstance(value, tuple | list) else [value, value]
    if len(both) != 2:
        raise InputError(f"hardware must be one Hardware, or Alice's and Bob's, got {len(both)}.")
    return _as_node(both[0]), _as_node(both[1])


def describe(nodes: Nodes) -> str:
    """Both nodes in one line, which names a shared one once."""
    return repr(nodes[0] if nodes[0] == nodes[1] else nodes)


def transfer_matrix(unitaries: np.ndarray) -> np.ndarray:
    """For unitaries on one or two qubits, the matrices that map ⟨P⟩ before to ⟨P⟩ after."""
    basis = _basis(unitaries.shape[-1] ** 2)
    unitaries = unitaries[..., None, :, :]
    return _coefficients(basis, unitaries @ basis @ dagger(unitaries))


def is_gate(unitaries: np.ndarray) -> np.ndarray:
    """Whether each 2 × 2 unitary is more than a phase, and so has to be run."""
    phases = unitaries[..., :1, :1] * np.eye(2)
    return abs(unitaries - phases).max(axis=(-2, -1)) > 1e-9


def _basis(size: int) -> np.ndarray:
    return PAULIS if size == 4 else kron(PAULIS[:, None], PAULIS).reshape(16, 4, 4)


def _coefficients(basis: np.ndarray, images: np.ndarray) -> np.ndarray:
    matrix = np.einsum("pij,...qji->...pq", basis, images).real / basis.shape[-1]
    return np.where(abs(matrix) > _ROUNDING, matrix, 0.0)


def _depolarising(error: float, size: int) -> np.ndarray:
    return np.diag(np.r_[1.0, np.full(size - 1, 1.0 - error)])


def _as_node(value: object) -> Hardware:
    if isinstance(value, Hardware):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"hardware must be a Hardware, or a pair of them, got {value!r:.60}.")
    names = [field.name for field in dataclasses.fields(Hardware)]
    for name in value:
        if name not in names:
            raise unknown_name("field of Hardware", name, names)
    return Hardware(**value)


def _as_rate(value: Any, name: str) -> float:
    try:
        number = np.asarray(value).item() if getattr(value, "shape", None) == () else value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a plain number: hardware is not traced.") from None
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not 0 <= number <= 1:  # pyright: ignore[reportOperatorIssue]
        raise InputError(f"{name} must be a probability, from 0 to 1, got {value!r:.60}.")
    return float(number)


def _as_readout(value: Any) -> float | tuple[float, float]:
    if not isinstance(value, tuple | list) and not getattr(value, "ndim", 0):
        return _as_rate(value, "readout_error")
    if len(value) != 2:
        raise InputError(
            f"readout_error must be one probability, or two for the outcomes 0 and 1, "
            f"got {len(value)}."
        )
    zero, one = (_as_rate(each, "readout_error") for each in value)
    return zero if zero == one else (zero, one)


def _as_choi(idle: Any) -> tuple[tuple[complex, ...], ...] | None:
    """A channel on one qubit, or a form in which `Hardware` keeps it, as its Choi matrix."""
    if idle is None:
        return None
    problem = "idle must be a channel on one qubit, such as phase_flip(...) or Channel(kraus)"
    try:
        if isinstance(idle, Mapping):
            choi = np.array(idle["real"], float) + 1j * np.array(idle["imag"], float)
        elif isinstance(idle, tuple):
            choi = np.array(idle, complex)
        elif tuple(idle.dims) == (2, 2):
            choi = np.array(idle.choi(), complex)
        else:
            raise InputError(f"{problem}, got one of dimensions {idle.dims}.")
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{problem}, got {type(idle).__name__}.") from None
    if choi.shape != (4, 4) or not np.isfinite(choi).all() or unphysical(choi, (2, 2)):
        raise InputError(f"{problem}, but it is not completely positive and trace preserving.")
    return tuple(map(tuple, choi.tolist()))


PERFECT: Nodes = Hardware(), Hardware()
