"""The exported programs, parsed again and run, give what the result claims."""

from collections import Counter

import numpy as np
import pytest
import qiskit.qasm2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from scipy.stats import unitary_group

import fapure_jax as fp
from fapure_jax.protocols.local_parts import Performance
from fapure_jax.quantum import circuit as synthesis
from fapure_jax.quantum.foreign import reversed_order
from fapure_sdp.circuits.hardware import Hardware
from fapure_sdp.circuits.steps import Check, Circuit, CircuitProtocol, Cnot, Load, Turn
from fapure_sdp.families.hardware.figures import OnNodes
from fapure_sdp.families.local.instruments import GATES, H
from tests.conformance import tasks
from tests.families.local.laboratories import parsed, post_selected, run_exactly
from tests.families.local.simulation import assert_outputs, werner

ERRORS = {"gate_error": 0.03, "readout_error": 0.02}


def assert_programs_attain(result, with_errors=True):
    """Both forms, with perfect gates and under faults. Qiskit and pytket read the second."""
    for run in (run_exactly, post_selected):
        assert_outputs(result, run(result))
        if with_errors:
            assert_outputs(result, run(result, **ERRORS), result.under_errors(**ERRORS))
    assert result.under_errors() == pytest.approx((result.fidelity, result.success), abs=1e-9)
    for plan in range(len(result.rule.weights)):
        text = result.bob.to_qasm(version=2, post_select=True, plan=plan)
        count = qiskit.qasm2.loads(text).num_qubits
        assert pytest.importorskip("pytket.qasm").circuit_from_qasm_str(text).n_qubits == count


@pytest.mark.parametrize(
    ("name", "copies"),
    [("none", 2), ("dejmps", 2), ("epl", 2), ("recurrence", 2), ("recurrence", 4)],
)
def test_named_protocols(name, copies):
    result = fp.solve(tasks.turned_target(0.0)[0], name, copies=copies)
    assert_programs_attain(result, with_errors=copies == 2)
    assert result.alice.to_circuit(post_select=True).num_qubits == copies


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
        pytest.param(tasks.generic_bell_basis, 2, 0.9, marks=pytest.mark.slow),
        pytest.param(tasks.generic_pair, 3, 0.3, marks=pytest.mark.slow),
    ],
)
def test_found_protocols(setting, copies, success):
    task, pre = setting(0.0)
    result = fp.solve(task, "locc", copies=copies, pre=pre, success=success)
    assert_programs_attain(result, with_errors=copies == 1 or setting is tasks.four_weights)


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


def assert_aer_agrees(result, expected=None, shots=1500, **options):
    """The joint circuit has the success and the fidelity claimed, to five standard errors."""
    expected, circuit = expected or result, result.joint_circuit(measure_target=True, **options)
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=shots).result().get_counts()
    names, kept = [register.name for register in reversed(circuit.cregs)], []
    for run in (dict(zip(names, k.split(), strict=True)) for k in Counter(counts).elements()):
        if options.get("post_select"):
            qubits = result.rule.output(run)
        else:
            assert run["alice_accepts"] == run["bob_accepts"]
            qubits = range(result.settings.outputs * int(run["alice_accepts"]))
        if qubits:
            kept.append(all(run[f"target{qubit}"] == "00" for qubit in qubits))
    figures = (len(kept), shots, expected.success), (sum(kept), len(kept), expected.fidelity)
    for hits, runs, chance in figures:
        assert hits / runs == pytest.approx(chance, abs=5 * np.sqrt(chance * (1 - chance) / runs))


@pytest.mark.parametrize("placement", ["before-gate", "after-gate"])
def test_the_joint_circuit_runs_in_aer(placement):
    noises = fp.amplitude_damping(survival=0.7), fp.phase_flip(error=0.1)
    task = fp.DistributedTask(*noises, targets="psi-", placement=placement)
    result = fp.solve(task, "recurrence", pre=(fp.RotationY(0.7), fp.ChoiChannel.random(1)))
    assert_aer_agrees(result, post_select=placement == "after-gate")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "copies", "success"), [("locc", 2, 0.5), ("locc", 3, 0.9), ("bbpssw", 2, 1)]
)
def test_the_joint_circuit_has_the_faults(name, copies, success):
    task, pre = tasks.generic_pair(0.0)
    options = {"clifford_only": True} if copies == 3 else {}
    result = fp.solve(task, name, copies=copies, pre=pre, success=success, **options)
    errors = {"gate_error": 0.05, "readout_error": 0.1}
    assert_aer_agrees(result, result.under_errors(**errors), hardware=Hardware(**errors))


@pytest.mark.slow
def test_pairs_that_arrive_one_by_one():
    """Pumping in two registers, with every kind of fault."""
    steps = [Load(0)]
    for _ in range(2):
        steps += [Load(1), *(Turn(side, 0, GATES[H]) for side in (0, 1))]
        steps += [Cnot(0, 0, 1), Cnot(1, 0, 1), Check(((1,), (1,)), np.array([[0, 0], [1, 1]]))]
    corrections = np.broadcast_to(GATES[H], (2, 1, 2, 2, 2))
    circuit = Circuit(tuple(steps), (0,), np.zeros(2, bool), corrections)
    result = fp.solve(werner(0.9), "none", copies=3)
    result.__dict__["_circuits"] = protocol = CircuitProtocol(3, ((circuit,),), reloads=True)
    assert parsed(result)[0].count_ops()["load"] == 3
    assert parsed(result, post_select=True)[0].num_qubits == 2
    text = result.alice.to_qasm(version=2, post_select=True)
    assert pytest.importorskip("pytket.qasm").circuit_from_qasm_str(text).n_qubits == 2
    idle = fp.amplitude_damping(error=0.1)
    nodes = Hardware(0.05, (0.02, 0.15), idle=idle), Hardware(one_qubit_error=0.1)
    [recovered], [success] = OnNodes(protocol, nodes).heralded(result.task.instance(None, 1))
    assert_aer_agrees(result, Performance(recovered / success, success), 6000, hardware=nodes)


def test_post_selection_asks_for_what_a_coin_would_choose():
    mixed, twirled = (
        fp.solve(werner(0.775), "locc", copies=3, success=0.7),
        fp.solve(werner(0.8), "bbpssw"),
    )
    assert "Plan 1, in a share" in repr(mixed.rule)
    with pytest.raises(fp.InputError, match=r"plan=0 in 0\.\d+, plan=1"):
        mixed.alice.to_circuit(post_select=True)
    with pytest.raises(fp.InputError, match="only with post_select"):
        mixed.alice.to_circuit(plan=0)
    with pytest.raises(fp.InputError, match="the same seed"):
        twirled.alice.to_circuit(post_select=True)
    # Any twirl leaves Werner pairs alone, but only if both parties draw the same one.
    assert_outputs(twirled, run_exactly(twirled, post_select=True, plan=0, seed=3))


def test_a_channel_gets_a_circuit_where_qiskit_gives_none(monkeypatch):
    monkeypatch.setattr(synthesis, "_ATTEMPTS", 0)
    isometry = unitary_group.rvs(8, random_state=0)[:, :2]
    built = Operator(synthesis.synthesise(isometry.reshape(2, 4, 2).swapaxes(0, 1))).data[:, :2]
    assert abs(np.vdot(isometry[reversed_order([2] * 3)], built)) == pytest.approx(2, abs=1e-12)
