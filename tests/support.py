"""Random problems and direct simulation, written without the library's own algebra."""

import functools

import numpy as np
from hypothesis import strategies as st

import fapure_jax as fp

seeds = st.integers(0, 2**32 - 1)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_kets(rng, count, dim=2):
    kets = gaussian(rng, count, dim)
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def random_kraus(rng, dim=2, rank=2):
    """A complex, non-unital channel."""
    return np.linalg.qr(gaussian(rng, rank * dim, dim))[0].reshape(rank, dim, dim)


def random_task(seed, states=3, dim=2):
    rng = np.random.default_rng(seed)
    noise = fp.Channel(random_kraus(rng, dim))
    return fp.GlobalTask(random_kets(rng, states, dim), noise, weights=rng.uniform(0.2, 1, states))


def apply_kraus(kraus, state):
    return sum(k @ state @ k.conj().T for k in np.asarray(kraus))


def tensor_power(matrix, copies):
    return functools.reduce(np.kron, [matrix] * copies)


def noisy_states(task, pre=None):
    """Each state of a global task after the pre-processing and the noise."""
    states = [np.outer(ket, ket.conj()) for ket in np.asarray(task.states)]
    for channel in filter(None, [pre, task.noise]):
        states = [apply_kraus(channel.kraus(), state) for state in states]
    return np.array(states)


def assert_cptp(choi, dims, atol=1e-10):
    choi = np.asarray(choi)
    np.testing.assert_allclose(choi, choi.conj().T, atol=atol)
    assert np.linalg.eigvalsh(choi)[0] > -atol
    marginal = np.einsum("iaja->ij", choi.reshape(*dims, *dims))
    np.testing.assert_allclose(marginal, np.eye(dims[0]), atol=atol)


def central_difference(function, point, step=1e-4):
    return np.asarray(function(point + step) - function(point - step))[()] / (2 * step)
