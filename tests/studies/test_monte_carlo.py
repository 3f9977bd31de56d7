import jax
import numpy as np
import pytest
import xarray as xr

import fapure_jax as fp
from tests.support import random_task


def sample_key(seed, index):
    return jax.random.fold_in(jax.random.key(seed), index)


def run(**arguments):
    return fp.monte_carlo(random_task(5), "none", **{"samples": 40, "seed": 7} | arguments)


def test_a_sample_depends_on_its_seed_and_index_alone():
    study = run()
    pre = fp.ChoiChannel.random(sample_key(7, 33))
    expected = fp.solve(random_task(5), "none", pre=pre).fidelity
    assert study.fidelity.sel(sample=33) == pytest.approx(expected, abs=1e-13)
    xr.testing.assert_identical(run(chunk_size=3), study)
    xr.testing.assert_identical(run(samples=300).fidelity[:40], study.fidelity)
    assert not np.isin(run(seed=8).fidelity, study.fidelity).any()


@pytest.mark.slow
def test_solver_noise_is_never_counted_as_a_gain():
    """After total noise every pre-processing is equally good, and only solver error varies."""
    task = fp.GlobalTask(random_task(5).states, fp.amplitude_damping(survival=1))
    study = fp.monte_carlo(task, copies=1, samples=40, over={"survival": [0, 1]}, tol=1e-5)
    assert study.counts.sel(survival=0).values.tolist() == [0, 0, 40, 0]
    assert study.counts.sel(survival=1, outcome="loss") == 40


@pytest.mark.slow
def test_refinement_improves_the_best_samples(tmp_path):
    study = run(refine=2, out=tmp_path)
    assert study.refined_sample.values.tolist() == np.argsort(-study.fidelity.values)[:2].tolist()
    assert (study.refined_fidelity > study.fidelity.max()).all()
    assert (study.refined_status == "best found").all()
    best = study.sel(rank=0)
    pre = fp.ChoiChannel((best.refined_pre_real + 1j * best.refined_pre_imag).values)
    assert fp.solve(random_task(5), "none", pre=pre).fidelity == pytest.approx(
        best.refined_fidelity.item(), abs=1e-12
    )
    xr.testing.assert_identical(fp.load_study(tmp_path), study)
    assert "refined_pre_imag_3_3" in (tmp_path / "refined.csv").read_text()


@pytest.mark.slow
def test_the_sign_of_each_bell_sample_is_certified():
    noise = fp.depolarizing(survival=0.1)
    task = fp.DistributedTask(noise, noise, targets="bell-basis")
    study = fp.monte_carlo(task, samples=8, success=0.1, sign_only=True, tol=1e-6, workers=1)
    # The no-go theorem: post-processing alone leaves (1 + 3 · 0.1²)/4.
    assert study.baseline == pytest.approx(0.2575, abs=1e-6)
    assert (study.status == "sign only").any()
    assert study.counts.sel(outcome="gain") == (study.fidelity > 0.2575).sum() > 0
    assert study.counts.sel(outcome="loss") == (study.upper < 0.2575).sum()
    assert study.counts.sel(outcome=["gain", "loss"]).sum() == 8
    pre = tuple(map(fp.ChoiChannel.random, jax.random.split(sample_key(0, 5))))
    full = fp.solve(task, "postp", copies=2, pre=pre, success=0.1, tol=1e-4)
    assert study.fidelity[5] <= full.upper and full.fidelity <= study.upper[5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 10**9}, "past the limit"),
        ({"samples": 10**6, "over": {"copies": range(1, 100)}}, "past the limit"),
        ({"seed": -1}, "seed"),
        ({"refine": 41}, "only 40 samples"),
        ({"over": {"angle": [0]}}, "draws the pre-processing"),
        ({"pre": fp.RotationY()}, "draws the pre-processing"),
        ({"sign_only": "no"}, "True or False"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(fp.InputError, match=message):
        run(**arguments)
