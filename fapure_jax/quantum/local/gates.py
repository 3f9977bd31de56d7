"""One party's instrument as gates on one or two qubits."""

import functools
import itertools
from typing import Any

import numpy as np

from fapure_jax.quantum.foreign import optional, reversed_order
from fapure_sdp.arrays import PAULIS, dagger, kron
from fapure_sdp.errors import SolveError
from fapure_sdp.families.local.heisenberg import Circuit
from fapure_sdp.families.local.instruments import CX, GATES, H, Instruments, Isometries, S
from fapure_sdp.families.local.qubits import apply_gate

_ACCURACY = 1e-9
_NAMED = {"h": GATES[H], "s": GATES[S], "sdg": GATES[S].conj()}
_NAMED |= dict(zip("xyz", PAULIS[1:], strict=True))
_RETRIES = 4


def gates_of(instruments: Instruments, side: int) -> Circuit:
    """Alice's (0) or Bob's (1) gates, of which those on two qubits are CNOTs.

    For Clifford circuits, these follow the frames and the twirl.
    """
    if isinstance(instruments, Isometries):
        return _synthesised(instruments, side)
    gates = [(GATES[code], qubits) for code, qubits in instruments.gates]
    return _merged([(gate.conj() if side else gate, qubits) for gate, qubits in gates])


def clifford_word(unitary: np.ndarray) -> tuple[str, ...] | None:
    """The fewest named Clifford gates that make a one-qubit unitary up to its phase, if any do."""
    words, matrices = _words()
    overlaps = np.einsum("kij,ij->k", matrices.conj(), unitary) / 2
    errors = abs(unitary - overlaps[:, None, None] * matrices).max(axis=(1, 2))
    return next(itertools.compress(words, errors <= _ACCURACY), None)


@functools.cache
def _words() -> tuple[list[tuple[str, ...]], np.ndarray]:
    words = [word for length in range(4) for word in itertools.product(_NAMED, repeat=length)]
    products = [functools.reduce(lambda u, name: _NAMED[name] @ u, w, np.eye(2)) for w in words]
    return words, np.array(products)


def _merged(circuit: Circuit) -> Circuit:
    """The circuit with each run of gates on one qubit multiplied out."""
    merged, waiting = [], {}
    for gate, qubits in circuit:
        if len(qubits) == 1:
            waiting[qubits] = gate @ waiting.get(qubits, np.eye(2))
        else:
            merged += [(waiting.pop((qubit,)), (qubit,)) for qubit in qubits if (qubit,) in waiting]
            merged.append((gate, qubits))
    return merged + [(gate, qubits) for qubits, gate in waiting.items()]


@functools.lru_cache(maxsize=16)
def _synthesised(instruments: Isometries, side: int) -> Circuit:
    """Qiskit's synthesis loses accuracy on nearly degenerate matrices, so each circuit is
    simulated. If it is off, the inputs are turned at random, and turned back in the circuit."""
    inputs, rng = instruments.pairs, np.random.default_rng(0)
    wanted = instruments.kraus[side].swapaxes(0, 1).reshape(-1, 2**inputs)
    turn, qiskit = np.eye(2), optional("qiskit")
    for attempt in range(2 + _RETRIES):
        turned = wanted @ functools.reduce(kron, [dagger(turn)] * inputs)
        try:
            circuit = [(turn, (qubit,)) for qubit in range(inputs)]
            circuit = _merged([*circuit, *_through_qiskit(turned, as_unitary=attempt % 2 == 0)])
        except (qiskit.QiskitError, ValueError):
            pass
        else:
            built = np.eye(len(wanted))[:, :: len(wanted) >> inputs]
            for gate, qubits in circuit:
                built = apply_gate(gate, qubits, built)
            if abs(built - np.vdot(wanted, built) / 2**inputs * wanted).max() <= _ACCURACY:
                return circuit
        turn = np.linalg.qr(rng.standard_normal((2, 4)).view(complex))[0]
    raise SolveError(f"Qiskit did not synthesise the circuit to an accuracy of {_ACCURACY:g}.")


def _through_qiskit(isometry: np.ndarray, as_unitary: bool) -> Circuit:
    qiskit, library = optional("qiskit"), optional("qiskit.circuit.library")
    qubits, inputs = (size.bit_length() - 1 for size in isometry.shape)
    matrix = isometry[np.ix_(reversed_order([2] * qubits), reversed_order([2] * inputs))]
    circuit = qiskit.QuantumCircuit(qubits)
    if as_unitary and qubits == inputs:
        circuit.unitary(matrix, range(qubits))
    else:
        circuit.append(library.Isometry(matrix, 0, 0), range(qubits))
    circuit = qiskit.transpile(circuit, basis_gates=["u3", "cx"], optimization_level=0)

    def read(step: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        where = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        return GATES[CX] if len(where) == 2 else step.operation.to_matrix(), where

    return [read(step) for step in circuit.data]
