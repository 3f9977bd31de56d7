"""The search under faults, held against published circuits and simulated independently."""

import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.records.verify import recheck
from tests.families.hardware.exported import assert_exported_attains
from tests.families.hardware.links import UNLIKE, faulty, measured_pair, werner_pairs
from tests.families.local.simulation import assert_branches_attain, werner
from tests.families.local.test_circuits import assert_aer_agrees

slow = pytest.mark.slow


# Circuits published with Krastanov, Albert and Jiang, arXiv:1712.09762, on pairs of fidelity 0.9.
# The benchmarks have all twelve.
@pytest.mark.parametrize(
    ("copies", "error", "success", "fidelity"),
    [
        pytest.param(5, 0.01, 0.51036, 0.984539, marks=slow),
    ],
)
def test_it_reaches_the_published_circuits(copies, error, success, fidelity):
    hardware = faulty(error, registers=3)
    result = fp.solve(werner(0.9), "locc", copies=copies, success=success, hardware=hardware)
    assert result.fidelity >= fidelity - 1e-6
    assert result.success >= success
    faults = result.under_errors(gate_error=error, readout_error=error)
    assert faults == pytest.approx((result.fidelity, result.success), abs=1e-12)
    assert result.alice.to_circuit().num_qubits == 4


@pytest.fixture(scope="module")
def three_pairs():
    return fp.solve(werner(0.9), "locc", copies=3, success=0.7, hardware=faulty(0.01, registers=3))


def test_three_pairs_reach_double_selection(three_pairs):
    assert three_pairs.fidelity >= 0.948652
    assert three_pairs.pairs_per_output <= 3 / three_pairs.success + 1e-12
    assert_exported_attains(three_pairs)


@slow
def test_verify_needs_neither_jax_nor_qiskit(three_pairs, tmp_path):
    fp.save_result(three_pairs, path := tmp_path / "link.npz")
    program = (
        "import sys; sys.modules.update(jax=None, qiskit=None); import fapure_jax as fp; "
        "[verified] = fp.verify(sys.argv[1]).values(); print(verified.fidelity)"
    )
    printed = subprocess.run([sys.executable, "-c", program, path], capture_output=True, check=True)
    assert float(printed.stdout) == pytest.approx(three_pairs.fidelity, abs=1e-12)
    assert fp.load_result(path).settings.hardware == three_pairs.settings.hardware


def test_an_altered_circuit_or_hardware_is_not_verified(three_pairs):
    def rechecked(hardware=three_pairs.settings.hardware, **changes):
        settings = dataclasses.replace(three_pairs.settings, hardware=hardware)
        points = three_pairs.certificate.points | {"0.0." + k: v for k, v in changes.items()}
        certificate = dataclasses.replace(three_pairs.certificate, points=points)
        return recheck(three_pairs.task.setup(None), settings, certificate, three_pairs.success)

    points = three_pairs.certificate.points
    assert rechecked()[0] == pytest.approx(three_pairs.fidelity)
    steps = points["0.0.steps"]
    for changes, message in [
        ({"hardware": (faulty(0.02, registers=3),) * 2}, "succeeds with probability"),
        ({"hardware": (faulty(0.01, max_gates=1),) * 2}, "does not fit"),
        ({"corrections": 1.01 * points["0.0.corrections"]}, "not unitary"),
        ({"steps": np.vstack([steps[:1], steps])}, "more than 3 pairs"),
        ({"steps": steps[1:]}, "holds no pair"),
        ({"outputs": np.array([2])}, "output holds no pair"),
    ]:
        with pytest.raises(fp.InputError, match=message):
            rechecked(**changes)


def test_bad_gates_leave_the_pair_alone():
    result = fp.solve(werner(0.95), "locc", copies=3, success=0.2, hardware=faulty(0.15))
    assert (result.fidelity, result.success) == pytest.approx((0.95, 1))
    assert (result.alice.two_qubit_gates, result.pairs_per_output) == (0, 1)


@slow
def test_a_protocol_that_may_not_fail_falls_back_on_a_spare_pair():
    hardware = faulty(0.002, registers=2, idle=fp.phase_flip(error=0.001))
    result = fp.solve(werner(0.8), "locc", copies=3, hardware=hardware)
    first = fp.solve(werner(0.8), "recurrence", hardware=hardware)
    assert result.success == 1
    assert result.fidelity >= first.success * (first.fidelity - 0.002) + (1 - first.success) * 0.8
    assert_exported_attains(result)


@slow
@pytest.mark.parametrize("limits", [{"max_gates": 1}, {"registers": 2}, {"coupling": "line"}])
def test_limits_are_kept(limits):
    hardware = faulty(0.01, **limits)
    result = fp.solve(werner(0.85), "locc", copies=3, success=0.5, hardware=hardware, starts=1)
    circuit = result.bob.to_circuit(post_select=True, plan=0)
    cnots = [[circuit.find_bit(q).index for q in s.qubits] for s in circuit.data if s.name == "cx"]
    assert 0 < len(cnots) <= limits.get("max_gates", 9)
    assert circuit.num_qubits <= limits.get("registers", 3)
    assert "coupling" not in limits or all(abs(first - second) == 1 for first, second in cnots)
    assert (
        result.fidelity >= fp.solve(werner(0.85), "recurrence", hardware=hardware).fidelity - 1e-8
    )


@slow
def test_unlike_pairs_skip_a_bad_one():
    task, hardware = werner_pairs(0.9, 0.3, 0.9), faulty(0.005, registers=2)
    result = fp.solve(task, "locc", success=0.5, hardware=hardware)
    assert result.fidelity >= fp.solve(werner(0.9), "recurrence", hardware=hardware).fidelity - 1e-8
    assert_exported_attains(result)


@slow
def test_a_measured_pair_under_every_fault():
    options = {"copies": 3, "success": 0.2, "hardware": UNLIKE, "starts": 1}
    result = fp.solve(measured_pair(), "locc", **options)
    for name, copies in (("epl", 2), ("pumping", 3), ("double-selection", 3)):
        assert (
            result.fidelity
            > fp.solve(measured_pair(), name, copies=copies, hardware=UNLIKE).fidelity
        )
    assert_exported_attains(result)
    assert_aer_agrees(result, shots=600)


@slow
def test_a_filter_reaches_the_optimum_and_its_slope():
    """On one pair of p Ψ+ + (1 − p) |11⟩⟨11| the PPT bound is attained, by filtering."""

    def solved(function, p):
        psi = np.array([0, 1, 1, 0]) / np.sqrt(2)
        state = p * np.outer(psi, psi) + (1 - p) * np.diag([0.0, 0, 0, 1])
        task = fp.DistributedTask.from_measured([psi], [state])
        return function(task, "locc", success=0.3, hardware=fp.Hardware(max_gates=1), starts=4)

    result = solved(fp.solve, 0.6)
    assert result.gap < 1e-6
    assert_branches_attain(result)
    slope = (solved(fp.solve, 0.601).upper - solved(fp.solve, 0.599).upper) / 0.002
    assert jax.grad(lambda p: solved(fp.fidelity, p))(0.6) == pytest.approx(slope, rel=1e-2)


@slow
def test_a_target_is_reached_at_the_least_cost():
    hardware = faulty(0.01, registers=3)
    result = fp.solve(
        werner(0.9), "locc", copies=4, target_fidelity=0.94, hardware=hardware, starts=1
    )
    named = fp.solve(werner(0.9), "pumping", copies=3, hardware=hardware)
    assert min(result.fidelity, named.fidelity) >= 0.94
    assert 2 < result.pairs_per_output <= named.pairs_per_output + 1e-9
    assert fp.solve(werner(0.9), "locc", copies=2, target_fidelity=0.85).pairs_per_output == 1
    with pytest.raises(fp.SolveError, match=r"The best gives 0\.91"):
        fp.solve(werner(0.9), "locc", copies=2, target_fidelity=0.95, hardware=hardware)


@slow
def test_several_outputs_are_chosen_under_the_faults():
    options = {"copies": 4, "outputs": 2, "success": 0.6}
    code = fp.solve(werner(0.9), "locc", **options | {"success": 0.67})
    good, bad = (
        fp.solve(werner(0.9), "locc", hardware=faulty(e, registers=4), **options)
        for e in (0.005, 0.2)
    )
    assert good.fidelity >= code.under_errors(gate_error=0.005, readout_error=0.005).fidelity - 1e-8
    assert good.pairs_per_output == pytest.approx(2 / good.success)
    assert (bad.fidelity, bad.alice.two_qubit_gates) == (pytest.approx(0.81), 0)


def test_a_time_limit_keeps_the_best_so_far():
    hardware = faulty(0.01, registers=3)
    result = fp.solve(
        werner(0.9), "locc", copies=5, success=0.5, hardware=hardware, time_limit=1e-6
    )
    assert result.fidelity >= 0.980499


@slow
def test_optimize_trains_pre_under_the_faults():
    noise = fp.amplitude_damping(survival=0.7)
    task, options = fp.DistributedTask(noise, noise), {"success": 0.5, "starts": 2}
    options["hardware"] = faulty(0.01, registers=2)
    result = fp.optimize(task, "locc", pre=(fp.RotationY(), fp.RotationY()), **options)
    assert result.fidelity > fp.solve(task, "locc", **options).fidelity + 0.01
    assert_exported_attains(result)
