"""Gradients of the superchannel optima, against finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fapure_jax as fp
from tests.support import central_difference, gaussian, random_kets, random_task

STEP = 1e-3


def assert_slope(value, atol=2e-5):
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(np.array([-STEP, 0, STEP]))
    assert abs(slopes[1]) > 100 * atol
    assert_allclose(slopes[1], (values[2] - values[0]) / (2 * STEP), rtol=0, atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["jax", "scs"])
def test_slope_in_complex_states_weights_noise_and_pre_processing(solver):
    rng = np.random.default_rng(0)
    kets, direction = random_kets(rng, 3), gaussian(rng, 3, 2)

    def value(step):
        noise = fp.amplitude_damping(survival=0.4 + step)
        weights = np.array([1.0, 2, 3]) + step * np.array([3.0, -1, 0])
        task = fp.GlobalTask(kets + step * direction, noise, weights=weights)
        pre = fp.amplitude_damping(survival=0.8 - step / 2)
        return fp.fidelity(task, "ppt-ns", pre=pre, solver=solver)

    assert_slope(value)


@pytest.mark.slow
@pytest.mark.parametrize("varied", ["pre", "choi"])
def test_sectors_that_a_parameter_can_break_are_not_used(varied):
    task, damping = random_task(0), fp.amplitude_damping(survival=0.5)

    def value(x):
        if varied == "pre":
            noise, pre = damping, fp.RotationY(x)
        else:
            noise, pre = (
                fp.Channel.from_choi((1 - x) * damping.choi() + x * task.noise.choi()),
                None,
            )
        return fp.fidelity(fp.GlobalTask(task.states, noise), "ns", pre=pre, solver="scs", tol=1e-6)

    assert_allclose(jax.vmap(value)(np.array([0, 0.4])), [value(0.0), value(0.4)], atol=1e-6)


@pytest.mark.slow
def test_slope_in_states_that_leave_their_span():
    noise = fp.amplitude_damping(survival=0.1)

    def value(step):
        task = fp.GlobalTask(fp.x_states([0.3 + step, 0.9 - step / 2]), noise)
        return fp.fidelity(task, "ns", copies=2)

    expected = central_difference(value, 0.0, STEP)
    assert abs(expected) > 1e-2
    assert_allclose([jax.grad(value)(0.0), jax.jacfwd(value)(0.0)], expected, rtol=0, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mixture", [(1.0, 0.0), (0.6, 0.8)], ids=["repeated", "dependent"])
def test_slope_where_the_states_lose_rank(mixture):
    rng = np.random.default_rng(1)
    pair, direction = rng.standard_normal((2, 4)), rng.standard_normal((3, 4))
    kets = np.vstack([pair, mixture @ pair])
    discard = fp.Channel(np.eye(4)[:, None, :])

    def value(step):
        return fp.fidelity(fp.GlobalTask(kets + step * direction, discard), "ppt", tol=1e-7)

    assert_slope(value, atol=1e-4)
