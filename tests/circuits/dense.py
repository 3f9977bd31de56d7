"""Circuits under faults on full density matrices, sharing no code with the library's simulation."""

import itertools

import numpy as np

from fapure_sdp.circuits.hardware import PERFECT
from fapure_sdp.circuits.steps import TWIRL, Check, Cnot, Load, Turn, Twirl

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
CNOT = np.eye(4)[[0, 1, 3, 2]]


def random_pair(rng, noise=0.3):
    """Φ+ with some weight on a random complex state."""
    root = rng.standard_normal((4, 8)).view(complex)
    other, bell = root @ root.conj().T, np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    return (1 - noise) * bell + noise * other / other.trace()


def random_unitary(rng):
    return np.linalg.qr(rng.standard_normal((2, 4)).view(complex))[0]


class Dense:
    """A density matrix on named qubits. A name is (side, number)."""

    def __init__(self, nodes, matrix=None, names=(), turning=()):
        self.nodes, self.names, self.turning = nodes, list(names), set(turning)
        self.matrix = np.ones((1, 1)) if matrix is None else matrix

    def copy(self):
        return Dense(self.nodes, self.matrix, self.names, self.turning)

    def front(self, *names):
        """The matrix as (these, rest, these, rest), after putting these qubits first."""
        for name in names:
            if name not in self.names:
                self.matrix, self.names = np.kron(self.matrix, np.diag([1, 0])), [*self.names, name]
        new, count = [*names, *(n for n in self.names if n not in names)], len(self.names)
        order = [self.names.index(name) for name in new]
        tensor = self.matrix.reshape((2,) * 2 * count).transpose(order + [count + k for k in order])
        self.matrix, self.names = tensor.reshape(2**count, -1), new
        return self.matrix.reshape((2 ** len(names), 2 ** (count - len(names))) * 2)

    def unitary(self, gate, *names):
        tensor = np.einsum("ai,ixjy->axjy", gate, self.front(*names))
        self.matrix = np.einsum("axjy,bj->axby", tensor, gate.conj()).reshape(self.matrix.shape)

    def depolarise(self, error, *names):
        rest, size = np.einsum("ixiy->xy", self.front(*names)), 2 ** len(names)
        self.matrix = (1 - error) * self.matrix + error * np.kron(np.eye(size) / size, rest)

    def weigh(self, name, weights):
        """Trace a qubit out, with a weight on each of |0⟩ and |1⟩."""
        self.matrix = np.einsum("i,ixiy->xy", np.array(weights), self.front(name))
        self.names = self.names[1:]
        self.turning.discard(name)

    def read(self, name, bit):
        zero, one = np.broadcast_to(self.nodes[name[0]].readout_error, 2)
        self.weigh(name, [zero, 1 - one] if bit else [1 - zero, one])

    def turn(self, gate, name):
        self.unitary(gate, name)
        if name not in self.turning:
            self.depolarise(self.nodes[name[0]].one_qubit_error, name)
        self.turning.add(name)

    def turn_unless_idle(self, gate, name):
        if abs(np.trace(gate)) < 2 - 1e-13:
            self.turn(gate, name)

    def two_qubit(self, gate, *names):
        self.unitary(gate, *names)
        self.depolarise(self.nodes[names[0][0]].gate_error, *names)
        self.turning -= set(names)

    def wait(self):
        for name in list(self.names):
            if (idle := self.nodes[name[0]].idle) is not None:
                tensor = np.einsum("ixjy,iajb->axby", self.front(name), np.reshape(idle, (2,) * 4))
                self.matrix = tensor.reshape(self.matrix.shape)
                self.turning.discard(name)

    def load(self, pair, register):
        new = [(0, register), (1, register)]
        for name in set(new) & set(self.names):
            self.weigh(name, [1, 1])
        self.wait()
        self.matrix, self.names = np.kron(self.matrix, pair), self.names + new

    def reduced(self, registers):
        return np.einsum("ixjx->ij", self.front(*((s, r) for r in registers for s in (0, 1))))


def _outcome(state, check, outcome):
    state = state.copy()
    for side, qubits in enumerate(check.qubits):
        for place, qubit in enumerate(reversed(qubits)):
            state.read((side, qubit), outcome[side] >> place & 1)
    return state


def _summed(states):
    """The same mixture, with those added up that are in the same runs of gates."""
    total = {}
    for state in states:
        state.front(*sorted(state.names))
        if (first := total.setdefault(frozenset(state.turning), state)) is not state:
            first.matrix = first.matrix + state.matrix
    return list(total.values())


def circuit_output(circuit, pairs, nodes, reloads=False, waits=0):
    states, arriving = [Dense(nodes)], iter(pairs)
    for step in circuit.steps[:-1]:
        if isinstance(step, Check):
            states = _summed(_outcome(s, step, o) for s in states for o in step.outcomes)
        elif isinstance(step, Twirl):
            turned = []
            for state, member in itertools.product(states, TWIRL):
                turned.append(state := state.copy())
                state.matrix = state.matrix / 12
                state.turn_unless_idle(member, (0, step.register))
                state.turn_unless_idle(member.conj(), (1, step.register))
            states = _summed(turned)
        pair = (next(arriving) if reloads else pairs[step[0]]) if isinstance(step, Load) else None
        for state in states:
            if isinstance(step, Load):
                state.load(pair, step.register)
            elif isinstance(step, Turn):
                state.turn_unless_idle(step.unitary, (step.side, step.qubit))
            elif isinstance(step, Cnot):
                state.two_qubit(CNOT, (step.side, step.control), (step.side, step.target))
    total, last = 0, circuit.steps[-1]
    for state, (row, outcome) in itertools.product(states, enumerate(last.outcomes)):
        state = _outcome(state, last, outcome)
        for _ in range(waits):
            state.wait()
        for (index, register), side in itertools.product(enumerate(circuit.outputs), (0, 1)):
            if circuit.resets[row]:
                state.weigh((side, register), [1, 1])
            state.turn_unless_idle(circuit.corrections[row, index, side], (side, register))
        total = total + state.reduced(circuit.outputs)
    return total


def protocol_output(protocol, pairs, nodes):
    total = 0
    for reached, plan in zip(protocol.weights, protocol.plans, strict=True):
        left, waits = list(pairs), sum(circuit.pairs for circuit in plan)
        for circuit in plan:
            waits -= circuit.pairs
            output = circuit_output(circuit, left, nodes, protocol.reloads, waits)
            total, reached = total + reached * output, reached * (1 - output.trace().real)
            left = left[circuit.pairs :] if protocol.reloads else left
    return total


def result_outputs(result):
    """The accepted output of a result's circuits on its hardware, for each state."""
    instance, nodes = result.task.instance(result.pre, 1), result.settings.hardware or PERFECT
    copies = np.array([instance.copy(place).noisy for place in range(result.copies)])
    return np.array(
        [protocol_output(result.alice.protocol, p, nodes) for p in copies.swapaxes(0, 1)]
    )
