"""The search for codes, against published ones. Their figures are with the best recovery."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.search.seesaw import evaluation
from fapure_jax.search.seesaw.codes import published
from fapure_jax.search.seesaw.ladder import Ladder
from fapure_sdp.records.verify import recheck
from tests.search.codes import known
from tests.simulation import assert_attained
from tests.support import central_difference, gaussian, random_kraus

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_bound(monkeypatch):
    """The enclosing classes have tests of their own."""
    monkeypatch.setattr(UpperBound, "tighten", lambda self, found: self)


def damped(error, states="haar"):
    return fp.GlobalTask(states, fp.amplitude_damping(error=error))


def search(task, copies, **options):
    return fp.solve(task, "ua", copies=copies, inputs=1, **options)


def assert_confirmed(result, path):
    """A dense simulation gives its figures, and so does its saved certificate."""
    expected = result.entanglement_fidelity, result.success
    assert known.simulated(result) == pytest.approx(expected, abs=1e-11)
    fp.save_result(result, path / "code.npz")
    loaded = fp.load_result(path / "code.npz")
    assert (repr(loaded), loaded.task.dim) == (repr(result), result.task.dim)


@pytest.mark.slow
def test_nine_damped_qubits_beat_shors_code(tmp_path):
    result = search(damped(0.1), 9)
    assert 1 - result.entanglement_fidelity < 0.9 * (1 - 0.9974696)
    assert_confirmed(result, tmp_path)


@slow
def test_more_uses_never_lose():
    values = [search(damped(0.1), copies).fidelity for copies in range(1, 13)]
    assert all(fewer <= more for fewer, more in itertools.pairwise(values))


@slow
def test_weak_damping_is_followed_down_without_published_codes(monkeypatch, tmp_path):
    monkeypatch.setattr(published, "published_codes", lambda *_: ())
    result = search(damped(0.001), 4)
    evaluation._ladder.cache_clear()
    # Leung's code has 1.25.
    assert (1 - result.entanglement_fidelity) / 0.001**2 <= 1.01
    assert f"{1 - result.entanglement_fidelity:.4e}" in repr(result)
    assert_confirmed(result, tmp_path)


@slow
def test_pauli_noise_between_unitaries_gets_the_five_qubit_code(tmp_path):
    turns = np.linalg.qr(gaussian(np.random.default_rng(0), 2, 2, 2))[0]
    rates = {"x": 0.02, "y": 0.025, "z": 0.03}
    noise = fp.compose(fp.Channel(turns[0]), fp.pauli_channel(**rates), fp.Channel(turns[1]))
    result = search(fp.GlobalTask("haar", noise), 5)
    five = known.by_cosets(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], [0.925, *rates.values()])
    assert result.entanglement_fidelity >= five - 1e-8
    assert result.summary()["start"] in repr(result)
    assert_confirmed(result, tmp_path)


@slow
@pytest.mark.parametrize("states", ["haar:3", "haar:4"])
def test_a_larger_system_in_four_qubits_beats_the_four_two_two_code(states, tmp_path):
    task = damped(0.1, states)
    result = fp.solve(task, "ua", copies=4)
    given = fp.solve(task, "postp", encoder=known.FOUR_TWO_TWO[: task.dim])
    assert result.fidelity > given.fidelity + 0.01
    assert result.encoder.dims == (task.dim, 16)
    assert_confirmed(result, tmp_path)


def test_a_code_in_an_oscillator_gives_its_photons_and_names_the_cut_off(tmp_path):
    task = fp.GlobalTask("haar:2", fp.photon_loss(error=0.1, dim=5))
    result = fp.solve(task, "ua")
    assert result.fidelity > fp.solve(task, "postp", encoder=known.BINOMIAL).fidelity
    populations = result.encoder(np.eye(2) / 2).diagonal().real
    assert result.mean_photon_number == pytest.approx(populations @ np.arange(5))
    assert "cut-off" in result.note
    assert_confirmed(result, tmp_path)


def test_a_code_far_from_the_cut_off_says_nothing_of_it():
    """This noise keeps two levels, and empties the rest."""
    levels = np.eye(6)
    kraus = [np.diag(levels[0] + levels[1]), *(np.outer(levels[0], level) for level in levels[2:])]
    result = fp.solve(fp.GlobalTask("haar:2", fp.Channel(kraus)), "ua", starts=1)
    assert result.mean_photon_number == pytest.approx(0.5, abs=1e-3)
    assert result.note is None


@slow
def test_codes_that_discard_beat_the_three_qubit_code_and_fail_as_often_as_asked(tmp_path):
    code = np.array([known.superposition("001", "010", "100"), known.superposition("111")])
    task = damped(0.1)
    assert fp.solve(task, "postp", encoder=code, success=0.8).fidelity == pytest.approx(0.9966996)
    # The dual rail flags every decay, which spares it with probability 0.9.
    assert search(task, 3, success=0.8).fidelity == pytest.approx(1, abs=1e-8)
    result = search(task, 3, success=0.95)
    assert result.fidelity > fp.solve(task, "postp", encoder=code, success=0.95).fidelity
    assert result.fidelity > search(task, 3).fidelity
    assert_confirmed(result, tmp_path)


@slow
def test_a_joint_encoder_that_may_fail_is_never_below_post_processing():
    task = fp.GlobalTask(
        fp.x_states([0.3, 0.9]), fp.Channel(random_kraus(np.random.default_rng(0)))
    )
    result = fp.solve(task, "ua", copies=2, success=0.01, starts=2)
    assert result.fidelity >= fp.solve(task, "postp", copies=2, success=0.01).fidelity - 1e-8
    assert_attained(result)


@slow
def test_a_long_start_climbs_among_codes_like_itself(monkeypatch):
    monkeypatch.setattr(Ladder, "best", lambda self, copies, best=Ladder.best: best(self, 1))
    result = fp.solve(damped(0.1), "ua", start=known.SHOR)
    assert result.summary()["start"] == "the given start"
    # Shor's code has 0.9974696, and lies beside a local optimum.
    assert result.entanglement_fidelity > 0.9974696 + 1e-6


def test_a_start_is_kept_where_there_is_no_time_to_search():
    result = search(damped(0.2), 5, start=known.LEUNG, time_limit=1e-9)
    given = fp.solve(damped(0.2), "postp", encoder=known.LEUNG)
    assert result.fidelity >= given.fidelity - result.tol
    assert result.encoder.dims == (2, 32)


@slow
def test_a_memory_never_loses_to_a_structured_code():
    task = damped(0.1)
    assert fp.solve(task, "fca", copies=4, inputs=1, starts=1).fidelity >= (
        search(task, 4, starts=1).fidelity - 1e-10
    )


@slow
def test_the_gradient_of_a_structured_code_in_a_noise_that_breaks_its_structure():
    result = search(damped(0.1), 6)
    assert result.certificate.layout["program"] == "syndromes"

    def task(flips):
        noise = fp.amplitude_damping(error=0.1).choi()
        mixed = (1 - flips) * noise + flips * fp.bit_flip(error=1.0).choi()
        return fp.GlobalTask("haar", fp.Channel.from_choi(mixed))

    def held(flips):
        return known.simulated(dataclasses.replace(result, task=task(flips)))[0] * 2 / 3

    slope = jax.grad(lambda x: fp.fidelity(task(x), "ua", copies=6, inputs=1))(0.0)
    assert slope == pytest.approx(central_difference(held, 1e-6, 1e-6), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("encoder", lambda point: 1.001 * point, "not a channel"),
        ("turn", lambda point: 1.001 * point, "not a channel"),
        ("factor", lambda point: point[1:], "finite entries"),
        ("syndromes", lambda point: point[1:], "each level"),
        ("checks", lambda point: np.array([-1]), "not Pauli strings"),
    ],
)
def test_points_that_are_no_code_are_refused(name, change, message):
    result = search(damped(0.1), 6)
    points = result.certificate.points | {name: change(result.certificate.points[name])}
    certificate = dataclasses.replace(result.certificate, points=points)
    with pytest.raises(fp.InputError, match=message):
        recheck(result.task.setup(None), result.settings, certificate, 1.0)


@pytest.mark.parametrize(
    ("states", "protocol", "options", "message"),
    [
        ("haar:x", "ua", {}, "whole number"),
        ("haar:1", "ua", {}, "haar:K"),
        ("haar:4", "postp", {}, "without an encoder"),
        ("haar:4", "postp", {"encoder": known.LEUNG}, "haar:2"),
        ("haar", "postp", {"start": known.LEUNG}, "start applies"),
        ("haar", "ua", {"start": known.LEUNG, "copies": 3}, "fills 4 uses"),
        ("haar", "ea", {"success": 0.5}, "does not apply"),
    ],
)
def test_refusals(states, protocol, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(damped(0.1, states), protocol, **options)
