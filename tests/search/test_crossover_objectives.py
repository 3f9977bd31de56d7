import pytest

import fapure_jax as fp

TASK = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))


@pytest.mark.parametrize(
    "judged", [pytest.param({"objective": "worst"}, marks=pytest.mark.slow), {"no_harm": True}]
)
def test_both_sides_of_a_crossover_are_judged_alike(judged, tmp_path):
    pre = fp.RotationY(-0.4)
    found = fp.crossover(TASK, pre=fp.Channel(pre.matrix()), **judged)
    assisted = fp.solve(TASK, "postp", pre=pre, **judged)
    assert found.assisted.fidelity == pytest.approx(assisted.fidelity, abs=1e-8)
    below, above = (fp.solve(TASK, "postp", copies=found.copies + k, **judged) for k in (-1, 0))
    assert below.upper < assisted.fidelity < above.fidelity
    assert found.below.fidelity == pytest.approx(below.fidelity, abs=1e-8)
    fp.save_result(found, tmp_path / "count.npz")
    assert len(fp.verify(tmp_path / "count.npz")) == 3
    assert fp.plot(found).axes
