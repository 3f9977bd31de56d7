"""`verify` catches faults that the solver and the certificate's own check share."""

import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_sdp.families import interface
from fapure_sdp.families.distillation import twirl
from fapure_sdp.families.recovery import blocks
from fapure_sdp.records import verify as record_check
from tests.families.distillation.pairs import bell_mixture, damped, depolarised
from tests.support import random_kets, random_task

BOTH = ("fidelity", "upper")
slow = pytest.mark.slow


@pytest.fixture
def verified(tmp_path):
    def verify(result):
        fp.save_result(result, tmp_path / "result.npz")
        return fp.verify(tmp_path / "result.npz")["result"]

    return verify


@pytest.fixture
def plant(monkeypatch):
    """Plant a fault. Programs are shared, so none that was built with or without it may linger."""

    def planted(module, name, value):
        monkeypatch.setattr(module, name, value)
        interface._first.cache_clear()

    yield planted
    interface._first.cache_clear()


def assert_only_the_full_matrices_object(result, verified, monkeypatch, message):
    assert result.status == "optimal"
    with pytest.raises(fp.VerificationError, match=f"On the full matrices.*{message}"):
        verified(result)
    monkeypatch.setattr(record_check, "independent_bounds", lambda *arguments: ())
    assert verified(result).status == "optimal"


@pytest.mark.parametrize(("constant", "message"), [(0.6, "not PPT"), (0.4, "proves only")])
def test_a_wrong_ppt_constant_is_caught(constant, message, plant, verified, monkeypatch):
    true = fp.solve(damped(0.5), "postp", copies=2)
    plant(twirl, "ppt_terms", lambda outputs: ((constant, -1.0), (constant, 1.0)))
    wrong = fp.solve(damped(0.5), "postp", copies=2)
    assert (wrong.fidelity - true.fidelity) * (constant - 0.5) > 1e-3
    assert_only_the_full_matrices_object(wrong, verified, monkeypatch, message)


@pytest.mark.parametrize("success", [1.0, 0.5])
def test_wrong_schur_multiplicities_are_caught(success, plant, verified, monkeypatch):
    # Noisy states of full rank keep their blocks whole.
    task = fp.GlobalTask(random_task(0, dim=3).states, fp.depolarizing(survival=0.6, dim=3))
    true = fp.solve(task, "postp", copies=3, success=success)
    plant(blocks, "multiplicity", lambda diagram: 1)
    wrong = fp.solve(task, "postp", copies=3, success=success)
    assert wrong.upper < true.fidelity - 1e-3
    assert_only_the_full_matrices_object(wrong, verified, monkeypatch, "(attains|success is)")


def qutrits_into_a_qubit():
    rng = np.random.default_rng(2)
    noise = fp.Channel(np.linalg.qr(random_kets(rng, 6, 3))[0].reshape(3, 2, 3))
    return fp.GlobalTask(random_kets(rng, 2, 3), noise)


APART = fp.GlobalTask(np.eye(2), fp.amplitude_damping(survival=1 - 1e-4))
MERGED = fp.GlobalTask(fp.bb84(), fp.phase_flip(survival=0.5))
COMPLEX, HAAR = random_task(1), fp.GlobalTask("haar", random_task(5).noise)
TURN = fp.Unitary([0.3, 0.2, 0.1])


@pytest.mark.parametrize(
    ("task", "protocol", "options"),
    [
        (APART, "postp", {"copies": 7}),
        (APART, "postp", {"copies": 7, "success": 0.5}),
        (MERGED, "postp", {"copies": 7, "success": 0.8, "tol": 1e-2}),
        (COMPLEX, "postp", {"copies": 7, "tol": 1e-3}),
        (COMPLEX, "postp", {"copies": 5, "success": 1e-4}),
        (COMPLEX, "prep", {"copies": 4}),
        (HAAR, "prep", {"copies": 3, "pre": TURN}),
        (HAAR, "postp", {"copies": 3, "pre": TURN, "success": 0.3}),
        (qutrits_into_a_qubit(), "postp", {"copies": 7}),
        (bell_mixture(0.4, 0.4, 0.1, 0.1), "postp", {"copies": 2}),
        (bell_mixture(0.4, 0.4, 0.1, 0.1), "postp", {"copies": 2, "success": 0.3}),
        (bell_mixture(0, 0, 1, 0), "postp", {"copies": 2, "success": 0.3}),
        (bell_mixture(0.5, 0, 0.5, 0), "postp", {"copies": 3, "success": 0.6}),
        (bell_mixture(0.3, 0, 0, 0.7), "postp", {"copies": 3, "success": 0.05}),
        (depolarised(0.8), "postp", {"copies": 3, "success": 1e-3, "ppt_failure": True}),
        (damped(0.5), "postp", {"copies": 3, "solver": "scs", "tol": 1e-4}),
        (damped(0.5, 0.7), "postp", {"copies": 2, "success": 0.2, "solver": "scs", "tol": 1e-4}),
        pytest.param(COMPLEX, "postp", {"copies": 9, "success": 0.1}, marks=slow),
        pytest.param(COMPLEX, "prep", {"copies": 5}, marks=slow),
        pytest.param(damped(0.5), "postp", {"copies": 4}, marks=slow),
        pytest.param(damped(0.6, targets="bell-basis"), "postp", {"copies": 3}, marks=slow),
    ],
)
def test_both_bounds_are_confirmed_in_every_corner(task, protocol, options, verified):
    assert verified(fp.solve(task, protocol, **options)).independent == BOTH


def test_verify_says_which_bounds_had_the_check(tmp_path, capsys):
    path = str(tmp_path / "results.npz")
    calls = {"small": ("postp", 2), "kept": ("none", 2), "large": ("prep", 10)}
    fp.save_result({k: fp.solve(COMPLEX, name, copies=n) for k, (name, n) in calls.items()}, path)
    assert main(["verify", path, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["results"]
    assert [each["independent"] for each in printed.values()] == [list(BOTH), ["fidelity"], []]
    assert main(["verify", path]) == 0
    table = capsys.readouterr().out
    assert "was not so checked" in table
    rows = table.splitlines()[2:5]
    assert [row.split("optimal")[1].strip() for row in rows] == [
        "fidelity, upper",
        "fidelity",
        "neither",
    ]
    protocol, copies, fidelity, upper, success, status = fp.verify(path)["small"]
    assert (protocol, copies, success, status) == ("postp", 2, 1, "optimal")
    assert fidelity <= upper
