"""An isometry on qubits as a circuit of U and CX gates, through Qiskit."""

from typing import TYPE_CHECKING

import numpy as np

from fapure_jax.quantum.foreign import optional, reversed_order
from fapure_sdp.circuits.synthesis import unitary_gates
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_CIRCUIT_QUBITS

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_ACCURACY = 1e-9
_ATTEMPTS = 4


def count_qubits(dim: int) -> int:
    """The number of qubits in this dimension."""
    if dim & (dim - 1):
        raise InputError("A circuit needs qubits, but a dimension is not a power of 2.")
    qubits = dim.bit_length() - 1
    if qubits > MAX_CIRCUIT_QUBITS:
        raise LimitError(
            f"The circuit needs at least {qubits} qubits, past the limit of {MAX_CIRCUIT_QUBITS}."
        )
    return qubits


def synthesise(kraus: np.ndarray) -> "QuantumCircuit":
    """A circuit for the channel: its input and its output on the first qubits, the rest in |0⟩.

    Synthesis loses accuracy on nearly degenerate matrices, so each circuit is simulated. If it
    is off, the Kraus operators are mixed by a unitary, which leaves the channel as it is. The last
    resort is our own synthesis of a whole unitary, which is longer, but does not fail.
    """
    rank, outputs, inputs = kraus.shape
    levels = 1 << (rank - 1).bit_length()
    qubits, sources = count_qubits(outputs * levels), count_qubits(inputs)
    qiskit, library = optional("qiskit"), optional("qiskit.circuit.library")
    operator = optional("qiskit.quantum_info").Operator
    kraus = np.concatenate([kraus, np.zeros((levels - rank, outputs, inputs), complex)])
    rows, columns = reversed_order([2] * qubits), reversed_order([2] * sources)
    rng = np.random.default_rng(0)
    for _ in range(_ATTEMPTS):
        # The polar factor removes the solver's last digits, which Qiskit would object to.
        left, _, right = np.linalg.svd(kraus.swapaxes(0, 1).reshape(-1, inputs), False)
        isometry = (left @ right)[np.ix_(rows, columns)]
        circuit = qiskit.QuantumCircuit(qubits)
        circuit.append(library.Isometry(isometry, 0, 0), range(qubits))
        try:
            circuit = qiskit.transpile(circuit, basis_gates=["u3", "cx"], optimization_level=0)
        except (qiskit.QiskitError, ValueError):
            pass
        else:
            built = operator(circuit).data[:, :inputs]
            phase = np.vdot(isometry, built) / inputs
            if abs(built - phase * isometry).max() <= _ACCURACY:
                return circuit
        mixing = np.linalg.qr(rng.standard_normal((levels, 2 * levels)).view(complex))[0]
        kraus = np.tensordot(mixing, kraus, 1)
    return _completed(kraus.swapaxes(0, 1).reshape(-1, inputs))


def _completed(isometry: np.ndarray) -> "QuantumCircuit":
    """A circuit for a unitary that is this isometry where the last qubits start in |0⟩."""
    (rows, inputs), (left, _, right) = isometry.shape, np.linalg.svd(isometry.astype(complex))
    left[:, :inputs] = left[:, :inputs] @ right
    unitary = left.reshape(rows, -1, inputs).swapaxes(1, 2).reshape(rows, rows)
    circuit = optional("qiskit").QuantumCircuit(count_qubits(rows))
    for gate, qubits in unitary_gates(unitary):
        if len(qubits) == 2:
            circuit.cx(*qubits)
        else:
            circuit.append(optional("qiskit.circuit.library").U3Gate(*euler_angles(gate)), qubits)
    return circuit


def euler_angles(unitary: np.ndarray) -> tuple[float, float, float]:
    """The three angles of the gate U that is this one-qubit unitary, up to its phase."""
    return optional("qiskit.synthesis").OneQubitEulerDecomposer("U3").angles(unitary)


def describe_qubits(dims: tuple[int, int], qubits: int, can_fail: bool) -> list[str]:
    """What each qubit of such a circuit is for."""
    inputs, outputs = map(count_qubits, dims)
    lines = [f"Input: {_span(0, inputs)}.", f"Output: {_span(0, outputs)}."]
    if qubits > inputs:
        lines.insert(1, f"Start in |0>: {_span(inputs, qubits)}.")
    if can_fail:
        lines.append(f"Measure q[{outputs}], and keep the output if it is 0.")
    if qubits > outputs + can_fail:
        lines.append(f"Discard: {_span(outputs + can_fail, qubits)}.")
    return lines


def as_qasm(circuit: "QuantumCircuit", version: int) -> str:
    """A circuit in OpenQASM 2 or 3, with the lines of its metadata "qubits" as comments."""
    exact = {"disable_constants": True} if version == 3 else {}
    header, body = optional(f"qiskit.qasm{version}").dumps(circuit, **exact).strip().split("\n", 1)
    return "\n".join([header, *(f"// {line}" for line in circuit.metadata["qubits"]), body, ""])


def _span(start: int, stop: int) -> str:
    return ", ".join(f"q[{qubit}]" for qubit in range(start, stop))
