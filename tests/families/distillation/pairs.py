"""Distributed tasks for the tests, and their direct simulation."""

import json

import numpy as np

import fapure_jax as fp
from fapure_sdp.families.interface import Certificate
from fapure_sdp.records.verify import recheck
from tests.support import apply_kraus, gaussian, tensor_power

BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
GATE = np.eye(4)[[0, 1, 3, 2]] @ np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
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


def bell_mixture(*weights):
    return fp.DistributedTask.from_measured("phi+", (BELL.T * weights) @ BELL)


def rotations(alpha, beta):
    return fp.RotationY(alpha), fp.RotationY(beta)


def locally(pair, state):
    alice, bob = (np.eye(2)[None] if side is None else side.kraus() for side in pair)
    return apply_kraus([np.kron(a, b) for a in alice for b in bob], state)


def transposed(matrix, qubits):
    count = len(matrix).bit_length() - 1
    tensor = matrix.reshape((2,) * 2 * count)
    for qubit in qubits:
        tensor = tensor.swapaxes(qubit, count + qubit)
    return tensor.reshape(matrix.shape)


def assert_positive(matrix):
    np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-11


def assert_ppt(matrix):
    """Positive, and so after the transpose of every second qubit, which is Bob's."""
    assert_positive(matrix)
    assert_positive(transposed(matrix, range(1, len(matrix).bit_length() - 1, 2)))


def assert_attained(result):
    """The returned map is PPT and, applied to the noisy copies, does what the result says."""
    targets, weights, noisy = result.task.instance(result.pre, 1)[:3]
    choi, inputs = result.post.choi(), 4**result.copies
    assert_ppt(choi)
    failure = np.eye(inputs) - np.einsum("iaja->ij", choi.reshape(inputs, 4, inputs, 4))
    if result.success == 1:
        np.testing.assert_allclose(failure, 0, atol=1e-11)
    (assert_ppt if result.settings.ppt_failure else assert_positive)(failure)

    kraus = result.post.kraus()
    outputs = np.array([apply_kraus(kraus, tensor_power(rho, result.copies)) for rho in noisy])
    recovered = np.einsum("si,sij,sj->s", targets.conj(), outputs, targets).real
    accepted = np.einsum("sii->s", outputs).real
    np.testing.assert_allclose(weights @ accepted, result.success, atol=1e-10)
    np.testing.assert_allclose(weights @ recovered / result.success, result.fidelity, atol=1e-10)
    np.testing.assert_allclose(recovered / accepted, result.by_state, atol=1e-9)

    factor = gaussian(np.random.default_rng(0), 4, 4)
    other = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    expected = apply_kraus(kraus, tensor_power(other, result.copies))
    np.testing.assert_allclose(result.post.on_copies(other), expected, atol=1e-10)
    assert_rechecks(result)


def rechecked(result, task=None, layout=None, points=None):
    saved = result.certificate
    layout = json.loads(json.dumps(saved.layout | (layout or {})))
    certificate = Certificate(saved.form, layout, saved.points | (points or {}))
    setup = (task or result.task).setup(result.pre)
    return recheck(setup, result.settings, certificate, result.success)


def assert_rechecks(result):
    np.testing.assert_allclose(rechecked(result), [result.fidelity, result.upper], atol=1e-10)
