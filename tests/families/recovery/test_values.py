"""Optima of "postp" and "prep". Figures were computed with separate NumPy and cvxpy programs."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fapure_jax as fp
from experiments.baselines import postp as baseline
from fapure_sdp.records.verify import recheck
from tests.pinned import POSTP, TASKS, damped
from tests.simulation import assert_attained
from tests.support import noisy_states, random_task, seeds, tensor_power

PAIR, TEN, COMPLEX = fp.x_states([0.3, 0.9]), TASKS["ten"], TASKS["complex"]


def assert_brackets(result, expected, rounding):
    assert result.fidelity - rounding <= expected <= result.upper + rounding
    assert 0 <= result.gap <= result.tol


@pytest.mark.parametrize("name", POSTP)
def test_many_qubit_copies(name):
    for copies, expected in POSTP[name].items():
        assert_brackets(fp.solve(TASKS[name], "postp", copies=copies), expected, 2e-9)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_cvxpy_is_certified(solver):
    result = fp.solve(COMPLEX, "postp", copies=5, solver=solver)
    assert_brackets(result, POSTP["complex"][5], 2e-9)
    assert result.solver == solver


def test_qutrits():
    kets = np.array([[1, 0, 0], [1, 1, 0], [1, 1j, 1]]) / np.sqrt([[1], [2], [3]])
    task = fp.GlobalTask(kets, fp.depolarizing(survival=0.6, dim=3))
    assert_brackets(fp.solve(task, "postp", copies=2), 0.8617594, 1e-6)
    assert_brackets(fp.solve(task, "postp", copies=3), 0.8946921, 1e-6)


@pytest.mark.parametrize(
    ("states", "survival", "values"),
    [
        (PAIR, 0.1, (0.704868, 0.714622, 0.906029)),
        (PAIR, 0.5, (0.862132, 0.865332, 0.95144)),
        (PAIR, 0.9, (0.974605, 0.974722, 0.994413)),
        (fp.bb84(), 0.1, (0.604057, 0.604057, 0.653827)),
        (fp.bb84(), 0.5, (0.801777, 0.801776, 0.881725)),
        (fp.bb84(), 0.9, (0.962171, 0.962171, 0.978045)),
    ],
)
def test_two_copy_hierarchy(states, survival, values):
    for protocol, expected in zip(("none", "prep", "postp"), values, strict=True):
        assert_brackets(fp.solve(damped(states, survival), protocol, copies=2), expected, 5e-6)


@pytest.mark.parametrize(("dim", "survival"), [(2, 0.4), (3, 0.7)])
def test_haar_under_depolarising_has_a_closed_form(dim, survival):
    """The best map on two copies keeps one of them; symmetrising heralds a better state."""
    task = fp.GlobalTask("haar", fp.depolarizing(survival=survival, dim=dim))
    top, rest = survival + (1 - survival) / dim, (1 - survival) / dim
    purity = top**2 + (dim - 1) * rest**2
    assert_brackets(fp.solve(task, "postp", copies=2), top, 1e-12)
    heralded = fp.solve(task, "postp", copies=2, success=(1 + purity) / 2)
    assert_brackets(heralded, (top + top**2) / (1 + purity), 1e-12)


def test_haar_qubits_follow_the_optimal_purification_of_cirac_ekert_and_macchiavello():
    copies, a, b = 15, 0.8, 0.2
    expected = 0.0
    for pairs in range(copies // 2 + 1):
        degree = copies - 2 * pairs
        repeats = math.comb(copies, pairs) * (degree + 1) / (copies - pairs + 1)
        levels = np.arange(degree + 1)
        weights = repeats * a ** (copies - pairs - levels) * b ** (pairs + levels)
        expected += weights @ (1 - levels / degree)
    task = fp.GlobalTask("haar", fp.depolarizing(survival=a - b))
    assert_brackets(fp.solve(task, "postp", copies=copies), expected, 1e-12)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@given(seeds, st.sampled_from([(2, 1), (2, 2), (2, 3), (3, 1)]), st.sampled_from([1.0, 0.4]))
def test_reduced_equals_dense(seed, shape, success):
    dim, copies = shape
    task = random_task(seed, dim=dim)
    dense = baseline.dense_postp(
        noisy_states(task), task.states, task.weights, copies, success=success
    )
    assert_brackets(fp.solve(task, "postp", copies=copies, success=success), dense, 1e-6)


@pytest.mark.parametrize(
    ("dim", "copies", "success", "solver"),
    [(2, 8, 1.0, "jax"), (3, 3, 1.0, "jax"), (3, 2, 0.4, "clarabel")],
)
def test_maps_past_the_reach_of_the_dense_program_are_attained(dim, copies, success, solver):
    task, pre = random_task(7, dim=dim), fp.Unitary.random(0, dim)
    assert_attained(fp.solve(task, "postp", copies=copies, pre=pre, success=success, solver=solver))


@pytest.mark.parametrize("copies", [1, 2, 9, 20_000])
def test_degenerate_tasks(copies):
    def value(states, noise, **arguments):
        return fp.solve(fp.GlobalTask(states, noise, **arguments), "postp", copies=copies).fidelity

    half = fp.amplitude_damping(survival=0.5)
    blind = np.linalg.eigvalsh(PAIR.T @ PAIR / 2)[-1]
    assert value(fp.bb84(), fp.amplitude_damping(survival=1)) == pytest.approx(1, abs=1e-8)
    assert value(PAIR, fp.amplitude_damping(survival=0)) == pytest.approx(blind, abs=1e-8)
    assert value(PAIR, fp.depolarizing(survival=0)) == pytest.approx(blind, abs=1e-8)
    assert value([[0.6, 0.8j]], half) == pytest.approx(1, abs=1e-8)
    assert value(PAIR, half, weights=[1, 0]) == pytest.approx(1, abs=1e-8)
    assert value(PAIR[[0, 1, 1]], half) == pytest.approx(
        value(PAIR, half, weights=[1, 2]), abs=1e-8
    )


def test_surplus_copies_are_discarded():
    task = damped([[1, 0], [0, 1]], 1 - 1e-4)
    result = fp.solve(task, "postp", copies=7, success=0.5)
    assert result.certificate.layout["used"] < 7
    state = noisy_states(task)[1]
    output = result.post(tensor_power(state, 7))
    assert output[1, 1] == pytest.approx(0.5 * result.fidelity, abs=1e-9)


def test_success_curve_rises_as_success_falls():
    successes = [1.0, 0.6, 0.2, 0.01]
    values = [r.fidelity for r in fp.success_curve(COMPLEX, successes, copies=3)]
    assert (np.diff(values) > 1e-4).all()


@pytest.mark.parametrize("failure", [1e-7, 1e-9, 1e-13])
def test_nearly_certain_success_is_the_deterministic_optimum(failure):
    result = fp.solve(COMPLEX, "postp", copies=2, success=1 - failure)
    assert_brackets(result, POSTP["complex"][2], 2e-9 + failure)


def test_probabilistic_at_many_copies():
    result = fp.solve(TEN, "postp", copies=300, success=0.3)
    images = np.array([result.post.on_copies(state) for state in noisy_states(TEN)])
    scores = np.einsum("si,sij,sj->s", TEN.states, images, TEN.states)
    assert np.trace(images, axis1=1, axis2=2).mean() == pytest.approx(0.3, abs=1e-9)
    assert scores.mean() / 0.3 == pytest.approx(result.fidelity, abs=2e-9)
    assert result.fidelity > fp.solve(TEN, "postp", copies=300).upper


@pytest.mark.parametrize(("success", "expected"), [(0.4, 1.0), (0.8, 0.65 / 0.8)])
def test_many_copies_post_select_the_states_that_noise_leaves_apart(success, expected):
    """Full dephasing merges |+⟩ and |−⟩, for which 1/2 is the best, and spares |0⟩ and |1⟩."""
    task = fp.GlobalTask(fp.bb84(), fp.phase_flip(survival=0.5))
    result = fp.solve(task, "postp", copies=1000, success=success, tol=1e-3)
    assert result.certificate.layout["used"] < 1000
    assert result.fidelity - 1e-12 <= expected <= result.upper + 1e-12
    bounds = recheck(task.setup(None), result.settings, result.certificate, success)
    np.testing.assert_allclose(bounds, (result.fidelity, result.upper), rtol=0, atol=1e-10)
