"""The see-saw classes under noise that differs between copies, is correlated, or is uncertain."""

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.enclosing import UpperBound
from tests.support import central_difference, random_kets, random_kraus

RANDOM = np.random.default_rng(0)
KETS = random_kets(RANDOM, 3)
A, B = (fp.Channel(random_kraus(RANDOM)) for _ in range(2))
NOISES = {
    "per_copy": fp.per_copy([A, B]),
    "jointly": fp.jointly(fp.Channel(random_kraus(RANDOM, 4))),
    "any_of": fp.any_of([A, fp.per_copy([B, A])], weights=[1, 2]),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "protocol", "options"),
    [("per_copy", "ua", {"success": 0.6}), ("jointly", "ea", {}), ("any_of", "ua", {})],
)
def test_it_is_attained_and_never_below_post_processing(name, protocol, options, tmp_path):
    task = fp.GlobalTask(KETS, NOISES[name])
    result = fp.solve(task, protocol, starts=1, tol=1e-4, **options)
    assert fp.solve(task, "postp", **options).fidelity - 1e-4 <= result.fidelity <= result.upper
    run = fp.evaluate(result)
    assert (run.fidelity, run.success) == pytest.approx((result.fidelity, result.success))
    np.testing.assert_allclose(run.by_state, result.by_state, atol=1e-10)
    fp.save_result(result, tmp_path / "result.npz")
    assert fp.verify(tmp_path / "result.npz")["result"].fidelity == pytest.approx(result.fidelity)


@pytest.mark.slow
def test_the_gradient_in_one_alternative(monkeypatch):
    monkeypatch.setattr(UpperBound, "tighten", lambda self, found: self)

    def value(x):
        noise = fp.any_of([A, fp.amplitude_damping(error=0.3 + x)], weights=[1 + x, 1.0])
        return fp.fidelity(fp.GlobalTask(KETS, noise), "ua", starts=2)

    assert jax.grad(value)(0.0) == pytest.approx(central_difference(value, 0.0, 1e-3), rel=1e-3)


def test_a_code_avoids_a_correlated_flip():
    flips = np.array([np.eye(4), np.eye(4)[::-1]]) / np.sqrt(2)
    task = fp.GlobalTask("haar", fp.jointly(fp.Channel(flips), copies=2))
    assert fp.solve(task, "ua", inputs=1, starts=1).fidelity == pytest.approx(1, abs=1e-8)


def test_too_many_levels_are_refused():
    with pytest.raises(fp.LimitError, match="At most 5 copies"):
        fp.solve(fp.GlobalTask(KETS, fp.per_copy([A, B] * 3)), "ua")
