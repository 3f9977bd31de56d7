"""Gradients against finite differences, often at points whose symmetry the parameter breaks."""

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import pose
from tests.families.distillation.pairs import BELL, damped, depolarised, rotations
from tests.pinned import DISTILLED
from tests.support import central_difference, gaussian

HOST = {"solver": "clarabel", "tol": 1e-6}
FACTORS = gaussian(np.random.default_rng(0), 3, 4, 4)


def damping(survival):
    return fp.amplitude_damping(survival=survival)


def unequal_damping(x):
    return fp.fidelity(fp.DistributedTask(damping(x), damping(0.5)), "postp", copies=3, **HOST)


def bell_noise(x):
    task = fp.DistributedTask(fp.depolarizing(survival=0.9), fp.phase_flip(error=x))
    return fp.fidelity(task, "postp", copies=5, **HOST)


def many_flips(x):
    task = fp.DistributedTask(fp.bit_flip(error=x), fp.bit_flip(error=0.3))
    return fp.fidelity(task, "postp", copies=51, success=x)


def first_angle(x):
    task = depolarised(0.1, targets="bell-pauli")
    return fp.fidelity(task, "postp", copies=2, pre=rotations(x, 0.3), success=0.1, **HOST)


def target(x):
    task = damped(0.6, targets=BELL[0] + x * FACTORS[0, 0])
    return fp.fidelity(task, "none", pre=rotations(0.3, 0.2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "point"),
    [
        (unequal_damping, 0.5),
        (bell_noise, 0.1),
        (many_flips, 0.45),
        (first_angle, 0.8),
        (target, 0.0),
    ],
)
def test_gradient_matches_finite_differences(function, point):
    expected = float(central_difference(function, point, step=2e-3))
    assert abs(expected) > 1e-3
    assert float(jax.jit(jax.grad(function))(point)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_forward_mode_under_vmap_with_the_compiled_solver():
    def value(survival):
        noise = damping(survival)
        task = fp.DistributedTask(noise, noise)
        return fp.fidelity(task, "postp", copies=4, tol=1e-7, solver="jax")

    points = np.array([0.499, 0.5, 0.501])
    values, slopes = jax.jit(jax.vmap(lambda p: jax.jvp(value, (p,), (1.0,))))(points)
    values, slopes = np.asarray(values), np.asarray(slopes)
    assert values[1] == pytest.approx(DISTILLED[4], abs=2e-7)
    assert slopes[1] == pytest.approx((values[2] - values[0]) / 0.002, abs=2e-4)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda x: (damping(x), damping(0.5), None), {"exchange": False, "sectors": 3}),
        (lambda x: (*[damping(x)] * 2, None), {"exchange": True, "sectors": 3}),
        (lambda x: (*[damping(0.5)] * 2, (fp.RotationY(x - 0.5), None)), {"sectors": 3}),
        (lambda x: (*[damping(0.5)] * 2, rotations(0.0, x - 0.5)), {"sectors": 1, "real": True}),
        (lambda x: (*[damping(0.5)] * 2, (fp.Unitary([x, 0, 0]), None)), {"real": False}),
        (lambda x: (fp.Channel(np.eye(2) * 2 * x), damping(0.5), None), {"sectors": 1}),
        (lambda x: (*[fp.depolarizing(error=x)] * 2, None), {"three_equal": True}),
        (lambda x: (fp.pauli_channel(x=x), fp.bit_flip(error=0), None), {"groups": 4}),
    ],
)
def test_structure_follows_from_types(build, expected):
    def traced(x):
        *noise, pre = build(x)
        found = evaluate(pose(fp.DistributedTask(*noise), "postp", copies=2, pre=pre, **HOST))
        layout = {
            k: len(v) if isinstance(v, tuple) else v for k, v in found.program.layout().items()
        }
        assert expected.items() <= layout.items()

    jax.eval_shape(traced, 0.5)
