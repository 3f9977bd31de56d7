"""The exported programs, parsed again and run, give what the result claims."""

from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import DensityMatrix, Kraus
from qiskit_aer import AerSimulator

import fapure_jax as fp
from tests.conformance import tasks
from tests.families.local.laboratories import parsed, run_exactly, stages
from tests.families.local.simulation import assert_outputs, werner

ERRORS = {"gate_error": 0.03, "readout_error": 0.02}


@pytest.mark.parametrize(
    ("name", "copies"),
    [("none", 2), ("dejmps", 2), ("epl", 2), ("recurrence", 2), ("recurrence", 4)],
)
def test_named_protocols(name, copies):
    result = fp.solve(tasks.turned_target(0.0)[0], name, copies=copies)
    assert_outputs(result, run_exactly(result))
    if copies == 2:
        assert_outputs(result, run_exactly(result, **ERRORS), result.under_errors(**ERRORS))


@pytest.mark.slow
def test_the_twirl_is_tossed_by_alice():
    task, pre = tasks.generic_pair(0.0)
    result = fp.solve(task, "bbpssw", pre=pre)
    assert_outputs(result, run_exactly(result))


@pytest.mark.parametrize(
    ("setting", "copies", "success"),
    [
        (tasks.generic_pair, 1, 0.6),
        pytest.param(tasks.generic_pair, 2, 0.5, marks=pytest.mark.slow),
        (tasks.four_weights, 3, 0.8),
        pytest.param(tasks.turned_target, 2, 1.0, marks=pytest.mark.slow),
        pytest.param(tasks.generic_bell_basis, 2, 0.9, marks=pytest.mark.slow),
        pytest.param(tasks.generic_pair, 3, 0.3, marks=pytest.mark.slow),
    ],
)
def test_found_protocols(setting, copies, success):
    task, pre = setting(0.0)
    result = fp.solve(task, "locc", copies=copies, pre=pre, success=success)
    assert_outputs(result, run_exactly(result), accuracy=1e-8)
    assert result.under_errors() == pytest.approx((result.fidelity, result.success), abs=1e-8)
    if copies <= 2:
        assert_outputs(result, run_exactly(result, **ERRORS), result.under_errors(**ERRORS))


def test_a_clifford_protocol_has_clifford_gates_and_counts_them():
    result = fp.solve(werner(0.775), "locc", copies=5, success=0.28)
    for party, circuit in zip((result.alice, result.bob), parsed(result), strict=True):
        counts = circuit.count_ops()
        assert counts.keys() <= {*"hsxyz", "sdg", "cx", "measure", "reset", "barrier", "if_else"}
        assert counts["cx"] == party.two_qubit_gates <= 7
        assert "U(" not in party.to_qasm()


def test_more_pairs_stop_paying_under_gate_error():
    results = [fp.solve(werner(0.98), "recurrence", copies=2**k) for k in range(1, 6)]
    assert 1 - results[-1].fidelity < 1e-7
    *_, before, last = (result.under_errors(gate_error=0.01).fidelity for result in results)
    assert last == pytest.approx(before, abs=2e-4)
    assert last < 0.995


def test_the_joined_circuits_run_in_aer():
    task, pre = tasks.generic_pair(0.0)
    result, shots = fp.solve(task, "locc", copies=2, pre=pre, success=0.5), 3000
    alice, bob = parsed(result)
    registers = {register.name: register for register in [*alice.cregs, *bob.cregs]}
    joined = QuantumCircuit(QuantumRegister(6), *registers.values(), ClassicalRegister(2, "bell"))
    # Qiskit counts qubits from the least significant.
    state = DensityMatrix(task.instance(pre, 1).noisy[0]).reverse_qargs()
    source = Kraus([np.outer(ket, row) for ket in _factors(state.data) for row in np.eye(4)])
    for pair in range(2):
        joined.append(source, [pair, 3 + pair])
    for turns in zip(stages(alice), stages(bob), strict=True):
        for first, circuit, steps in zip((0, 3), (alice, bob), turns, strict=True):
            part = circuit.copy_empty_like()
            for step in steps:
                part.append(step)
            bits = [bit for register in circuit.cregs for bit in registers[register.name]]
            joined.compose(part, range(first, first + 3), bits, inplace=True)
    joined.cx(0, 3)
    joined.h(0)
    joined.measure([0, 3], joined.cregs[-1])
    counts = AerSimulator(seed_simulator=1).run(joined, shots=shots).result().get_counts()
    names = [register.name for register in reversed(joined.cregs)]
    runs = [dict(zip(names, k.split(), strict=True)) for k in Counter(counts).elements()]
    kept = [run["bell"] == "00" for run in runs if run["alice_accepts"] == "1"]
    assert all(run["alice_accepts"] == run["bob_accepts"] for run in runs)
    assert len(kept) / shots == pytest.approx(result.success, abs=0.03)
    assert np.mean(kept) == pytest.approx(result.fidelity, abs=0.02)


def _factors(state):
    values, vectors = np.linalg.eigh(state)
    return (vectors * np.sqrt(values.clip(0))).T
