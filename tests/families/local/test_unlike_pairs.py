"""Local protocols on pairs that differ, are correlated or are uncertain, and for single states."""

import functools
import itertools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.local_parts import Performance
from tests.families.local.laboratories import run_exactly
from tests.families.local.simulation import PHI, assert_branches_attain, assert_outputs, werner
from tests.families.local.test_circuits import assert_aer_agrees
from tests.support import random_kets

slow = pytest.mark.slow
CLEAN = fp.depolarizing(error=0)


def white(fidelity):
    return fp.depolarizing(survival=(4 * fidelity - 1) / 3)


def aged(*fidelities):
    return fp.DistributedTask(fp.per_copy([white(each) for each in fidelities]), CLEAN)


def unsure(*fidelities):
    return fp.DistributedTask(fp.any_of([white(each) for each in fidelities]), CLEAN)


def noisy_state(seed, pairs=1):
    """Complex, with no symmetry, and for several pairs correlated."""
    kets = random_kets(np.random.default_rng(seed), 3, 4**pairs)
    target = functools.reduce(np.kron, [PHI] * pairs)
    return 0.7 * np.outer(target, target) + 0.1 * kets.T @ kets.conj()


def given(states):
    return fp.DistributedTask.from_measured([PHI], states)


def assert_holds(result, tmp_path):
    assert_branches_attain(result)
    fp.save_result(result, tmp_path / "saved.npz")
    [verified] = fp.verify(tmp_path / "saved.npz").values()
    assert verified.fidelity == pytest.approx(result.fidelity, abs=1e-10)
    assert fp.evaluate(result).fidelity == pytest.approx(result.fidelity, abs=1e-10)


def test_recurrence_on_two_werner_pairs_follows_bennetts_formula():
    (first, second), (one, other) = (0.9, 0.8), (0.1 / 3, 0.2 / 3)
    success = (first + one) * (second + other) + 4 * one * other
    result = fp.solve(aged(first, second), "recurrence")
    assert result.success == pytest.approx(success, abs=1e-14)
    assert result.fidelity == pytest.approx((first * second + one * other) / success, abs=1e-14)


@pytest.mark.parametrize("name", ["dejmps", "bbpssw", "epl"])
def test_named_protocols_on_each_form(name, tmp_path):
    each = [noisy_state(seed) for seed in range(2)]
    assert_holds(fp.solve(given(fp.per_copy([[state] for state in each])), name), tmp_path)
    assert_holds(fp.solve(given(fp.jointly([noisy_state(5, 2)])), name), tmp_path)
    worst = fp.solve(given(fp.any_of([[state] for state in each])), name, objective="worst")
    alone = [fp.solve(given([state]), name).fidelity for state in each]
    assert worst.fidelity == pytest.approx(min(alone), abs=1e-12)
    assert_holds(worst, tmp_path)


@pytest.mark.parametrize("name", [pytest.param("bbpssw", marks=slow), "recurrence"])
def test_nested_rounds_on_a_joint_product(name):
    each = [fp.ChoiChannel.random(seed) for seed in range(2)] + [white(0.9), white(0.8)]
    products = itertools.product(*(np.asarray(channel.kraus()) for channel in each))
    whole = fp.Channel([functools.reduce(np.kron, operators) for operators in products])
    noises = fp.per_copy(each), fp.jointly(whole)
    apart, joint = (fp.solve(fp.DistributedTask(noise, CLEAN), name) for noise in noises)
    assert (joint.fidelity, joint.success) == pytest.approx((apart.fidelity, apart.success))
    assert apart.under_errors() == pytest.approx((apart.fidelity, apart.success))


def test_a_named_protocol_that_harms_a_state_is_refused():
    assert fp.solve(unsure(0.7, 0.9), "recurrence", no_harm=True).by_state.min() > 0.7
    with pytest.raises(fp.InfeasibleError, match="unharmed"):
        fp.solve(unsure(0.4, 0.9), "recurrence", no_harm=True)


def test_the_search_does_not_depend_on_the_order_of_the_pairs(tmp_path):
    results = [
        fp.solve(aged(*order), "locc", success=0.8)
        for order in ((0.9, 0.85, 0.6), (0.6, 0.85, 0.9))
    ]
    assert results[0].fidelity == pytest.approx(results[1].fidelity, abs=1e-10)
    assert results[1].fidelity >= fp.solve(aged(0.9, 0.85), "recurrence").fidelity - 1e-10
    assert_holds(results[1], tmp_path)
    assert_outputs(results[1], run_exactly(results[1]))


def test_the_best_pair_is_kept_and_exported():
    result = fp.solve(aged(0.6, 0.9, 0.7), "none")
    assert_outputs(result, run_exactly(result))


def test_correlations_are_put_to_use(tmp_path):
    # At most one pair is flipped, so two that agree are perfect.
    flipped = np.array([0, 1, 1, 0]) / np.sqrt(2)
    kets = np.array([np.kron(PHI, PHI), np.kron(PHI, flipped), np.kron(flipped, PHI)])
    task = given(fp.jointly([kets.T * [0.6, 0.2, 0.2] @ kets]))
    result = fp.solve(task, "locc", success=0.6, clifford_only=True)
    assert result.fidelity == pytest.approx(1, abs=1e-9)
    assert_holds(result, tmp_path)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_uncertain_pairs_fall_back_on_a_spare_one(objective, tmp_path):
    options = {"copies": 3, "clifford_only": True}
    result = fp.solve(unsure(0.7, 0.8), "locc", objective=objective, **options)
    alone = [fp.solve(werner(each), "locc", **options).fidelity for each in (0.7, 0.8)]
    assert result.fidelity == pytest.approx(min(alone) if objective == "worst" else np.mean(alone))
    assert_holds(result, tmp_path)


def three_flips(x=0.0):
    """Flips about one of three axes. A comparison along that axis misses them, and does harm."""
    flips = [fp.pauli_channel(**{"x": 0, "y": 0, "z": 0, axis: 0.1 + x}) for axis in "xyz"]
    return fp.DistributedTask(fp.any_of(flips, weights=[6, 3, 1]), CLEAN)


def test_each_case_is_looked_after(tmp_path):
    options = {"copies": 2, "success": 0.6, "clifford_only": True, "tol": 1e-6}
    average, harmless, worst = (
        fp.solve(three_flips(), "locc", **options | wanted)
        for wanted in ({}, {"no_harm": True}, {"objective": "worst"})
    )
    assert average.by_state.min() == pytest.approx(0.82)
    assert harmless.by_state.min() >= 0.9 - 1e-9
    assert average.fidelity > harmless.fidelity > worst.fidelity + 0.01
    # A coin chooses among the three comparisons.
    assert worst.fidelity >= (2 * 0.81 + 0.82) / (2 * 0.82 + 1) - 1e-6
    assert worst.success_by_state.min() >= 0.6 - 1e-12
    assert_outputs(worst, run_exactly(worst))
    for result in (harmless, worst):
        assert_holds(result, tmp_path)


@slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("recurrence", {"objective": "worst"}),
        ("locc", {"objective": "worst", "success": 0.8, "clifford_only": True}),
        ("locc", {"no_harm": True, "success": 0.85, "clifford_only": True}),
    ],
)
def test_gradients_over_cases(name, options):
    def value(x):
        return fp.fidelity(three_flips(x), name, copies=2, **options)

    slope = float(value(1e-4) - value(-1e-4)) / 2e-4
    assert abs(slope) > 0.1
    assert float(jax.grad(value)(0.0)) == pytest.approx(slope, rel=1e-5)


@slow
@pytest.mark.parametrize("form", ["per_copy", "jointly"])
def test_general_instruments(form, tmp_path):
    apart = fp.per_copy([[noisy_state(1)], [noisy_state(2)]])
    task = given(apart if form == "per_copy" else fp.jointly([noisy_state(3, 2)]))
    result = fp.solve(task, "locc", success=0.6)
    assert result.fidelity > fp.solve(task, "locc", success=0.6, clifford_only=True).fidelity + 1e-3
    assert_holds(result, tmp_path)
    assert result.under_errors() == pytest.approx((result.fidelity, result.success), abs=1e-9)


@slow
def test_pre_is_trained_for_the_worst_channel():
    noise = fp.any_of([fp.amplitude_damping(survival=each) for each in (0.5, 0.8)])
    task, pre = fp.DistributedTask(noise, noise), (fp.RotationY(), fp.RotationY())
    options = {"objective": "worst", "success": 0.4, "copies": 2}
    named = fp.optimize(task, "recurrence", pre=pre, **options)
    assert named.fidelity > fp.solve(task, "recurrence", **options).fidelity + 0.01
    found = fp.optimize(task, "locc", pre=pre, clifford_only=True, **options)
    assert found.fidelity >= named.fidelity - 1e-6


@slow
def test_the_joint_circuit_makes_the_pairs_of_each_form():
    damping, flip = fp.amplitude_damping(survival=0.4), fp.phase_flip(error=0.1)
    whole = fp.Channel([np.kron(a, b) for a in damping.kraus() for b in flip.kraus()])
    pre = fp.per_copy([fp.RotationY(0.8), None]), None
    task = fp.DistributedTask(fp.jointly(whole), fp.per_copy([flip, damping]))
    assert_aer_agrees(fp.solve(task, "recurrence", pre=pre))
    assert_aer_agrees(fp.solve(given(fp.jointly([noisy_state(5, 2)])), "recurrence"))
    noise = fp.any_of([CLEAN, damping])
    result = fp.solve(fp.DistributedTask(noise, CLEAN, targets="bell-basis"), "none")
    expected = Performance(result.by_state[1, 2], 1.0)
    assert_aer_agrees(result, expected, state=2, alternative=1)


@pytest.mark.parametrize("name", ["dejmps", "epl", "locc"])
def test_qutrit_pairs_are_refused_by_name(name):
    noise = fp.depolarizing(error=0.1, dim=3)
    with pytest.raises(fp.InputError, match="pairs other than two qubits"):
        fp.solve(fp.DistributedTask(noise, noise), name, copies=2)
