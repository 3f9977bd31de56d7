"""Studies of a user's own problem."""

import numpy as np
import pytest

import fapure_jax as fp
from tests.conformance.tasks import damping

TASK = fp.GlobalTask(fp.bb84(), damping(0.5))


def test_a_worst_case_gains_over_the_worst_unpurified_state(tmp_path):
    noises = {
        "ages": fp.per_copy([damping(0.9), damping(0.5)]),
        "drift": fp.any_of([damping(0.3), damping(0.8)]),
    }
    arguments = {
        "over": {"noise": noises},
        "objective": "worst",
        "out": tmp_path,
        "progress": False,
    }
    for study in (fp.sweep(TASK, **arguments), fp.load_study(tmp_path)):
        for label, noise in noises.items():
            task = fp.GlobalTask(fp.bb84(), noise)
            best, kept = (
                fp.solve(task, name, objective="worst").fidelity for name in ("postp", "none")
            )
            assert float(study.gain.sel(noise=label)) == pytest.approx(best - kept, abs=2e-8)


def test_the_baseline_keeps_the_copies_that_pre_sets():
    pre = fp.per_copy([fp.RotationY(0.3), None])
    study = fp.sweep(TASK, pre=pre, over={"survival": [0.5]}, baseline="no-pre", progress=False)
    gain = fp.solve(TASK, "postp", pre=pre).fidelity - fp.solve(TASK, "postp", copies=2).fidelity
    np.testing.assert_allclose(study.gain, gain, atol=2e-8)


@pytest.mark.parametrize("protocol", ["none", "postp"])
def test_a_point_whose_floors_cannot_be_met_says_so(protocol):
    with pytest.warns(UserWarning, match="No protocol leaves every state unharmed"):
        study = fp.sweep(TASK, protocol, over={"angle": [0, 0.5]}, no_harm=True, progress=False)
    assert list(study.status.values) == ["optimal", "failed"]


@pytest.mark.slow
def test_a_search_records_the_pre_of_each_copy():
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), damping(0.5))
    pre = fp.per_copy([fp.RotationY(), fp.RotationY()])
    study = fp.sweep(
        task, pre=pre, over={"survival": [0.5]}, optimize=True, starts=2, progress=False
    )
    found = fp.per_copy([fp.RotationY(study[f"pre_{k}_angle"].item()) for k in (1, 2)])
    assert fp.solve(task, "postp", pre=found).fidelity == pytest.approx(
        study.fidelity.item(), abs=2e-8
    )
