"""Two parties' OpenQASM programs, parsed and run exactly, with only bits passing between them."""

import itertools
from collections import Counter

import numpy as np
import qiskit
import qiskit.qasm3
from qiskit.circuit import Clbit

from tests.families.local.simulation import received

PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]


def parsed(result, **form):
    return [qiskit.qasm3.loads(party.to_qasm(**form)) for party in (result.alice, result.bob)]


def stages(circuit):
    """The instructions between barriers."""
    found = [[]]
    for step in circuit.data:
        found.append([]) if step.name == "barrier" else found[-1].append(step)
    return found


class Laboratory:
    """One party. A history is its bits, and the Kraus operators that lead to them.

    Like a device, it refuses anything but gates in an `if`, and a bit that has no value yet.
    """

    def __init__(self, circuit, copies, gate_error, readout_error):
        self.circuit, self.count = circuit, circuit.num_qubits
        self.gate_error, self.readout_error = gate_error, readout_error
        self.start = np.eye(2**self.count)[None, :, :: 2 ** (self.count - copies)] + 0j
        self.is_clearing, self.copies = True, copies
        self.stages = [[self.prepared(step) for step in stage] for stage in stages(circuit)]

    def name(self, bit):
        [(register, index)] = self.circuit.find_bit(bit).registers
        return register.name, index

    def apply(self, gates, qubits, kraus):
        tensor = kraus.reshape(len(kraus), *(2,) * self.count, -1)
        axes, front = [1 + qubit for qubit in qubits], range(len(qubits))
        moved = np.moveaxis(tensor, axes, front)
        images = [(gate @ moved.reshape(len(gate), -1)).reshape(moved.shape) for gate in gates]
        flat = np.concatenate([np.moveaxis(x, front, axes).reshape(len(kraus), -1) for x in images])
        if len(flat) > 2 * flat.shape[1]:
            flat = np.linalg.qr(flat, mode="r")
        return flat[abs(flat).max(axis=1) > 1e-13].reshape(-1, *kraus.shape[1:])

    def run(self, steps, histories):
        for step in steps:
            histories = [new for old in histories for new in step(*old) if len(new[1])]
        return histories

    def prepared(self, step):
        """An instruction, as a function from one history to those that it leads to."""
        qubits = [self.circuit.find_bit(qubit).index for qubit in step.qubits]
        self.is_clearing &= step.name == "measure" and qubits == [self.copies]
        if step.name == "if_else":
            (tested, wanted), [block] = step.operation.condition, step.operation.blocks
            assert not block.count_ops().keys() & {"if_else", "measure", "reset", "barrier"}
            names = [self.name(bit) for bit in ([tested] if isinstance(tested, Clbit) else tested)]
            body = [self.prepared(each) for each in block.data]

            def conditional(bits, kraus):
                value = sum(bits[name] << k for k, name in enumerate(names))
                return self.run(body if value == wanted else [], [(bits, kraus)])

            return conditional
        if step.name == "measure":
            name = self.name(step.clbits[0])
            # Coins, verdicts and the clearing of bits are classical.
            flip = self.readout_error * (name[0][1:].isdigit() and not self.is_clearing)
            chances = [np.diag(np.roll([1 - flip, flip], k)) for k in (0, 1)]
            reads = [[np.diag(row) for row in each**0.5] for each in chances]
            return lambda bits, kraus: [
                (bits | {name: k}, self.apply(reads[k], qubits, kraus)) for k in (0, 1)
            ]
        if step.name == "reset":
            gates = [np.outer([1, 0], row) for row in np.eye(2)]
        else:
            gates = [step.operation.to_matrix()]
        if step.name == "cx" and self.gate_error:
            chances = self.gate_error / 16 + (1 - self.gate_error) * np.eye(16)[0]
            faults = [np.kron(*pair) for pair in itertools.product(PAULIS, repeat=2)]
            gates = np.sqrt(chances)[:, None, None] * faults @ gates[0]
        return lambda bits, kraus: [(bits, self.apply(gates, qubits[::-1], kraus))]

    def effects(self, kraus, qubits):
        """For each entry (i, k) of the output on some qubits, the operator that gives it."""
        tensor = kraus.reshape(len(kraus), *(2,) * self.count, -1)
        tensor = np.moveaxis(tensor, [1 + qubit for qubit in qubits], range(1, 1 + len(qubits)))
        rows = tensor.reshape(len(kraus), 2 ** len(qubits), -1, kraus.shape[-1])
        return np.einsum("ziry,zkrx->ikyx", rows, rows.conj(), optimize=True)


def run_exactly(result, gate_error=0.0, readout_error=0.0, **form):
    """The accepted output in each case of the result's task, by party."""
    errors, dim, kept = (gate_error, readout_error), 2**result.copies, 2**result.settings.outputs
    alice, bob = (Laboratory(each, result.copies, *errors) for each in parsed(result, **form))
    runs = [({}, alice.start, bob.start)]
    for hers, his in zip(alice.stages, bob.stages, strict=True):
        runs = [
            (bits | dict(a.items() - bits.items()) | dict(b.items() - bits.items()), left, right)
            for bits, first, second in runs
            for (a, left), (b, right) in itertools.product(
                alice.run(hers, [(bits, first)]), bob.run(his, [(bits, second)])
            )
        ]
    states, rule = received(result).reshape(-1, *[dim] * 4), result.rule
    outputs = np.zeros((len(states), *[kept] * 4), complex)
    for bits, left, right in runs:
        if form:
            values = Counter()
            for (name, place), bit in bits.items():
                values[name] += bit << place
            qubits = rule.output(values, form["plan"])
        else:
            [verdict] = {bits[f"{name}_accepts", 0] for name in ("alice", "bob")}
            qubits = range(result.settings.outputs) if verdict else None
        if qubits:
            effects = alice.effects(left, qubits), bob.effects(right, qubits)
            outputs += np.einsum("sabcd,ikac,jlbd->sijkl", states, *effects, optimize=True)
    return outputs.reshape(len(states), kept**2, -1)


def post_selected(result, **errors):
    """The same from the programs for post-selection, and their rule."""
    plans = enumerate(result.rule.weights)
    return sum(w * run_exactly(result, **errors, post_select=True, plan=k) for k, w in plans)
