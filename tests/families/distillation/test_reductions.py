"""Reductions that the conformance table leaves out, and certificates that were altered."""

import numpy as np
import pytest

import fapure_jax as fp
from experiments.baselines.distributed import ppt_channel_fidelity
from tests.families.distillation.pairs import (
    BELL,
    FAST,
    ONCE,
    bell_mixture,
    damped,
    depolarised,
    rechecked,
    rotations,
    weak_noise,
)
from tests.simulation import assert_attained

DAMPING = fp.amplitude_damping(survival=0.7)
BELL_PAULIS = "ZZ", "XX", "YY"


@pytest.mark.slow
def test_three_copies_of_an_ensemble_equal_the_dense_program():
    task, pre = depolarised(0.3, 0.5, targets="bell-basis"), rotations(0.9, -0.4)
    result = fp.solve(task, "postp", copies=3, pre=pre, **FAST)
    dense = ppt_channel_fidelity(*task.instance(pre, 1)[:3], 3, accuracy=1e-5)
    assert result.fidelity == pytest.approx(dense, abs=3e-5)
    assert_attained(result)


def test_targets_with_an_imaginary_symmetry_equal_the_dense_program():
    """Both targets are fixed by Y on Alice's qubit, which is no real symmetric matrix."""
    targets = np.array([np.kron([1, 1j], [0.6, 0.8]), np.kron([1, -1j], [1, 1j])])
    task = damped(0.7, 0.5, targets=targets / np.linalg.norm(targets, axis=1, keepdims=True))
    result = fp.solve(task, "postp", **ONCE)
    assert result.certificate.layout["output_paulis"] == ("YI",)
    dense = ppt_channel_fidelity(*task.instance(None, 1)[:3], 1, accuracy=1e-6)
    assert result.fidelity == pytest.approx(dense, abs=1e-5)
    assert_attained(result)
    with pytest.raises(fp.InputError, match="symmetry"):
        rechecked(result, layout={"output_paulis": BELL_PAULIS})


@pytest.mark.parametrize(
    ("copies", "options"),
    [(3, {}), (2, {"success": 0.4}), (2, {"success": 0.4, "ppt_failure": True})],
)
def test_one_target_listed_twice_gives_rains_program(copies, options):
    """A PPT failure branch costs 0.05 here. The ensemble goes through the Choi matrix."""
    once, twice = (
        fp.solve(depolarised(0.8, 0.9, targets=targets), "postp", copies=copies, **options, **FAST)
        for targets in ("phi+", BELL[[0, 0]])
    )
    assert twice.certificate.layout["program"] == "channels"
    assert twice.fidelity == pytest.approx(once.fidelity, abs=1e-5)
    assert_attained(twice)


@pytest.mark.parametrize(
    "task", [damped(0.7), damped(0.6, targets="bell-basis"), bell_mixture(0.7, 0.05, 0.2, 0.05)]
)
def test_altered_certificates_never_claim_more(task):
    result, rng = fp.solve(task, "postp", copies=2, **ONCE), np.random.default_rng(0)
    for scale in (1e-4, 1e-1, 1e3):
        points = result.certificate.points.items()
        shaken = {name: point + scale * rng.standard_normal(point.shape) for name, point in points}
        lower, upper = rechecked(result, points=shaken)
        assert lower <= result.upper
        assert upper >= result.fidelity
    with pytest.raises(fp.InputError, match="symmetry"):
        rechecked(result, task=fp.DistributedTask(weak_noise(0), DAMPING, targets=task.targets))


@pytest.mark.parametrize(
    "layout",
    [
        {"program": "dense"},
        {"program": "repetition"},
        {"program": "isotropic", "three_equal": False},
        {"sectors": [[0], [1], [2], [3]]},
        {"sectors": [[0, 1, 3], [2]]},
        {"sectors": [[0, 3], [1], [2], [7]]},
        {"sectors": "damped"},
        {"real": 1},
        {"exchange": True},
    ],
)
def test_a_layout_that_does_not_hold_is_refused(layout):
    with pytest.raises(fp.InputError):
        rechecked(fp.solve(damped(0.8, 0.5), "postp", **ONCE), layout=layout)
