import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import fapure_jax as fp
from tests.support import central_difference, gaussian, random_kets

DIRECTIONS = np.eye(5)
POINT = np.array([0.4, 0.6, 0.0, 1.0, 0.4])


def objective(protocol, copies, solver="jax", dim=2, probabilistic=False):
    """The fidelity as a function of a rotation, the noise, the states, a weight and success."""
    rng = np.random.default_rng(1)
    kets, drift = random_kets(rng, 3, dim), gaussian(rng, 3, dim) / 100
    axis = rng.standard_normal(dim**2 - 1)

    def value(point):
        angle, survival, shift, weight, success = point
        noise = fp.amplitude_damping(survival=survival)
        if dim > 2:
            noise = fp.depolarizing(survival=survival, dim=dim)
        task = fp.GlobalTask(kets + shift * drift, noise, weights=[weight, 1.0, 2.0])
        return fp.fidelity(
            task,
            protocol,
            copies=copies,
            pre=fp.Unitary(angle * axis),
            success=success if probabilistic else 1.0,
            solver=solver,
        )

    return value


def finite_differences(value, step=1e-3):
    return [central_difference(lambda t, e=e: value(POINT + t * e), 0.0, step) for e in DIRECTIONS]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "arguments"),
    [
        (jax.grad, ("postp", 25)),
        (jax.jacfwd, ("postp", 3)),
        (jax.jacfwd, ("postp", 2, "clarabel")),
        (lambda f: jax.jit(jax.grad(f)), ("postp", 3, "clarabel", 2, True)),
        (lambda f: jax.jit(jax.jacfwd(f)), ("postp", 2, "clarabel", 3)),
        (lambda f: jax.jit(jax.jacfwd(f)), ("postp", 3)),
        (lambda f: jax.jit(jax.grad(f)), ("postp", 3, "jax", 2, True)),
    ],
)
def test_gradient_matches_finite_differences(transform, arguments):
    value = objective(*arguments)
    gradient = transform(value)(POINT)
    assert abs(gradient).max() > 1e-4
    np.testing.assert_allclose(gradient, finite_differences(value), atol=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("copies", "solver"), [(1, "jax"), (2, "scs"), (50, "jax")])
def test_batch_under_jit_equals_single_solves(copies, solver):
    task = fp.GlobalTask(fp.x_states([0.3, 0.5, 0.9]), fp.amplitude_damping(survival=0.3))

    def value(angle):
        return fp.fidelity(task, "postp", copies=copies, pre=fp.RotationY(angle), solver=solver)

    angles = np.array([-1.0, 0.0, 2.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(angles)
    np.testing.assert_allclose(values, [value(angle) for angle in angles], atol=1e-8)
    expected = [central_difference(value, angle, 1e-3) for angle in angles]
    np.testing.assert_allclose(slopes, expected, atol=3e-6)


def test_gradient_at_thousands_of_copies():
    def value(survival):
        task = fp.GlobalTask(fp.x_states([0.4, 0.45, 0.5]), fp.amplitude_damping(survival=survival))
        return fp.fidelity(task, "postp", copies=2000, tol=1e-10)

    assert jax.grad(value)(0.05) == pytest.approx(central_difference(value, 0.05), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [jax.grad, lambda f: jax.jit(jax.grad(f))])
def test_gradient_at_pure_and_maximally_mixed_states(transform):
    """At survival 1/2, damping leaves |0⟩ pure and makes |1⟩ maximally mixed."""

    def value(point):
        task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=point[0]))
        return fp.fidelity(task, "postp", copies=3, pre=fp.RotationY(point[1]))

    gradient = transform(value)
    slope = central_difference(lambda survival: value([survival, 0.0]), 0.5, 1e-3)
    assert gradient(np.array([0.5, 0.0]))[0] == pytest.approx(slope, abs=3e-6)
    for survival in (0.0, 0.5, 1.0):
        assert np.isfinite(gradient(np.array([survival, 0.0]))).all()


@pytest.mark.slow
def test_second_derivatives_are_refused():
    with pytest.raises(NotImplementedError, match="first derivatives"):
        jax.hessian(objective("postp", 1))(POINT)


def test_constant_problem_inside_jit():
    task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.5))
    doubled = jax.jit(lambda factor: factor * fp.fidelity(task, "postp", copies=2))(2.0)
    assert doubled == pytest.approx(2 * 0.881725, abs=1e-5)


def test_uncertified_value_under_jit_is_an_error():
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))

    def value(angle):
        return fp.fidelity(
            task, "postp", copies=12, pre=fp.RotationY(angle), solver="clarabel", tol=1e-16
        )

    with pytest.raises(jax.errors.JaxRuntimeError, match="did not certify"):
        jax.block_until_ready(jax.jit(value)(0.1))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_cvxpy_under_jit_on_one_core():
    code = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, fapure_jax as fp
angles = np.linspace(0, 3, 3000)
kets = np.stack([np.cos(angles), np.exp(5j * angles) * np.sin(angles)], axis=1)
def value(p):
    return fp.fidelity(fp.GlobalTask(kets, fp.amplitude_damping(survival=p)), "postp", solver="scs")
print(abs(jax.jit(value)(0.5) - value(0.5)))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120, check=True)
    assert float(run.stdout) < 1e-8


@pytest.mark.slow
def test_a_fixed_pole_among_the_states_leaves_forward_mode_finite():
    def value(x):
        task = fp.GlobalTask(fp.x_states([x, 1.0]), fp.amplitude_damping(survival=0.5))
        return fp.fidelity(task, "none")

    assert jax.jacfwd(value)(0.3) == pytest.approx(central_difference(value, 0.3, 1e-5), abs=1e-8)
