"""`evaluate` on users' own circuits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr

import fapure_jax as fp
from tests.families.hardware.links import UNLIKE, faulty, measured_pair
from tests.families.local.simulation import werner

DEJMPS = """OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; bit[1] c;
rx({0}pi/2) q[0]; rx({0}pi/2) q[1]; cx q[0], q[1]; c[0] = measure q[1];"""


def assert_same(found, expected):
    figures = expected.fidelity, expected.success
    assert (found.fidelity, found.success) == pytest.approx(figures, abs=1e-12)


def compared(*gates):
    circuit = QuantumCircuit(2, 1)
    for name, *qubits in gates:
        getattr(circuit, name)(*qubits)
    circuit.measure(1, 0)
    return circuit, circuit


def test_text_and_files_accept_equal_bits(tmp_path):
    noise = fp.amplitude_damping(survival=0.8)
    task, hardware = fp.DistributedTask(noise, noise), fp.Hardware(0.02, (0.01, 0.04), 0.01)
    (tmp_path / "bob.qasm").write_text(DEJMPS.format("-"))
    circuits = DEJMPS.format(""), tmp_path / "bob.qasm"
    assert_same(
        fp.evaluate(circuits, task, hardware), fp.solve(task, "recurrence", hardware=hardware)
    )
    found = fp.evaluate(circuits, task, hardware, accept=[("0", "0")])
    assert_same(found, fp.solve(task, "dejmps", hardware=hardware))


def test_a_cz_counts_as_a_cnot():
    task, hardware = measured_pair(), faulty(0.03)
    through_cz = fp.evaluate(compared(("h", 1), ("cz", 0, 1), ("h", 1)), task, hardware)
    assert_same(through_cz, fp.evaluate(compared(("cx", 0, 1)), task, hardware))


def test_a_correction_may_test_the_other_party():
    """One pair, and no check: Bob turns his half if Alice's ancilla, which she set, reads 1."""
    alice, bob = QuantumCircuit(2, 1), QuantumCircuit(1, 1)
    alice.x(1)
    alice.measure(1, 0)
    for circuit in (alice, bob):
        circuit.barrier()
    with bob.if_test(expr.equal(bob.cregs[0], 0)) as otherwise:
        bob.z(0)
    with otherwise:
        bob.x(0)
    psi = fp.DistributedTask.from_measured(
        [np.array([1, 0, 0, 1]) / np.sqrt(2)], measured_pair().measured
    )
    assert fp.evaluate((alice, bob), psi).fidelity == pytest.approx(0.8)


@pytest.mark.parametrize(
    "solved",
    [
        lambda: fp.solve(measured_pair(), "expedient", hardware=UNLIKE),
        lambda: fp.solve(werner(0.9), "locc", copies=3, success=0.8),
        pytest.param(lambda: fp.solve(measured_pair(), "bbpssw"), marks=pytest.mark.slow),
        pytest.param(
            lambda: fp.solve(measured_pair(), "locc", success=0.5), marks=pytest.mark.slow
        ),
    ],
    ids=["refills", "coin", "twirl", "filter"],
)
def test_our_own_programs_come_back_with_their_figures(solved):
    result = solved()
    hardware = result.settings.hardware or fp.Hardware(0.02, (0.01, 0.03), 0.005)
    found = fp.evaluate((result.alice.to_qasm(), result.bob.to_circuit()), result.task, hardware)
    assert_same(found, fp.evaluate(result, hardware=hardware))


@pytest.mark.parametrize(
    ("circuits", "options", "message"),
    [
        (("OPENQASM 3; nonsense;",) * 2, {}, "not OpenQASM 3"),
        (("missing.qasm",) * 2, {}, "no such file"),
        ((1, 2), {}, "must be a Qiskit circuit"),
        ((compared()[0], QuantumCircuit(2)), {}, "measure different qubits"),
        (compared(("measure", 0, 0)), {}, "must be on the first qubit"),
        (compared(), {"accept": ["11"]}, "accept must list outcomes"),
        (compared(), {"copies": 3}, "take 2 pairs"),
        (compared(("cx", 0, 1)), {"hardware": fp.Hardware(max_gates=0)}, "takes 1 CNOTs"),
        (compared(), {"hardware": fp.Hardware(registers=1)}, "holds 2 pairs"),
    ],
)
def test_refusals(circuits, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.evaluate(circuits, werner(0.9), **options)
