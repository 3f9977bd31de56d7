import numpy as np
import pytest
import xarray as xr

import fapure_jax as fp
from fapure_jax.studies.chunk import Chunk
from tests.pinned import POSTP
from tests.studies.support import OVER, Faulty, damped
from tests.support import random_task


def test_batches_match_solve_and_need_no_single_solves(monkeypatch):
    rows, alone = [], Chunk._solve_alone
    monkeypatch.setattr(Chunk, "_solve_alone", lambda c, row: rows.append(row) or alone(c, row))
    study = fp.sweep(damped(), over=OVER, workers=1)
    assert len(rows) == study.baseline.size
    assert study.fidelity.dims == ("survival", "angle")
    assert (study.status == "optimal").all()
    assert ((study.upper >= study.fidelity) & (study.upper - study.fidelity <= 1e-8)).all()
    # Computed with a separate NumPy and cvxpy program.
    assert study.fidelity.sel(survival=0.5, angle=0) == pytest.approx(POSTP["pair"][1], abs=2e-8)
    for survival, angle in (0, 3), (7, 1), (20, 14):
        point = study.isel(survival=survival, angle=angle)
        task, pre = damped(point.survival.item()), fp.RotationY(point.angle.item())
        assert point.fidelity == pytest.approx(fp.solve(task, "postp", pre=pre).fidelity, abs=1e-8)
        assert point.baseline == pytest.approx(fp.solve(task, "none").fidelity, abs=1e-14)


@pytest.mark.parametrize("chunk_size", [7, 100, 1000])
def test_chunking_changes_no_bit(chunk_size):
    whole = fp.sweep(damped(), over=OVER)
    xr.testing.assert_identical(fp.sweep(damped(), over=OVER, chunk_size=chunk_size), whole)


def test_alice_and_bob_have_their_own_axes():
    task = fp.DistributedTask(fp.amplitude_damping(survival=1), fp.depolarizing(survival=1))
    over = {"error_b": np.linspace(0, 1, 15), "survival_a": np.linspace(0, 1, 14)}
    study = fp.sweep(task, "none", over=over)
    kept = 1 - study.error_b
    expected = kept * (1 + np.sqrt(study.survival_a)) ** 2 / 4 + (1 - kept) / 4
    xr.testing.assert_allclose(study.fidelity, expected, atol=1e-14)
    assert (study.verdict == "undecided").all()


def test_axes_of_pre_processing_reach_the_right_party():
    noise = fp.amplitude_damping(survival=0.6)
    task = fp.DistributedTask(noise, fp.bit_flip(survival=0.9))
    over = {"angle_a": [0.2, -0.7], "pre_error_b": [0.1, 0.4]}
    study = fp.sweep(task, "dejmps", pre=(None, fp.bit_flip(error=0)), over=over)
    expected = fp.solve(task, "dejmps", pre=(fp.RotationY(-0.7), fp.bit_flip(error=0.4)))
    assert study.fidelity[1, 1] == pytest.approx(expected.fidelity, abs=1e-14)
    assert study.success_probability[1, 1] == pytest.approx(expected.success, abs=1e-14)


def test_labelled_axes_with_complex_states_and_invalid_combinations():
    other = random_task(3)
    over = {
        "states": {"complex": other.states, "bb84": fp.bb84(), "qutrit": np.eye(3)},
        "noise": {"random": other.noise, "flip": fp.bit_flip(error=0.2)},
        "pre": {"none": None, "turn": fp.RotationY(0.4)},
        "protocol": ["none", "postp"],
        "success": [1, 0.5],
    }
    with pytest.warns(UserWarning, match="have no certified optimum"):
        study = fp.sweep(damped(), over=over, solver="clarabel", tol=1e-6)
    point = study.sel(states="complex", noise="random", pre="turn", protocol="postp", success=0.5)
    task = fp.GlobalTask(other.states, other.noise)
    expected = fp.solve(task, "postp", pre=fp.RotationY(0.4), success=0.5, solver="scs", tol=1e-6)
    assert point.fidelity == pytest.approx(expected.fidelity, abs=1e-6)
    invalid = (study.states == "qutrit") | ((study.protocol == "none") & (study.success < 1))
    assert ((study.status == "invalid") == invalid).all()
    assert (study.fidelity.isnull() == invalid).all()
    assert all("dimension 3" in text for text in study.message.sel(states="qutrit").values.flat)


def test_copies_and_the_baseline_without_pre_processing():
    study = fp.sweep(damped(), over={"copies": [1, 2], "angle": [0, -1.2, 2]}, baseline="no-pre")
    # Computed with a separate NumPy and cvxpy program.
    np.testing.assert_allclose(study.baseline, [POSTP["pair"][1], POSTP["pair"][2]], atol=2e-8)
    assert study.verdict.sel(copies=2).values.tolist() == ["undecided", "gain", "loss"]
    assert (study.gain_lower <= study.gain).all() and (study.gain <= study.gain_upper).all()


def test_a_fixed_number_of_copies_is_not_mislabelled():
    noise = fp.amplitude_damping(survival=0.5)
    with pytest.warns(UserWarning, match="takes 2 copies"):
        study = fp.sweep(fp.DistributedTask(noise, noise), "dejmps", over={"copies": [1, 2, 3]})
    assert study.status.values.tolist() == ["invalid", "optimal", "invalid"]


def test_functions_of_the_axes():
    def task(x, survival):
        return fp.GlobalTask(fp.x_states([x]), fp.amplitude_damping(survival=survival))

    over = {"survival": [0.2, 0.7], "x": [0.1, 0.5, 1.0]}
    study = fp.sweep(task, "none", over=over, pre=lambda x: fp.RotationY(-2 * np.arccos(x**0.5)))
    # Each state is turned to |0⟩, which damping leaves alone.
    np.testing.assert_allclose(study.fidelity, [over["x"]] * 2, atol=1e-14)
    named = fp.sweep(lambda x: task(x, 1), "none", over=over)
    xr.testing.assert_equal(named.fidelity, fp.sweep(task, "none", over=over).fidelity)


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 200])
def test_optimising_at_each_point(count):
    noise = fp.amplitude_damping(survival=1)
    over = {"error": np.linspace(0.1, 0.5, count)}
    task, pre = fp.DistributedTask(noise, noise), (fp.RotationY(4 * np.pi), None)
    study = fp.sweep(task, "none", over=over, pre=pre, optimize=True, starts=1)
    assert (study.status == "best found").all()
    # The paper's closed form of the best angle, whole turns from the start.
    np.testing.assert_allclose(study.pre_a_angle, np.arctan(study.error), atol=1e-5)


def test_failed_points_are_recorded_and_the_rest_go_on():
    over = {"level": [0.0, 1.0, 2.0, 4.0]}
    with pytest.warns(UserWarning, match="2 of 4 points"):
        study = fp.sweep(damped(), "none", over=over, pre=lambda level: Faulty(level))
    assert study.status.values.tolist() == ["optimal", "failed", "failed", "optimal"]
    assert study.message[1] == "ZeroDivisionError: a fault"
    assert study.verdict.values.tolist() == ["undecided", "unsolved", "unsolved", "undecided"]


def test_a_wide_gap_is_not_called_optimal():
    with pytest.warns(UserWarning, match="The gap stayed at"):
        study = fp.sweep(damped(), over={"survival": [0.5]}, tol=1e-17, solver="scs")
    assert study.status.item() == "unconverged"
    assert study.fidelity.item() - 2e-9 <= POSTP["pair"][1] <= study.upper.item() + 2e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"survivel": [0.5]}}, "Did you mean 'survival'"),
        ({"over": {"survival": [0.5, 1.5]}}, r"must lie in \[0, 1\]"),
        ({"over": {"survival": [0.5, np.nan]}}, "NaN"),
        ({"over": {"survival": [0.5, 0.5]}}, "twice"),
        ({"over": {"survival": []}}, "non-empty"),
        ({"over": {"survival": 0.5}}, "non-empty"),
        ({"over": {"survival": [0.5], "error": [0.5]}}, "same thing"),
        ({"over": {"survival_b": [0.5]}}, "distributed task"),
        ({"over": {"copies": [1, 0]}}, "copies"),
        ({"over": {"protocol": ["none", "pots"]}}, "postp"),
        ({"over": {"states": [fp.bb84()]}}, "label"),
        ({"over": {"gain": [1]}}, "names an outcome"),
        ({"over": [0.5]}, "must map"),
        ({"over": {"angle": [0]}, "pre": fp.Unitary()}, "RotationY"),
        ({"over": {"angle": [0], "pre": {"none": None}}}, "pre and angle set the same thing"),
        ({"over": {"angle": [0]}, "pre": lambda turn: None}, "not an axis"),
        ({"over": {"error": [0]}, "optimize": True}, "family to search"),
        ({"over": {"error": [0]}, "baseline": "nopre"}, "no-pre"),
        ({"over": {"error": [0]}, "tol": 2}, "tol"),
        ({"over": {"error": [0]}, "workers": 0}, "workers"),
        ({"over": {"error": [0]}, "chunk_size": 0}, "chunk_size"),
        ({"over": {"angle": range(10**30)}}, "past the limit"),
        ({"over": {"angle": range(10**4), "copies": range(1, 10**4)}}, "past the limit"),
    ],
)
def test_bad_input_is_refused_before_a_directory_is_made(arguments, message, tmp_path):
    with pytest.raises(fp.InputError, match=message):
        fp.sweep(damped(), out=tmp_path / "study", **arguments)
    assert not (tmp_path / "study").exists()
