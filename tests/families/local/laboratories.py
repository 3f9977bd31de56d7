"""Two parties' OpenQASM programs, parsed and run exactly, with only bits passing between them."""

import itertools

import numpy as np
import qiskit
import qiskit.qasm3

from tests.families.local.simulation import by_party

PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]


def parsed(result):
    return [qiskit.qasm3.loads(party.to_qasm()) for party in (result.alice, result.bob)]


def stages(circuit):
    """The instructions between barriers."""
    found = [[]]
    for step in circuit.data:
        found.append([]) if step.name == "barrier" else found[-1].append(step)
    return found


class Laboratory:
    """One party. A history is its bits, and the Kraus operators that lead to them."""

    def __init__(self, circuit, gate_error, readout_error):
        self.circuit, self.count = circuit, circuit.num_qubits
        self.gate_error, self.readout_error = gate_error, readout_error
        self.stages = stages(circuit)
        self.start = np.eye(2**self.count)[None, :, ::2].astype(complex)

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
            histories = [new for old in histories for new in self.step(step, *old) if len(new[1])]
        return histories

    def step(self, step, bits, kraus):
        qubits = [self.circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "if_else":
            register, wanted = step.operation.condition
            value = sum(bits.get(self.name(bit), 0) << k for k, bit in enumerate(register))
            body = step.operation.blocks[0].data if value == wanted else []
            return self.run(body, [(bits, kraus)])
        if step.name == "measure":
            name = self.name(step.clbits[0])
            flip = self.readout_error * name[0][1:].isdigit()  # Coins and verdicts are classical.
            reads = [
                [np.diag(row) for row in np.diag(np.roll([1 - flip, flip], k)) ** 0.5]
                for k in (0, 1)
            ]
            return [(bits | {name: k}, self.apply(reads[k], qubits, kraus)) for k in (0, 1)]
        if step.name == "reset":
            return [(bits, self.apply([np.outer([1, 0], row) for row in np.eye(2)], qubits, kraus))]
        kraus = self.apply([step.operation.to_matrix()], qubits[::-1], kraus)
        if step.name == "cx" and self.gate_error:
            chances = self.gate_error / 16 + (1 - self.gate_error) * np.eye(16)[0]
            faults = [np.kron(*pair) for pair in itertools.product(PAULIS, repeat=2)]
            kraus = self.apply(np.sqrt(chances)[:, None, None] * faults, qubits, kraus)
        return [(bits, kraus)]

    def effects(self, kraus):
        """For each entry (i, k) of the output, the operator on the input that gives it."""
        rows = kraus.reshape(len(kraus), 2, -1, kraus.shape[-1])
        return np.einsum("ziry,zkrx->ikyx", rows, rows.conj(), optimize=True)


def run_exactly(result, gate_error=0.0, readout_error=0.0):
    """The accepted output for each state of the result's task."""
    alice, bob = (Laboratory(circuit, gate_error, readout_error) for circuit in parsed(result))
    runs = [({}, alice.start, bob.start)]
    for hers, his in zip(alice.stages, bob.stages, strict=True):
        runs = [
            (bits | dict(a.items() - bits.items()) | dict(b.items() - bits.items()), left, right)
            for bits, first, second in runs
            for (a, left), (b, right) in itertools.product(
                alice.run(hers, [(bits, first)]), bob.run(his, [(bits, second)])
            )
        ]
    noisy, dim = result.task.instance(result.pre, 1).noisy, 2**result.copies
    states = np.array([by_party(state, result.copies) for state in noisy]).reshape(-1, *[dim] * 4)
    outputs = np.zeros((len(states), 2, 2, 2, 2), complex)
    for bits, left, right in runs:
        verdicts = {bits.get((f"{name}_accepts", 0), 0) for name in ("alice", "bob")}
        assert len(verdicts) == 1
        if verdicts == {1}:
            effects = alice.effects(left), bob.effects(right)
            outputs += np.einsum("sabcd,ikac,jlbd->sijkl", states, *effects, optimize=True)
    return outputs.reshape(-1, 4, 4)
