"""What "locc" must reach, and what it says of it."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import fapure_jax as fp
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.search.local import codes
from fapure_sdp.families.local import bound as ppt_bound
from tests.conformance import tasks
from tests.families.local.simulation import (
    PHI,
    PSI,
    assert_branches_attain,
    measured,
    werner,
    with_product,
)
from tests.support import random_kets

slow = pytest.mark.slow
# The best bilocal Clifford protocols on Werner pairs of fidelity 0.775, from the polynomials of
# Jansen, Goodenough, de Bone, Gijswijt and Elkouss, arXiv:2103.03669: pairs, success, fidelity.
CLIFFORD = [
    (2, 0.745, 0.813758),
    (3, 0.544, 0.865234),
    (4, 0.3865375, 0.936916),
    (5, 0.28759375, 0.97342),
    pytest.param(6, 0.224161468, 0.976724, marks=slow),
    pytest.param(7, 0.170804631, 0.984469, marks=slow),
    pytest.param(8, 0.131796576, 0.988607, marks=slow),
]


@pytest.mark.parametrize(("copies", "success", "fidelity"), CLIFFORD)
def test_werner_pairs_reach_the_best_clifford_protocols(copies, success, fidelity, tmp_path):
    result = fp.solve(werner(0.775), "locc", copies=copies, success=success)
    assert result.fidelity >= fidelity - 1e-6
    assert result.success >= success * (1 - 1e-12)
    assert result.status == "best found"
    bound = fp.solve(result.task, "postp", copies=copies, success=success, ppt_failure=True)
    assert result.upper == pytest.approx(bound.upper, abs=1e-8)
    fp.save_result(result, tmp_path / "found.npz")
    assert fp.load_result(tmp_path / "found.npz").fidelity == result.fidelity
    if copies <= 4:
        assert_branches_attain(result)


@pytest.mark.parametrize(("pairs", "groups"), [(2, 15), (3, 315), (4, 11475)])
def test_the_list_of_codes_is_complete(pairs, groups):
    # The count of the isotropic subspaces of dimension n − 1, in a binary symplectic space of 2n.
    strings = codes.spanned(codes.every_code(pairs)[:, :-2])
    letters = strings[..., None] // 4 ** np.arange(pairs) % 4
    orders = itertools.permutations(4 ** np.arange(pairs))
    assert len({frozenset(group) for order in orders for group in letters @ order}) == groups


@pytest.mark.parametrize(
    ("p", "success"), [(0.7, 0.6), (0.7, 0.2), (0.7, 1e-3), (0.4, 1), (0.2, 0.3), (0.05, 1)]
)
def test_filtering_one_pair_meets_the_bound(p, success):
    result = fp.solve(with_product(p, PSI, 3), "locc", success=success)
    assert result.gap <= 1e-6
    assert_branches_attain(result)


@pytest.mark.parametrize("seed", range(4))
def test_any_one_pair_meets_the_bound_if_it_may_not_fail(seed):
    # Verstraete and Verschelde, PRL 90, 097901: a filter, and a product state if that fails.
    kets = random_kets(np.random.default_rng(seed), 2 + seed % 2, 4)
    result = fp.solve(measured(kets.T @ kets.conj() / len(kets)), "locc")
    assert result.gap <= 1e-6
    assert_branches_attain(result)


def test_a_pure_pair_is_concentrated():
    ket = np.array([np.cos(0.4), 0, 0, 1j * np.sin(0.4)])
    task = measured(np.outer(ket, ket.conj()))
    result = fp.solve(task, "locc", success=2 * np.sin(0.4) ** 2)
    assert result.fidelity == pytest.approx(1, abs=1e-8)
    assert result.status == "optimal"


@pytest.mark.parametrize("p", [0.05, 0.5, 0.9])
def test_two_pairs_meet_the_bound_where_that_is_known(p):
    perfect = fp.solve(with_product(p, PSI, 3), "locc", copies=2, success=p**2 / 2)
    assert (perfect.fidelity, perfect.status) == (pytest.approx(1, abs=1e-9), "optimal")
    # Zhao, Zhao, Wang, Song and Wang, npj Quantum Information 7, 159.
    result = fp.solve(with_product(p, PHI, 0), "locc", copies=2, success=p**2 - p**3 / 2)
    assert result.fidelity == pytest.approx((1 + np.sqrt(2 * p - p**2)) / 2, abs=1e-7)
    assert result.gap <= 1e-6
    assert perfect.alice.two_qubit_gates == 1
    assert result.alice.two_qubit_gates == result.bob.two_qubit_gates == 2


def test_the_shortest_circuit_within_tol_is_taken():
    task, options = werner(0.999), {"copies": 4, "success": 0.99}
    best, short = (fp.solve(task, "locc", tol=tol, **options) for tol in (1e-8, 5e-4))
    assert best.fidelity - 5e-4 <= short.fidelity < best.fidelity
    assert 0 < short.alice.two_qubit_gates < best.alice.two_qubit_gates
    assert fp.solve(task, "locc", tol=2e-3, **options).alice.two_qubit_gates == 0


@pytest.mark.parametrize(
    ("name", "copies", "setting"),
    [
        *((name, 2, tasks.turned_target) for name in ("bbpssw", "recurrence", "epl")),
        *((name, 4, tasks.unequally_damped_pair) for name in ("bbpssw", "recurrence", "epl")),
        *((name, 4, tasks.four_weights) for name in ("bbpssw", "recurrence")),
        ("dejmps", 2, tasks.four_weights),
        ("dejmps", 2, tasks.generic_pair),
        ("dejmps", 2, tasks.real_pair),
    ],
)
def test_it_is_never_below_a_named_protocol(name, copies, setting):
    task, pre = setting(0.0)
    named = fp.solve(task, name, copies=copies, pre=pre)
    options = {"success": named.success, "clifford_only": True}
    found = fp.solve(task, "locc", copies=copies, pre=pre, **options)
    assert found.fidelity >= named.fidelity - 1e-10


def test_a_spare_pair_stands_in_for_a_failed_round():
    task = werner(0.775)
    first, result = fp.solve(task, "recurrence"), fp.solve(task, "locc", copies=3)
    assert result.success == 1
    assert result.fidelity >= first.success * first.fidelity + (1 - first.success) * 0.775 - 1e-10
    assert_branches_attain(result)


def test_success_that_costs_nothing_is_kept():
    result = fp.solve(werner(0.775), "locc", copies=2, success=0.1)
    assert (result.least_success, result.success) == pytest.approx((0.1, 0.745))


def test_the_local_curve_is_drawn_under_the_ppt_bound():
    curve = fp.success_curve(werner(0.775), [0.1, 0.745, 1], protocol="locc", copies=2)
    assert "0.1 (has 0.745)" in str(curve)
    local, bound = fp.plot(curve, Figure().subplots()).lines
    assert list(local.get_xdata()) == [0.1, 0.745, 1]
    assert local.get_ydata() == pytest.approx([0.813758, 0.813758, 0.775], abs=1e-6)
    assert list(bound.get_ydata()) == [result.upper for result in curve]
    assert bound.get_ydata()[1] == pytest.approx(0.826493, abs=1e-6)


def test_a_comparison_sets_local_protocols_between_the_named_and_the_ppt_ones():
    names = ["recurrence", "locc", "postp"]
    table = fp.compare(werner(0.775), copies=4, success=0.3, protocols=names)
    named, local, ppt = (table.results[name] for name in names)
    assert named.fidelity < local.fidelity < local.upper <= ppt.upper + 1e-8
    [whisker] = fp.plot(table, Figure().subplots()).lines[1:]
    assert list(whisker.get_xdata()) == [local.fidelity, local.upper]


def test_a_slow_bound_is_refined_only_where_the_protocol_is_near(monkeypatch):
    monkeypatch.setattr(ppt_bound, "_SLOW", 0.0)
    asked, solve = [], UpperBound._solve

    def record(self, enclosure, question):
        asked.append(question.settings.tol)
        solve(self, enclosure, question)

    monkeypatch.setattr(UpperBound, "_solve", record)
    far = fp.solve(werner(0.775), "locc", copies=3, success=0.544)
    assert (asked, far.upper) == ([1e-3], pytest.approx(0.933537, abs=1e-3))
    near = fp.solve(werner(0.775), "locc", copies=2, success=0.745)
    assert (asked[1:], near.upper) == ([1e-3, 1e-4], pytest.approx(0.826493, abs=1e-4))


def test_a_seed_fixes_the_protocol():
    task, pre = tasks.generic_pair(0.0)
    first, second = (fp.solve(task, "locc", pre=pre, success=0.6, seed=5) for _ in range(2))
    np.testing.assert_array_equal(first.branches, second.branches)


@slow
def test_it_says_when_the_bound_is_out_of_reach(tmp_path):
    task, pre = tasks.generic_pair(0.0)
    result = fp.solve(task, "locc", copies=7, pre=pre, success=0.3, clifford_only=True)
    assert result.upper == 1 > result.fidelity > fp.solve(task, "recurrence", pre=pre).fidelity
    assert result.note in str(result)
    fp.save_result(result, tmp_path / "found.json")
    assert fp.load_result(tmp_path / "found.json").note == result.note


@slow
def test_training_finds_the_best_rotation():
    noise, rotations = fp.amplitude_damping(survival=0.5), (fp.RotationY(), fp.RotationY())
    task = fp.DistributedTask(noise, noise)
    named = fp.optimize(task, "recurrence", pre=rotations)
    found = fp.optimize(task, "locc", copies=2, success=named.success, pre=rotations)
    assert found.fidelity >= named.fidelity - 1e-7
    assert found.fidelity > fp.solve(task, "locc", copies=2, success=named.success).upper
    assert found.status == "best found"
    assert_branches_attain(found)


@slow
def test_local_protocols_break_the_bell_no_go():
    noise, rotations = fp.depolarizing(survival=0.3), (fp.RotationY(), fp.RotationY())
    task = fp.DistributedTask(noise, noise, targets="bell-basis")
    unpurified = fp.solve(task, "none").fidelity
    assert fp.solve(task, "locc", copies=2).upper < unpurified + 1e-8
    found = fp.optimize(task, "locc", copies=2, pre=rotations)
    assert found.fidelity > unpurified + 0.04
    assert_branches_attain(found)


@slow
def test_a_crossover_against_local_protocols_is_only_the_best_found():
    noise = fp.amplitude_damping(survival=0.95)
    task, pre = fp.DistributedTask(noise, noise), (fp.RotationY(0.05), None)
    found = fp.crossover(task, pre=pre, against="locc", max_copies=2)
    assert [result.protocol for result in found.curve] == ["locc"] * 2
    assert found.below.upper < found.assisted.fidelity
    assert "only the best found" in str(found)
    assert (found.status, found.copies) == ("not reached", None)
    worse = fp.crossover(task, pre=(fp.bit_flip(error=0.2), None), against="locc")
    assert (worse.status, worse.copies) == ("best found", 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda task: fp.solve(task, "locc", copies=65), "at most 64"),
        (lambda task: fp.solve(task, "locc", ppt_failure=True), "does not apply"),
        (lambda task: fp.solve(task, "postp", clifford_only=True), "does not apply"),
        (lambda task: fp.optimize(task, "locc", pre=None), "nothing to optimise"),
        (lambda task: fp.crossover(task, pre=(None, None), against="ppt"), "count against"),
        (lambda task: fp.optimize(task, "locc", pre=(fp.RotationY(), None), prove=1e-3), "locc"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fp.InputError, match=message):
        call(werner(0.8))
