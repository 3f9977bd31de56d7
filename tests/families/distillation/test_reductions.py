"""Each reduction against the dense program, and its protocol simulated directly."""

import numpy as np
import pytest

import fapure_jax as fp
from experiments.baselines.distributed import ppt_channel_fidelity, rains_fidelity
from tests.families.distillation.pairs import (
    BELL,
    FAST,
    ONCE,
    TURNED,
    assert_attained,
    bell_mixture,
    damped,
    depolarised,
    rechecked,
    rotations,
    weak_noise,
)
from tests.support import random_kets

DAMPING = fp.amplitude_damping(survival=0.7)
REAL = weak_noise(2, real=True)
GENERAL, X_SHAPED, DAMPED = ((0, 1, 2, 3),), ((0, 3), (1, 2)), ((0, 3), (1,), (2,))


def rains(sectors, real, exchange):
    return {"program": "rains", "sectors": sectors, "real": real, "exchange": exchange}


STATES = {
    "general": (fp.DistributedTask(weak_noise(0), weak_noise(1)), rains(GENERAL, False, False)),
    "general real": (fp.DistributedTask(REAL, REAL), rains(GENERAL, True, True)),
    "x": (fp.DistributedTask(TURNED, fp.bit_flip(error=0.1)), rains(X_SHAPED, False, False)),
    "damped": (damped(0.7), rains(DAMPED, True, True)),
    "damped unequal": (damped(0.8, 0.5), rains(DAMPED, True, False)),
    "damped complex": (fp.DistributedTask(TURNED, TURNED), rains(DAMPED, False, True)),
    "four weights": (bell_mixture(0.2, 0.03, 0.7, 0.07), {"groups": ((0,), (1,), (2,), (3,))}),
    "three weights": (bell_mixture(0.7, 0.05, 0.2, 0.05), {"groups": ((0,), (1, 3), (2,))}),
    "isotropic": (bell_mixture(0.1, 0.1, 0.1, 0.7), {"program": "isotropic"}),
    "two states": (bell_mixture(0, 0.3, 0.7, 0), {"program": "repetition"}),
}


@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("name", STATES)
def test_distillation_equals_the_dense_program(name, copies):
    task, layout = STATES[name]
    result = fp.solve(task, "postp", copies=copies, **FAST)
    assert layout.items() <= result.certificate.layout.items()
    dense = rains_fidelity(task.instance(None, 1).noisy[0], copies, accuracy=1e-5)
    assert result.fidelity == pytest.approx(dense, abs=3e-5)
    assert_attained(result)


@pytest.mark.parametrize("ppt_failure", [False, True])
@pytest.mark.parametrize("name", ["damped unequal", "three weights", "isotropic", "two states"])
def test_probabilistic_distillation_equals_the_dense_program(name, ppt_failure):
    task, options = STATES[name][0], {"success": 0.4, "ppt_failure": ppt_failure}
    result = fp.solve(task, "postp", copies=2, **options, **ONCE)
    dense = ppt_channel_fidelity(*task.instance(None, 1)[:3], 2, accuracy=1e-6, **options)
    assert result.fidelity == pytest.approx(dense, abs=1e-5)
    assert_attained(result)


def test_any_maximally_entangled_target_is_distilled():
    target = np.kron(weak_noise(3).kraus()[0], np.eye(2)) @ BELL[0]
    left, _, right = np.linalg.svd(target.reshape(2, 2))
    task = damped(0.8, 0.6, targets=(left @ right).ravel() / np.sqrt(2))
    result = fp.solve(task, "postp", copies=2, **ONCE)
    dense = rains_fidelity(task.instance(None, 1).noisy[0], 2)
    assert result.fidelity == pytest.approx(dense, abs=2e-6)
    assert_attained(result)


BELL_PAULIS = "ZZ", "XX", "YY"
KETS = random_kets(np.random.default_rng(0), 3, 4)
ENSEMBLES = {
    "any kets": (damped(0.7, 0.5, targets=KETS, weights=[3, 2, 1]), None, 0),
    "complex pauli": (
        depolarised(0.6, 0.8, targets="bell-pauli"),
        (weak_noise(0), weak_noise(1)),
        3,
    ),
    "rotated basis": (depolarised(0.3, 0.5, targets="bell-basis"), rotations(0.9, -0.4), 3),
    "damped basis": (damped(0.6, 0.4, targets="bell-basis"), None, 3),
    "generic basis": (damped(0.6, 0.4, targets="bell-basis"), (weak_noise(0), weak_noise(1)), 0),
    "weighted": (depolarised(0.5, targets="bell-pauli", weights=[4, 3, 2, 1]), None, 3),
}


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("name", ENSEMBLES)
def test_ensembles_equal_the_dense_program(name, copies):
    task, pre, paulis = ENSEMBLES[name]
    result = fp.solve(task, "postp", copies=copies, pre=pre, **FAST)
    assert len(result.certificate.layout["paulis"]) == paulis
    assert result.certificate.layout["output_paulis"] == (() if name == "any kets" else BELL_PAULIS)
    dense = ppt_channel_fidelity(*task.instance(pre, 1)[:3], copies, accuracy=1e-5)
    assert result.fidelity == pytest.approx(dense, abs=3e-5)
    assert_attained(result)


def test_three_copies_of_an_ensemble_equal_the_dense_program():
    task, pre, _ = ENSEMBLES["rotated basis"]
    result = fp.solve(task, "postp", copies=3, pre=pre, **FAST)
    dense = ppt_channel_fidelity(*task.instance(pre, 1)[:3], 3, accuracy=1e-5)
    assert result.fidelity == pytest.approx(dense, abs=3e-5)
    assert_attained(result)


@pytest.mark.parametrize("ppt_failure", [False, True])
@pytest.mark.parametrize("name", ["any kets", "generic basis"])
def test_a_probabilistic_ensemble_equals_the_dense_program(name, ppt_failure):
    (task, pre, _), options = ENSEMBLES[name], {"success": 0.6, "ppt_failure": ppt_failure}
    result = fp.solve(task, "postp", pre=pre, **options, **ONCE)
    dense = ppt_channel_fidelity(*task.instance(pre, 1)[:3], 1, accuracy=1e-6, **options)
    assert result.fidelity == pytest.approx(dense, abs=1e-5)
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
    "task", [damped(0.7), damped(0.6, targets="bell-basis"), STATES["three weights"][0]]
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
