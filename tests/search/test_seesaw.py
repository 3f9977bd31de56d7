"""Joint encoders at many copies, and codes."""

import dataclasses
import itertools
import json

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.search.seesaw import evaluation
from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.codes.code_search import CodeSearch
from fapure_jax.search.seesaw.race import Effort
from fapure_sdp.families.assisted.links import transfer_matrix
from fapure_sdp.families.assisted.spin_link import SpinLink
from fapure_sdp.records.verify import recheck
from tests.pinned import DAMPING_CODES
from tests.simulation import assert_attained
from tests.support import assert_cptp, central_difference, random_task

QUBIT = fp.GlobalTask("haar", fp.amplitude_damping(error=0.1))


@pytest.fixture
def no_bound(monkeypatch):
    """The enclosing class takes most of the time, and has tests of its own."""
    monkeypatch.setattr(UpperBound, "tighten", lambda self, found: self)


@pytest.fixture(scope="module")
def twelve():
    return symmetric_code(12)


def symmetric_code(uses):
    """Its seed keeps this search apart from those that are remembered with structured codes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CodeSearch, "reaches", lambda *_: False)
        return fp.solve(QUBIT, "ua", copies=uses, inputs=1, seed=12, starts=2)


def entanglement_fidelity(uses):
    return (3 * fp.solve(QUBIT, "ua", copies=uses, inputs=1).fidelity - 1) / 2


@pytest.mark.parametrize("uses", DAMPING_CODES)
def test_known_damping_codes_are_reached(no_bound, uses):
    assert entanglement_fidelity(uses) >= DAMPING_CODES[uses] - 1e-6


@pytest.mark.slow
def test_twenty_uses_do_better_than_twelve(tmp_path):
    assert 1 - entanglement_fidelity(20) < 1 - entanglement_fidelity(12)
    result = fp.solve(QUBIT, "ua", copies=20, inputs=1)
    fp.save_result(result, tmp_path / "code.npz")
    assert fp.verify(tmp_path / "code.npz")["result"].fidelity == pytest.approx(result.fidelity)
    with pytest.raises(fp.LimitError, match="reduced form"):
        result.encoder.choi()


def test_a_result_says_when_it_has_no_bound(twelve):
    assert (twelve.upper, twelve.status) == (1, "best found")
    assert "no bound" in twelve.note
    assert twelve.note in repr(twelve)
    assert twelve.summary()["note"] == twelve.note


@pytest.mark.slow
def test_a_code_is_bounded_by_its_enclosing_class():
    code = fp.solve(QUBIT, "ua", copies=3, inputs=1)
    exact = fp.solve(QUBIT, "ppt-ns", copies=3, inputs=1, tol=1e-6)
    assert code.note is None
    assert code.fidelity < exact.fidelity <= code.upper <= exact.upper + 0.1 * code.gap


def test_a_symmetric_code_attains_its_value_on_seven_qubits(no_bound):
    result = symmetric_code(7)
    assert result.certificate.layout["program"] == "symmetric"
    for channel in (result.encoder, result.decoder):
        assert_cptp(channel.choi(), channel.dims)
    state = np.asarray(result.encoder.choi()).reshape((2,) * 16) / 2
    for qubit in range(1, 8):
        kraus = QUBIT.noise.kraus()
        state = np.einsum("kab,kcd,bd...->ac...", kraus, kraus.conj(), _first(state, qubit))
        state = np.moveaxis(state, (0, 1), (qubit, 8 + qubit))
    decoder = np.asarray(result.decoder.choi()).reshape(128, 2, 128, 2)
    overlap = np.einsum("aibj,iajb->", state.reshape(2, 128, 2, 128), decoder).real / 2
    assert (2 * overlap + 1) / 3 == pytest.approx(result.fidelity, abs=1e-12)


def _first(state, qubit):
    return np.moveaxis(state, (qubit, 8 + qubit), (0, 1))


@pytest.mark.parametrize("protocol", ["ua", "ea", "fca"])
def test_copies_that_do_not_help_are_left_idle(no_bound, protocol):
    """One noiseless use carries the state, so the search stops there."""
    task = fp.GlobalTask(random_task(0).states, fp.Channel([[0, 1j], [1, 0]]))
    result = fp.solve(task, protocol, copies=2, starts=1)
    assert (result.status, result.encoder.dims[0] % 4) == ("optimal", 0)
    assert result.certificate.layout["used"] == 1 or protocol != "ua"
    assert_attained(result)


@pytest.mark.parametrize(
    ("dim", "most"), [(2, 3), *(pytest.param(*n, marks=pytest.mark.slow) for n in [(2, 8), (3, 3)])]
)
@pytest.mark.slow
def test_more_copies_and_a_joint_encoder_never_lose(no_bound, dim, most):
    task, counts = random_task(3, states=5, dim=dim), range(most, 0, -1)
    results = []
    for copies in counts:
        if copies == most - 1:
            # The order must hold between separate runs, too.
            evaluation._ladder.cache_clear()
        results.append(fp.solve(task, "ua", copies=copies))
    assert all(a.fidelity >= b.fidelity for a, b in itertools.pairwise(results))
    local = fp.optimize(task, "postp", copies=most, pre=fp.Unitary(dim=dim))
    assert results[0].fidelity >= max(local.fidelity, fp.solve(task, "prep", copies=most).fidelity)
    assert_attained(results[-2])


@pytest.mark.slow
def test_the_local_start_reaches_the_best_local_unitary():
    task = random_task(3, states=5)
    best = fp.optimize(task, "postp", copies=3, pre=fp.Unitary())
    link = SpinLink(transfer_matrix(np.asarray(task.noise.choi()), 2), 3)
    found = Arena(task.setup(None), Effort(8, 0, 1e-10, thorough=True), link, 3, 3).best_local()
    assert found.value == pytest.approx(best.fidelity, abs=1e-7)


@pytest.mark.slow
def test_the_gradient_of_a_code_on_several_uses(no_bound):
    def value(error):
        task = fp.GlobalTask("haar", fp.amplitude_damping(error=error))
        return fp.fidelity(task, "ua", copies=4, inputs=1)

    assert jax.grad(value)(0.1) == pytest.approx(central_difference(value, 0.1, 1e-3), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("encoder", lambda point: 1.001 * point, "not a channel"),
        ("encoder", lambda point: np.roll(point, 4, axis=-1), "padding"),
        ("decoder", lambda point: point[:-1], "wrong shape"),
        ("basis", lambda point: 2 * point, "not orthonormal"),
    ],
)
def test_points_that_are_no_protocol_are_refused(name, change, message, twelve):
    points = twelve.certificate.points | {name: change(twelve.certificate.points[name])}
    certificate = dataclasses.replace(twelve.certificate, points=points)
    with pytest.raises(fp.InputError, match=message):
        recheck(QUBIT.setup(None), twelve.settings, certificate, 1.0)


def test_a_time_limit_gives_the_best_so_far_and_spoils_no_later_search(no_bound):
    task = random_task(5)
    hurried = fp.solve(task, "ua", copies=2, time_limit=1e-9)
    assert_attained(hurried)
    assert hurried.fidelity < fp.solve(task, "ua", copies=2).fidelity - 1e-4


def test_the_crossover_of_a_joint_encoder(tmp_path, capsys):
    task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.5))
    found = fp.crossover(task, protocol="ua", copies=2)
    assert (found.status, found.assisted.protocol) == ("certified", "ua")
    assert found.below.upper < found.assisted.fidelity < found.above.fidelity < found.assisted.upper
    flags = "--states bb84 --noise amplitude-damping:survival=0.5 --protocol ua --copies 2 --json"
    assert main(["crossover", *flags.split(), "--save", str(tmp_path / "found.npz")]) == 0
    assert json.loads(capsys.readouterr().out)["copies"] == found.copies
    assert fp.verify(tmp_path / "found.npz")["assisted"].protocol == "ua"


def test_a_study_sweeps_the_inputs():
    study = fp.sweep(QUBIT, "prep", over={"inputs": [1, 3]}, baseline="no-pre", progress=False)
    expected = [fp.solve(QUBIT, "prep", copies=copies).fidelity for copies in (1, 3)]
    assert study.fidelity.values == pytest.approx(expected, abs=1e-8)
    assert study.baseline.values == pytest.approx(expected, abs=1e-8)
    with pytest.raises(fp.InputError, match="inputs"):
        fp.sweep(QUBIT, "prep", over={"inputs": [1, 0]})


def test_a_protocol_may_not_use_more_copies_than_are_claimed(twelve):
    fewer = dataclasses.replace(twelve.settings, copies=11)
    with pytest.raises(fp.InputError, match="more copies"):
        recheck(QUBIT.setup(None), fewer, twelve.certificate, 1.0)


@pytest.mark.parametrize(
    ("task", "protocol", "options", "message"),
    [
        (QUBIT, "ua", {"copies": 500, "inputs": 1}, "would fit"),
        (QUBIT, "ea", {"copies": 9}, "At most 8 copies"),
        (random_task(0, dim=3), "ua", {"copies": 6}, "At most 5 copies"),
        (QUBIT, "ua", {"inputs": 0}, "inputs"),
        (QUBIT, "postp", {"inputs": 1}, "does not apply"),
    ],
)
def test_refusals(task, protocol, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(task, protocol, **options)
