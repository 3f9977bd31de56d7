"""The pinned many-copy values, derived again by a baseline that shares no code with the library."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fapure_jax as fp
from experiments.baselines.spin_sectors import sector_postp
from tests.pinned import CROSSOVERS, OUT_OF_REACH, POSTP, TASKS, damped
from tests.support import noisy_states

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def baseline(task, copies, pre=None):
    return sector_postp(
        noisy_states(task, pre), *map(np.asarray, (task.states, task.weights)), copies
    )


@pytest.mark.parametrize(
    ("name", "copies"),
    [
        pytest.param(name, copies, marks=[pytest.mark.slow] * (copies > 6))
        for name, values in POSTP.items()
        for copies in values
        if (name, copies) not in OUT_OF_REACH
    ],
)
def test_optima(name, copies):
    assert baseline(TASKS[name], copies) == pytest.approx(POSTP[name][copies], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("xs", "assisted", "copies"), CROSSOVERS)
def test_crossovers(xs, assisted, copies):
    task = damped(fp.x_states(xs), 0.05)

    def loss(angle):
        return -baseline(task, 1, fp.RotationY(angle))

    start = min(np.linspace(-np.pi, np.pi, 16, endpoint=False), key=loss)
    best = minimize_scalar(loss, bounds=(start - 0.4, start + 0.4))
    assert -best.fun == pytest.approx(assisted, abs=1e-8)
    assert baseline(task, copies - 1) + 1e-8 < assisted < baseline(task, copies) - 1e-8
