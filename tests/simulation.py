"""Run the maps of any `Result` on density matrices, and check that they belong to its class."""

import functools
import itertools
import math

import numpy as np
from numpy.testing import assert_allclose

import fapure_jax as fp
from tests import arranged
from tests.circuits.dense import result_outputs
from tests.support import apply_kraus, assert_cptp, gaussian, tensor_power

GATE = np.eye(4)[[0, 1, 3, 2]] @ np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
# A map with a larger Choi matrix is run through `on_copies` alone.
MOST_ROWS = 512


def assert_attained(result):
    """The returned protocol is in its class, and has the fidelity and success that are claimed."""
    if arranged.is_general(result):
        return arranged.assert_attained(result)
    copies = result.settings.inputs or result.copies
    instance = result.task.instance(result.pre, copies + result.settings.outputs)
    if result.settings.hardware is not None:
        outputs = result_outputs(result)
    elif result.superchannel is not None:
        outputs = _through_superchannel(result, instance)
    elif result.encoder is not None:
        outputs = _through_encoder(result, instance)
    else:
        outputs = _through_post(result, instance)
    count = _exponent(outputs.shape[-1], instance.targets.shape[-1])
    targets = np.array([tensor_power(ket, count) for ket in np.asarray(instance.targets)])
    recovered = np.einsum("si,sij,sj->s", targets.conj(), outputs, targets).real
    accepted = np.einsum("sii->s", outputs).real
    # Truncated blocks leave the protocol a few percent of tol better than is claimed.
    layout = result.certificate.layout
    spare = 0.1 * result.tol * ("used" in layout and layout.get("reduction") != "full")
    assert_allclose(instance.weights @ accepted, result.success, rtol=1e-10 + spare)
    excess = instance.weights @ recovered / result.success - result.fidelity
    assert -1e-10 <= excess <= 1e-10 + spare
    if result.by_state is not None:
        assert_allclose(result.by_state * accepted, recovered, atol=1e-10 * result.success)


def locally(pair, state):
    """Alice's and Bob's channels, either of which may be `None`, on a two-qubit state."""
    alice, bob = (np.eye(2)[None] if side is None else side.kraus() for side in pair)
    return apply_kraus([np.kron(a, b) for a in alice for b in bob], state)


def noisy_gate(task, pre=None):
    """The Choi tensor of the circuit that prepares Φ+, with indices (in, out, in, out)."""
    idle = (None, None)
    before, after = (pre or idle, idle) if task.placement == "before-gate" else (idle, pre or idle)
    gated = [GATE @ locally(before, unit) @ GATE.T for unit in np.eye(16).reshape(16, 4, 4)]
    images = [locally((task.noise_a, task.noise_b), locally(after, state)) for state in gated]
    return np.reshape(images, (4, 4, 4, 4)).transpose(0, 2, 1, 3)


def noise_kraus(task, pre=None):
    """The Kraus operators of a global task's pre-processing and then its noise, on one copy."""
    first = [np.eye(task.sent)] if pre is None else pre.kraus()
    return np.array([after @ before for after in task.noise.kraus() for before in first])


def transposed(matrix, qubits):
    count = len(matrix).bit_length() - 1
    tensor = matrix.reshape((2,) * 2 * count)
    for qubit in qubits:
        tensor = tensor.swapaxes(qubit, count + qubit)
    return tensor.reshape(matrix.shape)


def assert_positive(matrix):
    assert_allclose(matrix, matrix.conj().T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-11


def assert_ppt(matrix):
    """Positive, and so after the transpose of every second qubit, which is Bob's."""
    assert_positive(matrix)
    assert_positive(transposed(matrix, range(1, len(matrix).bit_length() - 1, 2)))


def _exponent(power, base):
    return round(math.log(power, base))


def _is_distributed(result):
    return isinstance(result.task, fp.DistributedTask)


def _through_post(result, instance):
    post, copies, states = result.post, result.copies, np.asarray(instance.noisy)
    if not _is_distributed(result) and result.task.noise is not None:
        kraus = noise_kraus(result.task, result.pre)
        states = [apply_kraus(kraus, np.outer(ket, ket.conj())) for ket in instance.targets]
    if math.prod(post.dims) > MOST_ROWS:
        return np.array([post.on_copies(state) for state in states])

    choi = np.asarray(post.choi())
    tensor = choi.reshape(post.dims * 2)
    failure = np.eye(post.dims[0]) - np.einsum("iaja->ij", tensor)
    (assert_ppt if _is_distributed(result) else assert_positive)(choi)
    (assert_ppt if result.settings.ppt_failure else assert_positive)(failure)
    if result.success == 1:
        assert_allclose(failure, 0, atol=1e-11)
    factor = gaussian(np.random.default_rng(0), *states[0].shape)
    other = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    expected = apply_kraus(post.kraus(), tensor_power(other, copies))
    assert_allclose(post.on_copies(other), expected, atol=1e-10)
    return np.array([np.einsum("ij,iajb->ab", tensor_power(s, copies), tensor) for s in states])


def on_every_copy(result):
    products = itertools.product(noise_kraus(result.task, result.pre), repeat=result.copies)
    return np.array([functools.reduce(np.kron, product) for product in products])


def _through_encoder(result, instance):
    encoder, memory, decoder = result.encoder, result.memory, result.decoder
    for channel in (encoder, decoder) if result.success == 1 else (encoder,):
        assert_cptp(channel.choi(), channel.dims)
    assert_positive(np.eye(decoder.dims[0]) - sum(k.conj().T @ k for k in decoder.kraus()))
    encoding, link, shared = encoder.kraus(), [np.eye(1)], np.eye(1)
    if isinstance(memory, np.ndarray):
        assert_cptp(memory, (1, len(memory)))
        link, shared = [np.eye(math.isqrt(len(memory)))], memory
        encoding = [np.kron(k, link[0]) for k in encoding]
    elif memory is not None:
        link, choi = memory.kraus(), np.asarray(memory.choi())
        assert_cptp(choi, memory.dims)
        assert_positive(choi.reshape(memory.dims * 2).swapaxes(1, 3).reshape(choi.shape))
        if result.protocol != "fha":
            assert_allclose(choi, np.diag(choi.diagonal()), atol=0)
    noise = [np.kron(n, m) for n in on_every_copy(result) for m in link]
    inputs = _exponent(encoding[0].shape[1] // len(shared), result.task.dim)
    outputs = []
    for ket in np.asarray(instance.targets):
        state = np.kron(tensor_power(np.outer(ket, ket.conj()), inputs), shared)
        for kraus in (encoding, noise, decoder.kraus()):
            state = apply_kraus(kraus, state)
        outputs.append(state)
    return np.array(outputs)


def _through_superchannel(result, instance):
    choi, (a, b, c, d) = result.superchannel.choi(), result.superchannel.systems.values()
    tensor = choi.reshape(a, b, c, d, a, b, c, d)
    is_local = _is_distributed(result) and not result.settings.as_written
    (assert_ppt if is_local else assert_positive)(choi)
    encoder = np.einsum("abcdABcd->abAB", tensor) / c
    assert_allclose(np.einsum("abAb->aA", encoder), np.eye(a), atol=1e-11)
    causal = np.einsum("abAB,cC->abcABC", encoder, np.eye(c))
    assert_allclose(np.einsum("abcdABCd->abcABC", tensor), causal, atol=1e-11)
    if "ppt" in result.protocol:
        assert_positive(np.einsum("abcdABCD->abCDABcd", tensor).reshape(choi.shape))
    if "ns" in result.protocol:
        silent = np.einsum("abcdabCD,eE->ecdECD", tensor, np.eye(a) / a)
        assert_allclose(np.einsum("abcdAbCD->acdACD", tensor), silent, atol=1e-11)

    if _is_distributed(result):
        gates = tensor_power(noisy_gate(result.task, result.pre), result.copies)
        return np.einsum("bcBC,abcdaBCD->dD", gates, tensor)[None]
    noise = on_every_copy(result)
    channel = np.einsum("abcdABCD,kcb,kCB->adAD", tensor, noise, noise.conj(), optimize=True)
    count = _exponent(a, result.task.dim)
    inputs = np.array([tensor_power(ket, count) for ket in np.asarray(instance.targets)])
    return np.einsum("adAD,sa,sA->sdD", channel, inputs, inputs.conj())
