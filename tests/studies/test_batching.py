"""Which studies are solved in batches, and what is said when a batch cannot be."""

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.studies import batching, chunk

NOISES = {
    "pauli": lambda rate: fp.pauli_channel(x=rate, y=0.02, z=0.05),
    "relaxation": lambda rate: fp.thermal_relaxation(t1=100, t2=80, duration=100 * rate),
}


@pytest.fixture(autouse=True)
def batch_small_studies(monkeypatch):
    monkeypatch.setattr(batching, "_FEWEST_SOLVES", 1)


@pytest.mark.parametrize("name", ["pauli", pytest.param("relaxation", marks=pytest.mark.slow)])
def test_distributed_sweeps_under_device_noise_are_batched(monkeypatch, name):
    def pair(rate):
        return fp.DistributedTask(NOISES[name](rate), NOISES[name](rate))

    rates = [0.01, 0.05, 0.1]
    expected = [fp.solve(pair(rate), "postp", copies=2).fidelity for rate in rates]
    monkeypatch.setattr(chunk.Chunk, "_solve_alone", lambda *_: pytest.fail("not batched"))
    study = fp.sweep(pair, "postp", copies=2, over={"rate": rates}, progress=False)
    np.testing.assert_allclose(study.fidelity, expected, atol=1e-8)


def test_a_batch_that_cannot_be_traced_says_why(monkeypatch):
    def broken(*_):
        raise TypeError("a tracing bug")

    monkeypatch.setattr(chunk, "_measure_batch", broken)
    task = fp.GlobalTask([[0, 1]], fp.amplitude_damping(survival=0.5))
    with pytest.warns(UserWarning, match="could not be traced.*TypeError: a tracing bug"):
        study = fp.sweep(task, "none", over={"survival": [0.2, 0.7]}, progress=False)
    np.testing.assert_allclose(study.fidelity, [0.2, 0.7])
