"""The named protocols against their published formulas, and against plain simulation."""

import itertools

import numpy as np
import pytest

import fapure_jax as fp
from tests.conformance import tasks
from tests.families.local.simulation import (
    PHI,
    PSI,
    assert_branches_attain,
    measured,
    textbook,
    werner,
    with_product,
)


@pytest.mark.parametrize("name", ["bbpssw", "recurrence"])
def test_werner_pairs_follow_bennetts_formula(name):
    good, bad = 0.7, 0.1
    success = good**2 + 2 * good * bad + 5 * bad**2
    result = fp.solve(werner(good), name)
    assert result.copies == 2
    assert result.success == pytest.approx(success, abs=1e-14)
    assert result.fidelity == pytest.approx((good**2 + bad**2) / success, abs=1e-14)


def test_recurrence_follows_deutschs_map():
    # The weights of Φ+, Ψ−, Ψ+ and Φ−, in the order of Deutsch et al., PRL 77, 2818.
    kets = np.array([PHI, [0, 1, -1, 0] / np.sqrt(2), PSI, [1, 0, 0, -1] / np.sqrt(2)])
    a, b, c, d = weights = np.array([0.7, 0.05, 0.15, 0.1])
    task, success = measured(kets.T * weights @ kets), 1.0
    for copies in (2, 4, 8, 16, 32):
        norm = (a + b) ** 2 + (c + d) ** 2
        a, b, c, d = np.array([a**2 + b**2, 2 * c * d, c**2 + d**2, 2 * a * b]) / norm
        success = success**2 * norm
        result = fp.solve(task, "recurrence", copies=copies)
        assert (result.fidelity, result.success) == pytest.approx((a, success), rel=1e-12)


@pytest.mark.parametrize("p", [0.6, 1e-4])
@pytest.mark.parametrize(("target", "level"), [(PSI, 0), (PSI, 3), (PHI, 1)])
def test_epl_is_perfect_on_its_states(p, target, level):
    result = fp.solve(with_product(p, target, level), "epl")
    assert (result.fidelity, result.success) == pytest.approx((1, p**2 / 2), rel=1e-12)


@pytest.mark.parametrize("copies", [2, 4])
@pytest.mark.parametrize("name", ["bbpssw", "recurrence", "epl"])
def test_they_are_turned_to_the_target(name, copies):
    task, _ = tasks.turned_target(0.0)
    result, (target,), (state,) = fp.solve(task, name, copies=copies), *task.instance(None, 1)[:3:2]
    expected = textbook(name, target, state, copies)
    assert (result.fidelity, result.success) == pytest.approx(expected, rel=1e-12)
    if (name, copies) != ("bbpssw", 4):
        assert_branches_attain(result)


@pytest.mark.parametrize("name", ["none", "dejmps"])
def test_the_papers_local_protocols_have_branches(name):
    task, pre = tasks.generic_bell_basis(0.0)
    assert_branches_attain(fp.solve(task, name, copies=2, pre=pre))


def test_other_classes_have_no_local_parts():
    result = fp.solve(werner(0.8), "postp")
    assert result.branches is result.alice is result.bob is None
    with pytest.raises(fp.InputError, match="no local circuits"):
        result.under_errors(gate_error=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.solve(werner(0.8), "recurrence", copies=3), "power of 2"),
        (lambda: fp.solve(werner(0.8), "recurrence", copies=2048), "at most 1,024"),
        (lambda: fp.solve(werner(0.8), "epl", success=0.5), "0.3844444444 here, which is below"),
        (lambda: fp.solve(tasks.rotated_bell_basis(0)[0], "epl"), "one maximally entangled"),
        (lambda: fp.solve(measured(np.eye(4) / 4, np.eye(4)[0]), "epl"), "one maximally entangled"),
        (lambda: fp.solve(with_product(0, PSI, 0), "epl"), "never succeeds"),
        (lambda: fp.solve(werner(0.8), "bbpssw", copies=64).branches, "too many branches"),
        (lambda: fp.solve(werner(0.8), "epl").under_errors(gate_error=2), r"lie in \[0, 1\]"),
        (lambda: fp.solve(werner(0.8), "epl").alice.to_qasm(version=2), "OpenQASM 3"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fp.InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["bbpssw", "recurrence", "locc"])
def test_noiseless_pairs_are_saved_and_verified(name, tmp_path):
    fp.save_result(fp.solve(werner(1), name, copies=2), tmp_path / "clean.npz")
    [verified] = fp.verify(tmp_path / "clean.npz").values()
    assert (verified.fidelity, verified.success) == pytest.approx((1, 1), abs=1e-12)
    assert verified.independent == (("fidelity", "upper") if name == "locc" else ("fidelity",))


def test_a_printed_result_does_not_claim_to_be_the_best():
    result = fp.solve(werner(0.8), "recurrence", success=0.5)
    assert result.status == "optimal"
    assert "optimal" not in str(result)
    assert "others may do better" in str(result)
    assert "1 for Alice, 1 for Bob" in str(result)
    assert result.note is None


def test_a_gain_that_small_errors_would_undo_is_noted():
    result = fp.solve(werner(0.99), "recurrence")
    faulty = result.under_errors(gate_error=0.01, readout_error=0.01).fidelity
    assert faulty < 0.99 < result.fidelity
    assert f"would undo its gain: it then gives {faulty:.4f}, against 0.9900" in result.note


@pytest.mark.slow
def test_optimize_keeps_to_a_floor_and_says_when_the_success_vanishes():
    noise, pre = fp.amplitude_damping(survival=0.5), (fp.RotationY(), fp.RotationY())
    task = fp.DistributedTask(noise, noise)
    free = fp.optimize(task, "epl", pre=pre)
    assert free.fidelity > 0.999
    assert "vanishes" in free.note
    angles = np.linspace(-np.pi, np.pi, 25)
    states = [
        task.instance(tuple(map(fp.RotationY, both)), 1).noisy[0]
        for both in itertools.product(angles, angles)
    ]
    with np.errstate(all="ignore"):
        grid = np.array([textbook("epl", PHI, np.asarray(state), 2) for state in states])
    for floor in (0.02, 0.1):
        result = fp.optimize(task, "epl", pre=pre, success=floor)
        assert result.success >= floor * (1 - 1e-9)
        assert result.fidelity >= grid[grid[:, 1] >= floor, 0].max() - 1e-9
    with pytest.raises(fp.InputError, match="No pre-processing was found"):
        fp.optimize(task, "epl", pre=pre, success=0.9)
    with pytest.raises(fp.InputError, match="success floor"):
        fp.optimize(task, "epl", pre=pre, success=0.1, prove=1e-3)
