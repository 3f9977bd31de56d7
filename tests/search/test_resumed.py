"""A search over many qubit copies, whose solves go on from one another."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fapure_jax as fp
from fapure_jax.solvers.channel.resume import current_trail


@pytest.mark.slow
def test_it_finds_the_angle_that_separate_solves_find():
    task = fp.GlobalTask(fp.x_states([0.3, 0.5, 0.9]), fp.amplitude_damping(survival=0.1))

    def loss(angle):
        return -fp.solve(task, "postp", copies=8, pre=fp.RotationY(angle), tol=1e-10).fidelity

    start = min(np.linspace(-np.pi, np.pi, 24, endpoint=False), key=loss)
    best = minimize_scalar(loss, bounds=(start - 0.3, start + 0.3), options={"xatol": 1e-5})
    found = fp.optimize(task, "postp", copies=8, pre=fp.RotationY())
    assert found.fidelity == pytest.approx(-best.fun, abs=2e-8)
    assert found.gap <= found.tol
    assert current_trail() is None

    again = fp.optimize(task, "postp", copies=8, pre=found.pre, starts=1)
    assert again.fidelity >= found.fidelity - 1e-9
