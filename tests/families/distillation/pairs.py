"""Distributed tasks for the tests, and the recheck of an altered certificate."""

import json

import numpy as np

import fapure_jax as fp
from fapure_sdp.families.interface import Certificate
from fapure_sdp.records.verify import recheck
from tests.support import gaussian

BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
TURNED = fp.Channel(np.diag([1, np.exp(0.4j)]) @ fp.amplitude_damping(survival=0.6).kraus())
# Most programs here are solved once, which cvxpy does sooner than XLA compiles.
ONCE = {"solver": "clarabel", "tol": 1e-6}
FAST = {"solver": "scs", "tol": 1e-5}


def damped(survival, other=None, **options):
    noise = (fp.amplitude_damping(survival=p) for p in (survival, other or survival))
    return fp.DistributedTask(*noise, **options)


def depolarised(survival, other=None, **options):
    noise = (fp.depolarizing(survival=p) for p in (survival, other or survival))
    return fp.DistributedTask(*noise, **options)


def weak_noise(seed, real=False):
    """A non-unital channel with no symmetry, weak enough to leave entanglement."""
    matrix = gaussian(np.random.default_rng(seed), 4, 2) + 4 * np.eye(4, 2)
    return fp.Channel(np.linalg.qr(matrix.real if real else matrix)[0].reshape(2, 2, 2))


def bell_state(*weights):
    return (BELL.T * weights) @ BELL


def werner(fidelity):
    return bell_state(fidelity, *[(1 - fidelity) / 3] * 3)


def bell_mixture(*weights):
    return fp.DistributedTask.from_measured("phi+", bell_state(*weights))


def unlike(states):
    return fp.DistributedTask.from_measured("phi+", fp.per_copy(list(states)))


def erasure(survival, flag=2):
    """A dual-rail photon that may be lost, which leads to the first or the last of three levels."""
    lost = [(1 - survival) ** 0.5 * np.outer(np.eye(3)[flag], ket) for ket in np.eye(2)]
    return fp.Channel([survival**0.5 * np.delete(np.eye(3), flag, axis=1), *lost])


def rotations(alpha, beta):
    return fp.RotationY(alpha), fp.RotationY(beta)


def rechecked(result, task=None, layout=None, points=None):
    saved = result.certificate
    layout = json.loads(json.dumps(saved.layout | (layout or {})))
    certificate = Certificate(saved.form, layout, saved.points | (points or {}))
    setup = (task or result.task).setup(result.pre, wanted=result.settings.wanted)
    return recheck(setup, result.settings, certificate, result.success)


def assert_rechecks(result):
    np.testing.assert_allclose(rechecked(result), [result.fidelity, result.upper], atol=1e-10)
