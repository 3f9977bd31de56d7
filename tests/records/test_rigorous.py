"""The rigorous check: it holds exact optima, and proves nothing that is false."""

import functools
import json
import math
import sys
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.io.document import read_document
from fapure_sdp.physics.channels import KINDS
from fapure_sdp.records import verify as verifying
from fapure_sdp.records.effort import QUICK
from fapure_sdp.records.rigorous import balls, prove, qubits
from fapure_sdp.records.rigorous.channels import saved_channel
from fapure_sdp.records.rigorous.enclosure import Enclosure, proven_count
from tests.records import own_problems
from tests.records.forging import SAVED, claiming, record_of, rewritten, stored
from tests.support import random_task

BOTH = "fidelity", "upper"
HALF, CLEAN = fp.depolarizing(survival=0.5), fp.depolarizing(error=0)
FLIP, PAULI = fp.bit_flip(error=0.2), fp.pauli_channel(x=0.05, y=0.1, z=0.15)


def checked(record):
    return verifying.verify_record(record, QUICK, rigorous=True)


def rigorously(result, folder):
    fp.save_result(result, folder / "result.npz")
    return fp.verify(folder / "result.npz", rigorous=True)["result"]


def majority(weight, copies):
    """The chance that most of an odd number of copies have no flip."""
    flips = range(copies // 2 + 1)
    return sum(math.comb(copies, k) * (1 - weight) ** k * weight ** (copies - k) for k in flips)


BITS = fp.GlobalTask([[1, 0], [0, 1]], fp.bit_flip(survival=0.75))
DAMPED_BITS = fp.GlobalTask([[1, 0], [0, 1]], fp.amplitude_damping(survival=0.25))
FLIPPED = fp.DistributedTask(fp.bit_flip(survival=0.75), CLEAN)
WERNER = fp.DistributedTask(HALF, CLEAN)
MISSED = Fraction(3, 4) ** 6
# The task, the options, and the exact optimum.
CLOSED_FORMS = {
    "vote": (BITS, {"copies": 11}, majority(Fraction(3, 4), 11)),
    "unanimous": (BITS, {"copies": 3, "success": 0.25}, Fraction(27, 28)),
    "any excitation": (DAMPED_BITS, {"copies": 6}, 1 - MISSED / 2),
    "worst bit": (DAMPED_BITS, {"copies": 6, "objective": "worst"}, 1 / (1 + MISSED)),
    # The symmetric subspace has the chance 13/16, and the fidelity (F + F²) / (1 + Tr ρ²).
    "swap test": (fp.GlobalTask("haar", HALF), {"copies": 2, "success": 0.5}, Fraction(21, 26)),
    "repetition": (FLIPPED, {"copies": 21}, majority(Fraction(3, 4), 21)),
    "one Werner pair": (WERNER, {"copies": 1}, Fraction(5, 8)),
    # PPT maps reach the repetition code's bound, F² over F² + (1 − F)².
    "two Werner pairs": (WERNER, {"copies": 2, "success": 0.5}, Fraction(25, 34)),
}


@functools.cache
def closed_form(name):
    task, options, optimum = CLOSED_FORMS[name]
    return fp.solve(task, "postp", tol=1e-9, **options), optimum


def some_slow(names, quick):
    return [pytest.param(n, marks=[] if n in quick else pytest.mark.slow) for n in names]


@pytest.mark.parametrize("name", some_slow(CLOSED_FORMS, ("vote", "swap test", "repetition")))
def test_the_enclosure_holds_the_exact_optimum(name, tmp_path):
    result, optimum = closed_form(name)
    found = rigorously(result, tmp_path)
    assert found.rigorous == BOTH and not found.unproven
    assert Fraction(found.enclosure.lower) <= optimum <= Fraction(found.enclosure.upper)
    assert np.allclose(found.enclosure, (result.fidelity, result.upper), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", some_slow(CLOSED_FORMS, ("vote",)))
@pytest.mark.parametrize("side", [0, 1])
def test_a_bound_just_past_the_optimum_is_never_proven(name, side, tmp_path, monkeypatch):
    """The floating-point checks are made to agree with it, as a fault in them would."""
    result, optimum = closed_form(name)
    moved = float(optimum) + (1e-9, -1e-9)[side]
    record = claiming(record_of(result, tmp_path), moved, moved)
    monkeypatch.setattr(verifying, "recheck", lambda *_: (moved, moved))
    monkeypatch.setattr(verifying, "independent_bounds", lambda *_: ())
    path = rewritten({"result": record}, tmp_path)
    assert fp.verify(path)["result"].rigorous == ()
    try:
        found = fp.verify(path, rigorous=True)["result"]
    except fp.VerificationError as error:
        assert f"{('fidelity', 'upper bound')[side]} {moved:.12g} is false" in str(error)
    else:
        assert found.rigorous == (BOTH[1 - side],)


@pytest.mark.parametrize("name", some_slow(["vote", "unanimous", "worst bit"], ("vote",)))
def test_spoiled_proposals_only_widen_the_enclosure(name, tmp_path, monkeypatch):
    (result, optimum), honest = closed_form(name), qubits._stored

    def spoiled(*arguments):
        for pairs, each in honest(*arguments):
            kraus = 1.01 * each.kraus + 1e-3j
            yield pairs, each._replace(kraus=kraus, dual=each.dual - 1e-3 * np.tri(len(each.dual)))

    monkeypatch.setattr(qubits, "_stored", spoiled)
    monkeypatch.setattr("fapure_sdp.records.rigorous.choi.feasible_dual", lambda _, y, __: 0.9 * y)
    found = rigorously(result, tmp_path)
    assert found.rigorous == () and "short of it" in found.unproven["upper"]
    assert found.enclosure.lower <= optimum <= found.enclosure.upper


def _old_records():
    files = {"0.1": read_document(SAVED / "version1.npz")[0], "ef72533": stored("programs")}
    return {f"{release} {k}": r for release, each in files.items() for k, r in each.items()}


OLD = _old_records()
OUT_OF_REACH = "spin, few used"
QUICK_OLD = "0.1 probabilistic", "0.1 bell-diagonal", "0.1 ns", "ef72533 locc, filter"


@pytest.mark.parametrize("name", some_slow(OLD, QUICK_OLD))
def test_results_of_the_earlier_releases(name):
    found = checked(OLD[name])
    if name.endswith(OUT_OF_REACH):
        assert "fidelity" not in found.rigorous and found.unproven["fidelity"]
        assert found.enclosure.lower == 0
        return
    # Each end is a true bound, so it is also inside the other end of the floating-point interval.
    assert found.rigorous == BOTH
    assert found.enclosure.lower <= found.upper + 1e-12
    assert found.enclosure.upper >= found.fidelity - 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "plain-postp-objective-copies-success",
        "joint-postp-objective-encoder",
        "mixed-prep",
        "uncertain-none-objective",
        "unlike haar-prep",
        "joint pairs-postp-pre",
        "joint pairs-recurrence",
        "uncertain pairs-epl-objective",
        "uncertain pairs-postp-objective-success",
        "qutrits-postp-success",
    ],
)
def test_other_forms_of_problem(name, tmp_path):
    result = own_problems.solved(name)
    found = rigorously(result, tmp_path)
    assert found.rigorous == BOTH
    assert np.allclose(found.enclosure, (result.fidelity, result.upper), rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "options"),
    [
        (random_task(1, states=3), {"copies": 30}),
        (random_task(1, states=3), {"copies": 12, "objective": "worst"}),
        (fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.3)), {"copies": 30}),
        (fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(error=0.01)), {"copies": 30}),
        (fp.GlobalTask("haar", fp.amplitude_damping(error=0.4)), {"copies": 11, "success": 1e-3}),
        (random_task(1, states=3), {"copies": 10, "outputs": 3}),
        (random_task(1, states=5), {"copies": 1, "objective": "worst", "success": 0.5}),
        (fp.GlobalTask(fp.bb84(), fp.per_copy([HALF, own_problems.A] * 4)), {}),
        (fp.DistributedTask(fp.per_copy([HALF, FLIP, HALF, PAULI]), CLEAN), {"success": 0.5}),
        (WERNER, {"copies": 100}),
        (WERNER, {"copies": 40, "success": 0.3, "ppt_failure": True}),
    ],
)
def test_real_sizes(task, options, tmp_path):
    result = fp.solve(task, "postp", **options)
    found = checked(record_of(result, tmp_path))
    assert found.rigorous == BOTH
    assert np.allclose(found.enclosure, (result.fidelity, result.upper), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_floors_with_no_interior_are_left_off_with_a_reason(tmp_path):
    found = rigorously(own_problems.solved("perfect-postp-no_harm-copies"), tmp_path)
    assert "fidelity" not in found.rigorous and "floor" in found.unproven["fidelity"]
    assert found.enclosure.lower == 0


@pytest.mark.slow
def test_a_named_circuit_is_proven_with_perfect_gates_only(tmp_path):
    found = rigorously(fp.solve(WERNER, "bbpssw", copies=2), tmp_path)
    # F² + e² over F² + 2 F e + 5 e², for F = 5/8 and e = 1/8.
    assert found.rigorous == BOTH
    assert found.enclosure.lower <= Fraction(13, 20) <= found.enclosure.upper
    faulty = fp.solve(WERNER, "dejmps", hardware=fp.Hardware(gate_error=0.01))
    found = rigorously(faulty, tmp_path)
    assert found.rigorous == () and "hardware" in found.unproven["fidelity"]


def test_too_large_a_result_is_left_off_with_a_reason(monkeypatch):
    monkeypatch.setattr(prove, "_MOST_PRODUCTS", 10)
    found = checked(OLD["0.1 probabilistic"])
    assert found.rigorous == () and found.enclosure == (0, 1)
    assert "too many states" in found.unproven["upper"]


def test_the_command_prints_the_enclosures_and_the_crossover(capsys):
    path = str(SAVED / "ef72533-crossover.npz")
    main(["verify", path, "--rigorous", "--json", "--quiet"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["rigorous_range"] == [6, 6] and "stored" in printed["assumes"]
    assert all(each["rigorous"] == list(BOTH) for each in printed["results"].values())
    main(["verify", path, "--rigorous", "--quiet"])
    text = capsys.readouterr().out
    assert str(Enclosure(*printed["results"]["below"]["enclosure"])) in text
    assert printed["assumes"] in text and "pre-processing: 6 copies" in text


def test_overlapping_enclosures_prove_no_crossover():
    sides = {"assisted": Enclosure(0.8, 0.81), "below": Enclosure(0.7, 0.8)}
    sides["above"] = Enclosure(0.805, 0.9)
    assert proven_count(sides, {"below": 4, "above": 5}) == (1, None)


def test_without_flint_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(fp.InputError, match="pip install python-flint"):
        fp.verify(SAVED / "version1.npz", rigorous=True)


def test_rounding_is_outwards():
    assert str(Enclosure(2 / 3, 5 / 6)) == "[0.666666666666, 0.833333333334]"
    with ctx.workprec(balls.BITS):
        assert Fraction(balls.rounded_down(arb(1) / 10)) < Fraction(1, 10) < Fraction(0.1)
        # Its least eigenvalue, −2^(−70), is lost in floating point.
        matrix = balls.shifted(balls.exact(np.ones((2, 2))), -(arb(2) ** -70))
        assert -1e-14 < balls.least_eigenvalue(matrix) <= -(arb(2) ** -70)


PARAMETERS = {
    "choi": (2, KINDS["pauli"].choi(np.array([0.1, 0.0, 0.2]), 2)),
    "depolarizing": (3, -0.1),
    "pauli": (2, [0.1, 0.2, 0.3]),
    "relaxation": (2, [0.3, 0.1, math.sqrt(0.7 * 0.9)]),
    "photon-loss": (4, 0.3),
    "unitary": (3, np.arange(8) / 5),
    "channel": (2, np.random.default_rng(0).normal(size=(2, 4, 4))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_channel_has_an_exact_form(kind):
    dim, parameters = PARAMETERS.get(kind, (2, 0.3))
    saved = {"kind": kind, "dims": [dim, dim], "parameters": np.asarray(parameters)}
    with ctx.workprec(balls.BITS):
        choi, drift = saved_channel(saved)
        marginal = choi.reshape((dim,) * 4).trace(axis1=1, axis2=3)
        assert balls.norm(balls.shifted(marginal, arb(-1))) < 1e-30 and drift < 1e-11
    assert np.allclose(balls.floats(choi), KINDS[kind].choi(saved["parameters"], dim), 0, 1e-13)


def test_a_huge_range_is_refused_at_once(tmp_path):
    with pytest.raises(fp.InputError, match="takes a Result"):
        fp.save_result(range(10**10), tmp_path / "result.npz")
