"""A file that was altered, and given a new checksum, is refused or has true bounds."""

import contextlib
import copy
import warnings

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.io.document import read_document
from fapure_sdp.records.family_proof import proof_of, recheck_proof
from fapure_sdp.records.fields import settings_of
from fapure_sdp.records.task import setup_of
from fapure_sdp.records.verify import program_of
from fapure_sdp.rounding import uncharged
from tests.records.forging import (
    SAVED,
    bounds_of,
    claiming,
    dual_matrices,
    record_of,
    rewritten,
    stored,
)
from tests.records.own_problems import NAMED, solved
from tests.records.stored_kinds import TWO_STATES

RECORDS = {f"first {name}": r for name, r in read_document(SAVED / "version1.npz")[0].items()}
RECORDS |= stored("programs") | {f"edge {name}": r for name, r in stored("edges").items()}
PROOFS = stored("proofs")
MALFORMED = ArithmeticError, AttributeError, LookupError, TypeError, ValueError
EXPONENTS = [-12, -3, 0, 8, 12, 14, 15, 16, 17, 20, 200]


def alter(points, rng):
    """Rescale, shift or swap some of the arrays, or a part of one."""
    # A given encoder is part of the task: another one has another optimum.
    names = [name for name in points if name != "encoder" or "decoder" in points]
    for _ in range(rng.integers(1, 3) if names else 0):
        name = names[rng.integers(len(names))]
        size = rng.uniform(-10, 10) * 10.0 ** rng.choice(EXPONENTS)
        array, how = points[name], rng.choice(["rescale", "shift", "swap", "identity"])
        part = rng.random(array.shape) < rng.choice([0.1, 1.0])
        if how == "identity" and (matrices := dual_matrices_or_none(points)):
            # In exact arithmetic, this shift leaves the bound as it is.
            matrix = matrices[rng.integers(len(matrices))]
            matrix += size * np.eye(matrix.shape[-1])
        elif how == "swap" or array.dtype.kind not in "fc":
            others = [other for other in names if points[other].shape == array.shape]
            other = others[rng.integers(len(others))]
            points[name], points[other] = np.flip(points[other]).copy(), array
        else:
            with np.errstate(all="ignore"):
                points[name] = np.asarray(array + part * size * (array if how == "rescale" else 1))


def dual_matrices_or_none(points):
    with contextlib.suppress(*MALFORMED):
        return [m for m in dual_matrices(points) if m.dtype.kind in "fc" and m.shape == m.mT.shape]


def verdict(record, folder):
    """What `verify` returns, and then what `load_result` holds; nothing if the file is refused."""
    path = rewritten({"result": record}, folder)
    try:
        with warnings.catch_warnings(action="ignore"):
            return [fp.verify(path)["result"], fp.load_result(path)]
    except fp.FapureError:
        return []


def false_verdicts(honest, folder, rounds):
    """Alter a record again and again, and claim whatever careless arithmetic makes of it."""
    rng, found = np.random.default_rng(0), []
    with warnings.catch_warnings(action="ignore"):
        attained, bound = bounds_of(honest)
        for _ in range(rounds):
            record = copy.deepcopy(honest)
            alter(record["certificate"]["points"], rng)
            try:
                proven = bounds_of(record)
                with uncharged():
                    claim = bounds_of(record)
            except MALFORMED:
                continue
            pairs = [proven]
            if claim[0] > bound + 1e-10 or claim[1] < attained - 1e-10:
                forged = claiming(record, min(claim), claim[1])
                pairs += [(v.fidelity, v.upper) for v in verdict(forged, folder)]
            found += [(f, u) for f, u in pairs if f > bound + 1e-10 or u < attained - 1e-10]
    return found


@pytest.mark.parametrize(
    ("name", "rounds"),
    [
        *((name, 3) for name in [*stored("programs"), "mixed-postp-objective"]),
        *(pytest.param(name, 40, marks=pytest.mark.slow) for name in [*RECORDS, *NAMED]),
    ],
)
def test_altered_points_give_no_false_bound(tmp_path, name, rounds):
    honest = RECORDS[name] if name in RECORDS else record_of(solved(name), tmp_path)
    assert false_verdicts(honest, tmp_path, rounds) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["first haar", "cyclic", "after-encoder"])
def test_those_alterations_do_fool_a_check_that_charges_nothing(tmp_path, name):
    with uncharged():
        assert false_verdicts(RECORDS[name], tmp_path, 100)


def family_upper(record):
    """What a record's proof gives."""
    success = 1.0 if record["settings"]["protocol"] == "dejmps" else record["success"]
    with np.errstate(all="ignore"):
        return recheck_proof(
            proof_of(record), setup_of(record), settings_of(record), success, program_of
        )


@pytest.mark.parametrize("rounds", [2, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PROOFS)
def test_altered_corners_and_boxes_give_no_false_bound(name, rounds):
    rng, honest = np.random.default_rng(0), PROOFS[name]
    assert family_upper(honest) <= honest["proof"]["family_upper"] + 1e-10
    for _ in range(rounds):
        proof = (record := copy.deepcopy(honest))["proof"]
        parts = [stack["certificate"]["points"] for stack in proof["certificates"]]
        for part in [proof["cover"]] if proof["cover"] and rng.random() < 0.3 else parts:
            alter(part, rng)
        with contextlib.suppress(*MALFORMED), warnings.catch_warnings(action="ignore"):
            assert family_upper(record) >= honest["fidelity"] - 1e-10


def test_a_huge_dual_point_does_not_hide_a_better_protocol(tmp_path):
    honest, rng, fooled = RECORDS["first spin"], np.random.default_rng(0), 0
    for size in 10 ** rng.uniform(16, 21, 12):
        points = (record := copy.deepcopy(honest))["certificate"]["points"]
        points["factors"] = rng.standard_normal(points["factors"].shape)
        matrix = dual_matrices(points)[rng.integers(3, 6)]
        matrix += size * np.eye(len(matrix))
        assert bounds_of(record)[1] == pytest.approx(1.0)
        with uncharged():
            lower, upper = bounds_of(record)
        if lower < upper < honest["fidelity"]:
            fooled += 1
            with pytest.raises(fp.VerificationError, match="upper bound is saved as"):
                fp.verify(rewritten({"result": claiming(record, lower, upper)}, tmp_path))
    assert fooled


def test_huge_dual_points_at_the_corners_do_not_hide_a_better_rotation(tmp_path):
    record = record_of(fp.solve(TWO_STATES, "postp", pre=fp.RotationY(0.0)), tmp_path)
    best, proof = PROOFS["boxes"]["fidelity"], copy.deepcopy(PROOFS["boxes"]["proof"])
    for stack in proof["certificates"]:
        points = stack["certificate"]["points"]
        for duals, shapes in zip(points["duals"], points["duals_shapes"], strict=True):
            for matrix in dual_matrices({"duals": duals, "duals_shapes": shapes}):
                matrix[...] = 2.0**66 * np.eye(len(matrix))
    record["proof"] = proof | {"family_upper": record["upper"]}
    assert record["upper"] < best - 0.01
    assert family_upper(record) == pytest.approx(1.0)
    with pytest.raises(fp.VerificationError, match="family_upper is saved as"):
        fp.verify(rewritten({"result": record}, tmp_path))


@pytest.mark.parametrize("multiplier", [-1e20, -1e15, -1e9, 1e20])
def test_a_huge_multiplier_proves_nothing(multiplier):
    chain, pieces = (copy.deepcopy(RECORDS[name]) for name in ("phase", "unitary"))
    for record in chain, pieces:
        record["success"] = 1 - 2.0**-53
        record["certificate"]["points"]["multiplier"] = np.array(multiplier)
    assert bounds_of(chain)[1] >= chain["fidelity"]
    with pytest.raises(fp.InputError, match="multiplier"):
        bounds_of(pieces)


def test_weights_that_underflow_prove_nothing(tmp_path):
    record = record_of(solved("plain-postp-objective-copies"), tmp_path)
    points = record["certificate"]["points"]
    for name in [name for name in points if name.startswith("dual")]:
        points[name] = 0 * points[name]
    points["prices"] = np.full(points["prices"].shape, 5e-324)
    with pytest.raises(fp.InputError, match="weights"):
        bounds_of(record)


def test_a_frame_that_is_not_quite_unitary_does_not_change_the_states(tmp_path):
    states = [np.diag([1 - 2e-6, 2e-6]), np.diag([1 - 4e-6, 4e-6])]
    task = fp.GlobalTask.from_measured(np.eye(2), states)
    record = record_of(fp.solve(task, "postp", copies=10**5), tmp_path)
    record["certificate"]["points"]["frame"] *= 1 - 4e-13
    assert bounds_of(record) == pytest.approx((record["fidelity"], record["upper"]), abs=1e-10)
