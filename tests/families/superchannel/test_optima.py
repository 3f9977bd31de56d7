"""The global superchannel classes: known values, the dense program, and direct simulation."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import fapure_jax as fp
from experiments.baselines.superchannel import superchannel_fidelity
from fapure_sdp.records.verify import recheck
from tests.simulation import assert_attained
from tests.support import random_kets, random_kraus, random_task, seeds

CLASSES = ("ppt-ns", "ppt", "ns")
STATES = {"x": fp.x_states([0.3, 0.9]), "bb84": fp.bb84()}
# Two copies under amplitude damping, computed with a separate NumPy and cvxpy program.
TWO_COPIES = {
    ("x", 0.1): (0.96745, 0.982505, 0.980588),
    ("x", 0.5): (0.999016, 0.999903, 1.0),
    ("x", 0.9): (0.999993, 1.0, 1.0),
    ("bb84", 0.1): (0.717828, 0.897064, 0.757177),
    ("bb84", 0.5): (0.9292, 0.970336, 0.962493),
    ("bb84", 0.9): (0.995019, 0.998424, 0.999023),
}


@functools.cache
def damped(states, survival, protocol):
    task = fp.GlobalTask(STATES[states], fp.amplitude_damping(survival=survival))
    return fp.solve(task, protocol, copies=2, tol=1e-6)


def dense(task, protocol, copies=1, accuracy=1e-9):
    arrays = task.states, task.weights, task.noise.kraus()
    return superchannel_fidelity(*arrays, copies, protocol, accuracy=accuracy)


def assert_rechecked(result):
    checked = recheck(result.task.setup(result.pre), result.settings, result.certificate, 1.0)
    assert_allclose(checked, (result.fidelity, result.upper), rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", CLASSES)
@pytest.mark.parametrize(("states", "survival"), TWO_COPIES)
def test_two_copy_values(states, survival, protocol):
    result = damped(states, survival, protocol)
    expected = TWO_COPIES[states, survival][CLASSES.index(protocol)]
    assert result.fidelity - 5e-6 <= expected <= result.upper + 5e-6
    assert_attained(result)


@pytest.mark.slow
def test_ppt_and_ns_each_win_somewhere_for_bb84():
    assert damped("bb84", 0.1, "ppt").fidelity > damped("bb84", 0.1, "ns").upper
    assert damped("bb84", 0.9, "ns").fidelity > damped("bb84", 0.9, "ppt").upper


@pytest.mark.slow
@pytest.mark.parametrize("protocol", CLASSES)
@settings(max_examples=3)
@given(seed=seeds)
def test_one_copy_equals_the_dense_program(protocol, seed):
    task = random_task(seed)
    expected = dense(task, protocol)
    for solver in ("jax", "clarabel") if protocol == "ppt-ns" else ("clarabel",):
        result = fp.solve(task, protocol, tol=1e-7, solver=solver)
        assert_allclose(result.fidelity, expected, rtol=0, atol=2e-7)
        assert_attained(result)


PHASED = np.diag([1, np.exp(0.4j)]) @ fp.amplitude_damping(survival=0.3).kraus()
SYMMETRIC_NOISE = {
    "complex damping": (fp.Channel(PHASED), 1, ((0, 3), (1,), (2,))),
    "bit flip": (fp.bit_flip(error=0.3), 2, ((0, 3), (1, 2))),
    "qutrit": (fp.depolarizing(survival=0.3, dim=3), 1, ((0, 4, 8), *zip([1, 2, 3, 5, 6, 7]))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SYMMETRIC_NOISE)
def test_sectors_of_the_noise_lose_nothing(name):
    """A turn of the noise's output hides its sectors, and changes no optimum."""
    noise, copies, sectors = SYMMETRIC_NOISE[name]
    rng, dim = np.random.default_rng(6), noise.dims[0]
    kets, turn = random_kets(rng, 2, dim), np.linalg.qr(random_kets(rng, dim, dim))[0]
    reduced, whole = (
        fp.solve(fp.GlobalTask(kets, channel), "ppt-ns", copies=copies, tol=1e-5, solver="scs")
        for channel in (noise, fp.Channel(turn @ noise.kraus()))
    )
    assert reduced.certificate.layout["sectors"] == sectors
    assert len(whole.certificate.layout["sectors"]) == 1
    assert reduced.fidelity <= whole.upper and whole.fidelity <= reduced.upper < 0.9999
    assert_attained(reduced)


@pytest.mark.slow
def test_three_copies_close_the_gap():
    task = fp.GlobalTask(STATES["x"], fp.amplitude_damping(survival=0.1))
    result = fp.solve(task, "ppt-ns", copies=3)
    assert damped("x", 0.1, "ppt-ns").upper < result.fidelity
    assert_rechecked(result)


@pytest.mark.slow
def test_complex_changes_of_basis_leave_the_two_copy_value():
    rng = np.random.default_rng(1)
    turn, before, after = (random_kraus(rng, rank=1)[0] for _ in range(3))
    noise = fp.Channel(after @ fp.amplitude_damping(survival=0.1).kraus() @ before)
    result = fp.solve(fp.GlobalTask(STATES["x"] @ turn.T, noise), "ppt-ns", copies=2, tol=1e-4)
    assert result.fidelity - 5e-6 <= TWO_COPIES["x", 0.1][0] <= result.upper + 5e-6
    assert_attained(result)


def test_two_qutrit_states_through_a_qubit_channel():
    rng = np.random.default_rng(2)
    noise = fp.Channel(np.linalg.qr(random_kets(rng, 6, 3))[0].reshape(3, 2, 3))
    task = fp.GlobalTask(random_kets(rng, 2, 3), noise)
    result = fp.solve(task, "ns", tol=1e-6, solver="scs")
    assert repr(result.superchannel) == "Superchannel(A=3, B=3, C=2, D=3)"
    assert_allclose(result.fidelity, dense(task, "ns", accuracy=1e-7), rtol=0, atol=2e-6)
    assert_attained(result)


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "expected"), [("ppt", 3 / 4), ("ns", 1 / 2)])
def test_haar_states_under_total_noise(protocol, expected):
    # PPT can measure the n copies and prepare, for (n + 1) / (n + 2). NS can only guess.
    task = fp.GlobalTask("haar", fp.depolarizing(survival=0))
    result = fp.solve(task, protocol, copies=2, tol=1e-7)
    assert_allclose(result.fidelity, expected, rtol=0, atol=1e-7)
    assert result.by_state is None
    assert_rechecked(result)


def test_haar_qubits_equal_the_six_states_of_a_design():
    noise = random_task(5).noise
    six = np.vstack([fp.bb84(), np.array([[1, 1j], [1, -1j]]) / 2**0.5])
    result = fp.solve(fp.GlobalTask("haar", noise), "ppt-ns", tol=1e-7)
    assert_allclose(result.fidelity, dense(fp.GlobalTask(six, noise), "ppt-ns"), rtol=0, atol=2e-7)
    assert_attained(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("states", "survival"), [([[0.6, 0.8]], 0.0), ([[0.6, 0.8]] * 2, 0.3), (STATES["x"], 1.0)]
)
def test_one_state_or_no_noise_gives_fidelity_one(states, survival):
    task = fp.GlobalTask(states, fp.amplitude_damping(survival=survival))
    result = fp.solve(task, "ns", copies=2, tol=1e-7, solver="scs")
    assert result.fidelity > 1 - 1e-7
    assert_attained(result)
