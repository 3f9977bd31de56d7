"""The reach of the independent checks, their margin, and their pieces against full matrices."""

import functools
import itertools

import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.errors import InputError
from fapure_sdp.families.enclosing import Enclosed
from fapure_sdp.families.recovery.program import OnBlocks
from fapure_sdp.records import family_proof
from fapure_sdp.records.effort import Effort
from fapure_sdp.records.rederived.spins import spin_levels
from fapure_sdp.records.rederived.strings import Space, Strings
from fapure_sdp.records.solved import Solved
from fapure_sdp.records.verify import verify_record
from tests.families.distillation.pairs import bell_mixture, damped, depolarised
from tests.records.forging import bounds_of, claiming, record_of, rewritten, stored
from tests.support import noisy_states, random_task

BOTH = ("fidelity", "upper")
slow = pytest.mark.slow
DAMPING, WHITE = fp.amplitude_damping(survival=0.7), fp.depolarizing(error=0.2)
COMPLEX, TURN = random_task(1), fp.Unitary([0.3, 0.2, 0.1])
CLOSE = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.05))
SQUARE = fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.9))
UNLIKE = fp.GlobalTask(COMPLEX.states, fp.per_copy([DAMPING] * 9 + [COMPLEX.noise]))
PAULIS = fp.per_copy([fp.pauli_channel(x=0.01 * k, y=0.03, z=0.1) for k in range(1, 6)])
PPT_FAILURE = {"success": 0.4, "ppt_failure": True}


def unlike_pairs(*channels):
    return fp.DistributedTask(*[fp.per_copy(list(channels))] * 2)


def large(*arguments):
    return pytest.param(*arguments, marks=slow)


def test_spin_sectors_hold_the_spectrum_of_the_tensor_power():
    states = np.asarray(noisy_states(COMPLEX))[:2]
    powers = [functools.reduce(np.kron, [state] * 5) for state in states]
    overlap = 0.0
    for pairs, ways in enumerate([1, 4, 5]):
        weights, vectors = spin_levels(states, 5, pairs)
        first, second = vectors * weights[:, None] @ vectors.conj().mT
        overlap += np.trace(first @ second @ first) / ways**2
    assert overlap == pytest.approx(np.trace(powers[0] @ powers[1] @ powers[0]), rel=1e-12)


@pytest.mark.parametrize("kind", ["units", "projectors"])
def test_strings_have_the_spectra_of_the_full_matrices(kind):
    entangled = np.outer(np.eye(2), np.eye(2)) / 2
    letters = np.array([entangled, np.eye(4) - entangled])
    if kind == "units":
        letters = np.eye(16)[[0, 3, 12, 15, 5, 10]].reshape(-1, 4, 4)
    words = list(itertools.combinations_with_replacement(range(len(letters)), 3))
    types = np.array([np.bincount(word, minlength=len(letters)) for word in words])
    values = np.random.default_rng(0).standard_normal(len(words))
    full = sum(
        values[words.index(tuple(sorted(string)))] * functools.reduce(np.kron, letters[[*string]])
        for string in itertools.product(range(len(letters)), repeat=3)
    )
    flipped = full.reshape([2] * 12).transpose(0, 7, 2, 9, 4, 11, 6, 1, 8, 3, 10, 5)
    space = Space([Strings(letters, types, (2, 2))])
    for side, matrix in enumerate([full, flipped.reshape(64, 64)]):
        eigenvalues, counts = space.spectrum(space.both_sides(values)[side], bool(side))
        expected = np.linalg.eigvalsh(matrix + matrix.T) / 2
        assert np.sort(np.repeat(eigenvalues, counts.round().astype(int))) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("task", "options"),
    [
        (COMPLEX, {"copies": 14, "success": 0.3}),
        (COMPLEX, {"copies": 20, "tol": 1e-3}),
        (COMPLEX, {"copies": 12, "outputs": 2}),
        (COMPLEX, {"copies": 22, "objective": "worst"}),
        (fp.GlobalTask(np.eye(2), DAMPING), {"copies": 10_000, "success": 0.5}),
        (SQUARE, {"copies": 12, "success": 0.2}),
        (fp.GlobalTask("haar", DAMPING), {"copies": 40, "success": 0.01, "pre": TURN}),
        (fp.GlobalTask("haar", COMPLEX.noise), {"copies": 12}),
        (bell_mixture(0.51, 0.49, 0, 0), {"copies": 1001, "success": 0.2}),
        large(CLOSE, {"copies": 200}),
        large(CLOSE, {"copies": 200, "success": 0.1}),
        large(SQUARE, {"copies": 200}),
        large(fp.GlobalTask("haar", DAMPING), {"copies": 200}),
        large(fp.GlobalTask("haar", WHITE), {"copies": 200, "success": 0.1}),
        large(fp.GlobalTask("haar", COMPLEX.noise), {"copies": 26, "success": 0.5}),
        large(UNLIKE, {"copies": 10, "success": 0.5, "no_harm": True}),
        large(damped(0.5, 0.7), {"copies": 5} | PPT_FAILURE),
        large(depolarised(0.8), {"copies": 100}),
        large(depolarised(0.8), {"copies": 30} | PPT_FAILURE),
        large(depolarised(0.8), {"copies": 30, "success": 0.3, "tol": 1e-5}),
        large(bell_mixture(0.6, 0.2, 0.15, 0.05), {"copies": 7, "success": 0.4}),
        large(bell_mixture(0.6, 0.2, 0.1, 0.1), {"copies": 21}),
        large(bell_mixture(0.3, 0.3, 0.3, 0.1), {"copies": 8}),
        large(unlike_pairs(*[WHITE] * 3, DAMPING, DAMPING), {"copies": 5} | PPT_FAILURE),
        large(
            unlike_pairs(*[fp.depolarizing(error=0.3)] * 26, WHITE), {"copies": 27} | PPT_FAILURE
        ),
        large(fp.DistributedTask(PAULIS, WHITE), {"copies": 5} | PPT_FAILURE),
        large(
            fp.DistributedTask(fp.any_of([WHITE, DAMPING]), DAMPING),
            {"copies": 5, "objective": "worst", "success": 0.5},
        ),
    ],
)
def test_both_bounds_are_confirmed_past_the_full_matrices(task, options, tmp_path):
    record = record_of(fp.solve(task, "postp", **options), tmp_path)
    assert verify_record(record).independent == BOTH


@slow
@pytest.mark.parametrize(
    ("task", "protocol", "options"),
    [
        (COMPLEX, "ppt-ns", {"objective": "worst"}),
        (fp.GlobalTask("haar", COMPLEX.noise), "ua", {"copies": 2, "inputs": 1}),
        (fp.GlobalTask("haar", DAMPING), "ua", {"copies": 2, "inputs": 1, "level": 2}),
        (damped(0.5, 0.7), "locc", {"copies": 2, "level": 2}),
        (damped(0.5, 0.7), "locc", {"level": 2, "success": 0.5, "pre": (TURN, None)}),
    ],
)
def test_the_full_matrices_confirm_a_relaxation(task, protocol, options, tmp_path):
    starts = {} if protocol == "ppt-ns" else {"starts": 1}
    result = fp.solve(task, protocol, **options, **starts)
    record = record_of(result, tmp_path)
    assert result.upper < 1 and verify_record(record).independent == BOTH
    if "level" in options:
        # Without level 1, which may be as tight, the check must take level 2.
        del record["certificate"]["layout"]["form"]
        solved = verify_record(claiming(record, *bounds_of(record)))
        assert solved.upper < 1 and solved.independent == BOTH


def test_files_of_the_earlier_release_get_the_new_checks():
    programs, proofs = stored("programs"), stored("proofs")
    for name in (
        "spin, may fail",
        "isotropic, rebased",
        "ppt, inputs",
        "superchannels",
        "ea",
        "locc",
    ):
        assert verify_record(programs[name]).independent == BOTH
    for name in ("may fail", "circuit", "conic", "enclosed"):
        assert "corners" in verify_record(proofs[name]).independent


def test_a_wrong_bound_of_an_enclosing_class_is_caught(monkeypatch):
    true, record = Enclosed.upper, stored("programs")["locc, clifford"]
    monkeypatch.setattr(Enclosed, "upper", lambda *arguments: true(*arguments) - 1e-6)
    record = claiming(record, record["fidelity"], record["upper"] - 1e-6)
    verify_record(record, Effort(False))
    with pytest.raises(InputError, match="dual point proves only"):
        verify_record(record)


@pytest.mark.parametrize("name", ["boxes", "circuit"])
def test_a_wrong_corner_is_caught(name, monkeypatch):
    true, record = family_proof.corner_of, stored("proofs")[name]

    def lowered(*arguments):
        corner = true(*arguments)
        # The corners that bound the family closely are left alone.
        return corner._replace(upper=corner.upper - 1e-5 * (corner.upper < record["upper"] - 1e-3))

    monkeypatch.setattr(family_proof, "corner_of", lowered)
    verify_record(record, Effort(False))
    with pytest.raises(InputError, match="A corner of its proof is wrong"):
        verify_record(record)


@pytest.mark.parametrize("copies", [3, 12])
def test_the_margin_is_not_the_files_own_tol(copies, monkeypatch, tmp_path):
    record = record_of(fp.solve(CLOSE, "postp", copies=copies, tol=1e-10), tmp_path)
    true, shifts = OnBlocks.bounds, np.array([1e-2, 5e-9])
    monkeypatch.setattr(OnBlocks, "bounds", lambda *arguments: tuple(true(*arguments) - shifts))
    loose = claiming(record, *([record["fidelity"], record["upper"]] - shifts).tolist())
    loose["settings"]["tol"] = 0.1
    assert verify_record(loose).independent == ("fidelity",)


def test_loading_leaves_out_the_new_checks_and_verify_counts_their_steps(monkeypatch, tmp_path):
    record, steps = stored("programs")["spin, may fail"], []
    verify_record(record, Effort(True, lambda: steps.append(None)))
    assert len(steps) == len(record["certificate"]["points"]["pairs"])
    monkeypatch.delattr(Solved, "rederived")
    assert fp.load_result(rewritten({"result": record}, tmp_path)).copies == 12
