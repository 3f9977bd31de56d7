"""The unreduced check and the format version, on every form of problem."""

import dataclasses
import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families import catalogue
from fapure_sdp.families.interface import as_chance
from fapure_sdp.physics import setup as setups
from fapure_sdp.physics import unlike_copies
from fapure_sdp.physics.dual import Prices
from fapure_sdp.records import verify as record_check
from fapure_sdp.records.claims import claim_of
from fapure_sdp.records.fields import certificate_of, settings_of
from fapure_sdp.records.task import setup_of
from fapure_sdp.records.unreduced.bound import dual_bound
from fapure_sdp.records.versions import version_of
from tests.records.forging import record_of, rewritten, stored
from tests.records.own_problems import MARKED, NAMED, TASKS, solved


def verified(result, folder):
    fp.save_result(result, folder / "result.json")
    return fp.verify(folder / "result.json")["result"]


@pytest.mark.parametrize("name", MARKED)
def test_the_full_matrices_confirm_it_and_it_needs_version_2(tmp_path, name):
    # On the face that a floor of 1 leaves, there is no dual point of the whole class.
    has_dual = NAMED[name][1] not in (
        "none",
        "dejmps",
        "epl",
        "recurrence",
    ) and not name.startswith("perfect")
    expected = ("fidelity", "upper") if has_dual else ("fidelity",)
    assert verified(solved(name), tmp_path).independent == expected
    assert json.loads((tmp_path / "result.json").read_text())["version"] == 2


@pytest.mark.parametrize("kind", ["programs", "comparison", "crossover"])
def test_what_the_earlier_release_reads_keeps_version_1(kind):
    assert version_of(stored(kind).values()) == 1


def test_a_plain_result_is_written_as_version_1(tmp_path):
    verified(fp.solve(TASKS["plain"], "postp", copies=2), tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["version"] == 1


def reversed_copies(original):
    return lambda value, place: original(value, -1 - place)


def lower_floors(original):
    def judged(*arguments):
        instance = original(*arguments)
        return instance._replace(floors=None if instance.floors is None else instance.floors / 2)

    return judged


def on_average(original):
    return lambda *arguments: original(*arguments)._replace(worst=False)


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "fault", "message"),
    [
        ("measured-postp-no_harm", unlike_copies, "on_copy", reversed_copies, "harms"),
        ("joint pairs-postp-pre", unlike_copies, "on_copy", reversed_copies, "attains"),
        ("perfect-postp-no_harm-copies", setups.Setup, "_judged", lower_floors, "harms"),
        ("mixed-postp-objective", setups.Setup, "_judged", on_average, "attains"),
        ("plain-postp-objective-copies-success", setups.Setup, "_judged", on_average, "success"),
    ],
)
def test_a_fault_in_the_instance_is_caught(
    tmp_path, monkeypatch, name, owner, attribute, fault, message
):
    monkeypatch.setattr(owner, attribute, fault(getattr(owner, attribute)))
    wrong = solved.__wrapped__(name)
    with pytest.raises(fp.VerificationError, match=f"On the full matrices.*{message}"):
        verified(wrong, tmp_path)
    monkeypatch.setattr(record_check, "independent_bounds", lambda *arguments: ())
    assert verified(wrong, tmp_path).status == "optimal"


@pytest.mark.parametrize(
    "name", ["plain-postp-objective-copies-success", "plain-postp-no_harm-copies-success"]
)
def test_no_prices_bound_below_the_optimum(tmp_path, name):
    record, rng = record_of(solved(name), tmp_path), np.random.default_rng(0)
    setup, settings, certificate = setup_of(record), settings_of(record), certificate_of(record)
    program = record_check.program_of(setup, settings, certificate, record["success"])
    dual = program.dual(program.instance(setup), certificate.points, as_chance(record["success"]))
    claim = claim_of(setup, settings, record["success"])
    for size in np.repeat([1e-4, 0.1, 10, 1e17], 5):
        moved = np.array(dual.prices) + size * rng.standard_normal(np.shape(dual.prices))
        assert dual_bound(claim, dual._replace(prices=Prices(*moved))) >= record["fidelity"] - 1e-8


def test_a_family_under_another_name_is_checked_and_proven(tmp_path, monkeypatch):
    copy = dataclasses.replace(catalogue.find_protocol("postp", False), name="decode")
    monkeypatch.setattr(catalogue, "PROTOCOLS", (*catalogue.PROTOCOLS, copy))
    monkeypatch.setattr(catalogue, "NAMES", (*catalogue.NAMES, "decode"))
    record = stored("proofs")["boxes"]
    record["settings"]["protocol"] = "decode"
    checked = fp.verify(rewritten({"result": record}, tmp_path))["result"]
    assert (checked.status, checked.independent) == ("proven", ("fidelity", "upper", "corners"))
