"""Results at tiny successes and on nearly symmetric states: stored by ef72533, and solved now."""

import copy
import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_sdp.rounding import asymmetry
from tests.records.forging import SAVED, claiming, no_warning, record_of, rewritten, stored
from tests.records.stored_kinds import nearly_alike, nearly_two_bell_states
from tests.support import tensor_power

EDGES, PATH = stored("edges"), SAVED / "ef72533-edges.npz"
COPIES, SUCCESS = 10**6, 1e-4


def looking_for_a_one(targets):
    """The fidelity of a simple protocol on `nearly_alike` states. It gives the first target if a
    copy is |1⟩, and otherwise at times the maximally mixed state."""
    seen = -np.expm1(COPIES * np.log1p(-1e-14)) / len(targets)
    return (seen + (SUCCESS - seen) / 2) / SUCCESS


@pytest.mark.parametrize("name", ["told apart", "unitary", "phase", "repetition"])
def test_bounds_at_a_success_of_1e_14_open_unchanged_where_they_hold(name):
    with no_warning():
        result = fp.load_result(PATH, name)
    assert (result.fidelity, result.upper) == (EDGES[name]["fidelity"], EDGES[name]["upper"])


@pytest.mark.parametrize("name", ["told apart", "unitary", "phase", "repetition"])
@pytest.mark.parametrize("claim", [0.3, 0.9])
def test_other_bounds_at_that_success_are_refused(tmp_path, name, claim):
    with pytest.raises(fp.VerificationError, match="saved as"):
        fp.verify(rewritten({name: claiming(EDGES[name], claim, claim)}, tmp_path))


@pytest.mark.parametrize(
    ("name", "status", "attained"),
    [
        ("two alike", "optimal", looking_for_a_one(np.eye(2))),
        ("four alike", "best found", looking_for_a_one(fp.bb84())),
        ("two Bell states", "best found", EDGES["two Bell states"]["fidelity"]),
        ("rains", "optimal", EDGES["rains"]["fidelity"]),
        ("spin, loose", "optimal", EDGES["spin, loose"]["fidelity"]),
    ],
)
def test_bounds_that_lack_a_charge_open_widened_and_save_again(tmp_path, name, status, attained):
    with pytest.warns(UserWarning, match="widened"):
        result = fp.load_result(PATH, name)
    assert result.upper > max(EDGES[name]["upper"], attained) and result.status == status
    fp.save_result(result, tmp_path / "again.npz")
    with no_warning():
        assert fp.load_result(tmp_path / "again.npz").summary() == result.summary()


def test_the_command_says_which_bounds_it_widened(capsys):
    assert main(["verify", str(PATH), "--json"]) == 0
    printed = capsys.readouterr()
    results = json.loads(printed.out)["results"]
    assert list(results) == list(EDGES) and "(four alike) are widened" in printed.err
    assert results["four alike"]["widened"] and "widened" not in results["unitary"]
    assert "upper" not in results["unitary"]["independent"] + results["phase"]["independent"]


def test_a_proof_that_lacks_a_charge_is_widened_too(tmp_path, monkeypatch):
    record = copy.deepcopy(stored("proofs")["may fail"])
    monkeypatch.setattr("fapure_sdp.records.widening._MOST_CHARGED", 1e-6)
    monkeypatch.setattr("fapure_sdp.rounding.EPSILON", 1e-10)
    with pytest.warns(UserWarning, match="family_upper"):
        result = fp.load_result(rewritten({"result": record}, tmp_path))
    assert 1e-10 < result.family_upper - record["proof"]["family_upper"] < 1e-6


@pytest.mark.parametrize("targets", [np.eye(2), fp.bb84()], ids=["two", "four"])
def test_states_that_differ_by_1e_14_are_told_apart(tmp_path, targets):
    result = fp.solve(nearly_alike(targets, 1e-14), "postp", copies=COPIES, success=SUCCESS)
    attained = looking_for_a_one(targets)
    assert attained > 0.5 + 1e-5 and result.status == "optimal"
    assert attained <= result.upper <= attained + 2e-8
    with no_warning():
        fp.verify(rewritten({"result": record_of(result, tmp_path)}, tmp_path))


def test_a_third_bell_state_of_tiny_weight_is_charged():
    options = {"copies": 10**4, "success": SUCCESS}
    exact = fp.solve(nearly_two_bell_states(0.0), "postp", **options)
    with pytest.raises(fp.SolveError) as caught:
        fp.solve(nearly_two_bell_states(5e-15), "postp", **options)
    # Any of the copies may be that state, which is a share of the success.
    lost = options["copies"] * 5e-15 / SUCCESS
    assert (
        exact.gap == 0 and exact.fidelity - 10 * lost < caught.value.lower < exact.fidelity - lost
    )


def measured_pair(populations, coherence=0.0, corner=0.0):
    """An X-shaped pair, with one more entry between |00⟩ and |01⟩."""
    state = np.diag(np.array(populations, complex))
    state[0, 3] = state[3, 0] = coherence
    state[0, 1] = state[1, 0] = corner
    return fp.DistributedTask.from_measured([[2**-0.5, 0, 0, 2**-0.5]], [state])


@pytest.mark.parametrize(
    ("program", "populations"),
    [("rains", [0.55, 0.05, 0, 0.4]), ("bell-diagonal", [0.45, 0.05, 0.05, 0.45])],
)
def test_an_entry_that_a_reduction_ignores_widens_the_bound(tmp_path, program, populations):
    options = {"copies": 2, "success": 1e-5, "tol": 1e-6}
    plain, off = (
        fp.solve(measured_pair(populations, 0.38, corner), "postp", **options)
        for corner in (0.0, 9e-15)
    )
    assert off.certificate.layout == plain.certificate.layout
    assert off.certificate.layout["program"] == program
    assert 9e-15 / 1e-5 < off.upper - plain.upper < 1e-7
    with no_warning():
        verified = fp.verify(rewritten({"result": record_of(off, tmp_path)}, tmp_path))["result"]
    assert verified.upper == pytest.approx(off.upper, abs=1e-10)


@pytest.mark.parametrize("noise", [fp.depolarizing(error=0.3), fp.amplitude_damping(error=0.3)])
def test_a_channel_that_is_nearly_covariant_is_charged(noise):
    choi = np.array(noise.choi())
    choi[0, 1] = choi[1, 0] = 9e-15
    options = {"copies": 20, "success": 1e-7, "tol": 1e-4}
    plain, off = (
        fp.solve(fp.GlobalTask("haar", channel), "postp", **options)
        for channel in (noise, fp.Channel.from_choi(choi))
    )
    assert off.certificate.layout == plain.certificate.layout
    assert min(off.upper - plain.upper, plain.fidelity - off.fidelity) > 9e-15 / 1e-7


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("copies", [1, 5])
def test_the_asymmetry_bounds_the_trace_distance_of_the_copies(rank, copies):
    rng = np.random.default_rng(rank)
    factors = rng.standard_normal((2, 3, 3)) + 1j * rng.standard_normal((2, 3, 3))
    factors[0, :, rank:] = 0
    state, other = (f @ f.conj().T / np.linalg.norm(f) ** 2 for f in factors)
    near = (1 - 1e-6) * state + 1e-6 * other
    difference = tensor_power(state, copies) - tensor_power(near, copies)
    distance = abs(np.linalg.eigvalsh(difference)).sum() / 2
    assert distance <= asymmetry(state, near, copies) <= 5 * distance
