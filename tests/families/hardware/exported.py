"""Both parties' OpenQASM text, run branch by branch on density matrices with every fault."""

import numpy as np
import pytest
import qiskit.qasm3
from qiskit.circuit import Clbit

from tests.circuits.dense import CNOT, Dense

MARKS = ("load", "barrier")


def _stretches(circuit):
    """The instructions between loads and barriers, each followed by its mark."""
    found = [[]]
    for step in circuit.data:
        found += [step, []] if step.name in MARKS else []
        found[-1] += [] if step.name in MARKS else [step]
    return found


def _logic(circuit):
    """The instructions on the working qubit while it meets no CNOT. Those have no faults."""
    work, life, found = circuit.qubits[-1], [], set()
    for index, step in enumerate(circuit.data):
        life += [(index, step)] if work in step.qubits and step.name != "barrier" else []
        if step.name == "reset" and step.qubits[0] == work:
            found |= set() if any(s.name == "cx" for _, s in life) else {k for k, _ in life}
            life = []
    return found


def _follow(circuit, side, step, is_logic, bits, state):
    names = [(side, circuit.find_bit(qubit).index) for qubit in step.qubits]

    def label(bit):
        [(register, index)] = circuit.find_bit(bit).registers
        return register.name, index

    if step.name == "if_else":
        tested, wanted = step.operation.condition
        tested = [tested] if isinstance(tested, Clbit) else tested
        if sum(bits[label(bit)] << k for k, bit in enumerate(tested)) == wanted:
            for inner in step.operation.blocks[0].data:
                _follow(circuit, side, inner, is_logic, bits, state)
    elif step.name == "measure":
        branches = [(bits | {label(step.clbits[0]): bit}, state.copy()) for bit in (0, 1)]
        for bit, (_, branch) in enumerate(branches):
            branch.weigh(names[0], np.eye(2)[bit]) if is_logic else branch.read(names[0], bit)
        return [branch for branch in branches if branch[1].matrix.trace().real > 1e-15]
    elif step.name == "reset":
        state.weigh(names[0], [1, 1])
    elif step.name == "cx":
        state.two_qubit(CNOT, *names)
    elif step.name == "swap" or (is_logic and step.qubits[0] == circuit.qubits[-1]):
        state.unitary(step.operation.to_matrix(), *names)
    else:
        state.turn(step.operation.to_matrix(), names[0])
    return [(bits, state)]


def exported_output(result, pairs):
    """The accepted output of programs that mark their loads."""
    circuits = [qiskit.qasm3.loads(party.to_qasm()) for party in (result.alice, result.bob)]
    branches, pairs, counts = [({}, Dense(result.settings.hardware))], iter(pairs), [0, 0]
    logic = [_logic(circuit) for circuit in circuits]
    for both in zip(*map(_stretches, circuits), strict=True):
        if isinstance(both[0], list):
            for side, steps in enumerate(both):
                for step in steps:
                    where = circuits[side], side, step, counts[side] in logic[side]
                    branches = [new for old in branches for new in _follow(*where, *old)]
                    counts[side] += 1
            continue
        counts = [count + 1 for count in counts]
        pair = next(pairs) if both[0].name == "load" else None
        for _, state in branches if pair is not None else ():
            state.load(pair, circuits[0].find_bit(both[0].qubits[0]).index)
    assert all(bits["alice_accepts", 0] == bits["bob_accepts", 0] for bits, _ in branches)
    return sum(state.reduced([0]) for bits, state in branches if bits["alice_accepts", 0])


def assert_exported_attains(result):
    instance = result.task.instance(result.pre, 1)
    pairs = [np.asarray(instance.copy(place).noisy[0]) for place in range(result.copies)]
    output, [target] = exported_output(result, pairs), np.asarray(instance.targets)
    success = output.trace().real
    assert success == pytest.approx(result.success, abs=1e-11)
    assert (target.conj() @ output @ target).real / success == pytest.approx(
        result.fidelity, abs=1e-11
    )
