"""The best recovery of codes in other dimensions, and of codes in ten and eleven qubits."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.records.verify import recheck
from tests.search.codes import known
from tests.support import central_difference, gaussian

DAMPING = fp.amplitude_damping(error=0.1)
# The dodecacode of Calderbank, Rains, Shor and Sloane is the cyclic shifts of this.
DODECACODE = "XZIZIIZIIZIZ"


def eleven_qubit_code():
    """The two halves of that state, by the value of its first qubit."""
    state = known.stabiliser_code([DODECACODE[k:] + DODECACODE[:k] for k in range(12)])
    return state.reshape(2, -1) * np.sqrt(2)


def test_four_codewords_are_two_copies_unless_the_states_say_otherwise():
    copies = fp.solve(fp.GlobalTask("haar", DAMPING), "postp", encoder=known.FOUR_TWO_TWO)
    assert "2 copies" in copies.note
    assert '"haar:4"' in copies.note
    assert (round(copies.fidelity, 4), copies.entanglement_fidelity) == (0.9667, None)
    code = fp.solve(fp.GlobalTask("haar:4", DAMPING), "postp", encoder=known.FOUR_TWO_TWO)
    assert (code.fidelity, code.note) == (pytest.approx(0.914752, abs=1e-7), None)
    assert code.entanglement_fidelity == pytest.approx(known.simulated(code)[0])


@pytest.mark.slow
def test_the_binomial_code_under_photon_loss():
    def value(error):
        task = fp.GlobalTask("haar:2", fp.photon_loss(error=error, dim=5))
        return fp.fidelity(task, "postp", encoder=known.BINOMIAL)

    task = fp.GlobalTask("haar:2", fp.photon_loss(error=0.15, dim=5))
    result = fp.solve(task, "postp", encoder=known.BINOMIAL)
    assert result.mean_photon_number == pytest.approx(2)
    assert result.entanglement_fidelity == pytest.approx(known.simulated(result)[0])
    assert jax.grad(value)(0.15) == pytest.approx(central_difference(value, 0.15, 1e-3), rel=1e-4)


def test_photon_loss_is_a_beam_splitter():
    lowering = np.diag(np.sqrt(np.arange(1, 6)), 1)
    kept = np.diag(0.7 ** (np.arange(6) / 2))
    kraus = [
        np.sqrt(0.3**k / math.factorial(k)) * kept @ np.linalg.matrix_power(lowering, k)
        for k in range(6)
    ]
    expected = fp.Channel(kraus).choi()
    np.testing.assert_allclose(fp.photon_loss(error=0.3, dim=6).choi(), expected, atol=1e-14)


@pytest.mark.slow
def test_eleven_repetitions_correct_by_majority(tmp_path):
    task = fp.GlobalTask("haar", fp.bit_flip(error=0.2))
    result = fp.solve(task, "postp", encoder=known.repetition(11))
    majority = sum(math.comb(11, k) * 0.2**k * 0.8 ** (11 - k) for k in range(6))
    assert result.status == "optimal"
    assert result.entanglement_fidelity == pytest.approx(majority, abs=2e-8)
    fp.save_result(result, tmp_path / "code.npz")
    assert fp.verify(tmp_path / "code.npz")["result"].upper == pytest.approx(result.upper)


def test_a_bound_is_charged_for_what_its_syndromes_destroy():
    """Measuring every qubit is a decoder, but its optimum bounds no other."""
    task = fp.GlobalTask("haar", fp.bit_flip(error=0.01))
    result = fp.solve(task, "postp", encoder=known.repetition(10))
    points = {"syndromes": np.arange(1024), "dual": np.zeros(1024), "factor": np.ones(4096)}
    forged = dataclasses.replace(result.certificate, points=result.certificate.points | points)
    lower, upper = recheck(task.setup(None), result.settings, forged, 1.0)
    assert lower < 0.7 < result.fidelity <= upper


@pytest.mark.slow
def test_the_eleven_qubit_code_under_depolarising_noise():
    task = fp.GlobalTask("haar", fp.depolarizing(error=0.1))
    result = fp.solve(task, "postp", encoder=eleven_qubit_code())
    assert result.status == "optimal"
    assert result.entanglement_fidelity == pytest.approx(0.9671946, abs=1e-7)


@pytest.mark.slow
def test_the_gradient_in_the_codewords_of_a_long_code():
    states = gaussian(np.random.default_rng(0), 3, 2)
    task, (zeros, ones) = (
        fp.GlobalTask(states / np.linalg.norm(states, axis=1)[:, None], DAMPING),
        known.repetition(10),
    )
    half = known.superposition("0000011111")

    def value(angle):
        code = jnp.stack([jnp.cos(angle) * zeros + 1j * jnp.sin(angle) * ones, half])
        return fp.fidelity(task, "postp", encoder=code, success=0.9)

    assert jax.grad(value)(0.5) == pytest.approx(central_difference(value, 0.5, 1e-3), rel=1e-3)


def test_a_long_code_without_syndromes_is_refused():
    code = np.linalg.qr(gaussian(np.random.default_rng(0), 1024, 2))[0]
    with pytest.raises(fp.LimitError, match="block of 1,024 levels"):
        fp.solve(fp.GlobalTask("haar", DAMPING), "postp", encoder=code)
