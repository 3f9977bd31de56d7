"""Local protocols that turn n pairs into k."""

import numpy as np
import pytest

import fapure_jax as fp
from tests.conformance import tasks
from tests.families.local.laboratories import run_exactly
from tests.families.local.simulation import assert_branches_attain, assert_outputs, werner


def four_to_two(fidelity):
    """The success and the fidelity of the [[4, 2, 2]] code, from its weight enumerators."""
    good, bad = fidelity, (1 - fidelity) / 3
    success = good**4 + 18 * good**2 * bad**2 + 24 * good * bad**3 + 21 * bad**4
    return success, (good**4 + 3 * bad**4) / success


def test_four_pairs_reach_the_smallest_code_that_detects_every_error(tmp_path):
    success, fidelity = four_to_two(0.9)
    result = fp.solve(werner(0.9), "locc", copies=4, outputs=2, success=success)
    assert fidelity - 1e-9 <= result.fidelity <= result.upper < 1
    assert_branches_attain(result)
    errors = {"gate_error": 0.02, "readout_error": 0.01}
    assert result.under_errors(**errors).fidelity < fidelity - 0.02
    assert_outputs(result, run_exactly(result))
    fp.save_result(result, tmp_path / "found.npz")
    assert fp.load_result(tmp_path / "found.npz").fidelity == result.fidelity


def test_complex_pairs_and_a_turned_target():
    task, _ = tasks.turned_target(0.0)
    result = fp.solve(task, "locc", copies=3, outputs=2, success=0.7, tol=1e-4)
    assert result.fidelity > fp.solve(task, "none").fidelity ** 2
    assert_branches_attain(result)
    assert_outputs(result, run_exactly(result))


def test_the_best_of_unlike_pairs_are_the_outputs():
    noises = [fp.depolarizing(survival=each) for each in (0.2, 1.0, 0.96)]
    task = fp.DistributedTask(fp.per_copy(noises), fp.depolarizing(error=0))
    result = fp.solve(task, "locc", outputs=2, tol=1e-4)
    assert result.fidelity == pytest.approx(0.97)
    assert_outputs(result, run_exactly(result))


@pytest.mark.slow
def test_six_pairs_give_three_at_least_as_well_as_three_rounds():
    one = fp.solve(werner(0.9), "recurrence")
    result = fp.solve(werner(0.9), "locc", copies=6, outputs=3, success=one.success**3)
    assert result.fidelity >= one.fidelity**3 - 1e-9
    assert np.shape(result.post.on_copies(np.eye(4) / 4)) == (64, 64)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copies": 2, "outputs": 3}, "no more than its 2 pairs"),
        ({"copies": 8, "outputs": 5}, "at most 4 outputs"),
        ({"copies": 3, "outputs": 2, "no_harm": True}, "no_harm"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(werner(0.9), "locc", **options)
    with pytest.raises(fp.InputError, match="one maximally entangled"):
        fp.solve(tasks.rotated_bell_basis(0)[0], "locc", copies=3, outputs=2)
