"""`prove` in `optimize` and `crossover`."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

import fapure_jax as fp
from fapure_jax.protocols.problem import Evaluation, pose
from fapure_jax.search.proving import prove
from fapure_jax.search.proving.branching import Branching
from tests.support import noisy_states, random_kets, random_kraus, random_task, seeds

ROTATIONS = fp.RotationY(), fp.RotationY()
DAMPING = fp.amplitude_damping(survival=0.3)
PAIR = fp.DistributedTask(DAMPING, DAMPING)
FOUR_STATES = fp.GlobalTask(fp.x_states([0.3, 0.5, 0.7, 0.9]), fp.amplitude_damping(survival=0.05))
slow = pytest.mark.slow


def assert_proven(result, gap):
    assert result.status == "proven"
    assert result.fidelity <= result.upper <= result.family_upper <= result.fidelity + gap


def assert_none_above(result, rng, **options):
    """Members far from the best one and near it, solved apart from the proof."""

    def moved(module, scale):
        if module is None:
            return None
        old = module.angle if isinstance(module, fp.RotationY) else module.angles
        return type(module)(old + scale * rng.standard_normal(np.shape(old)))

    for scale in 3, 3, 3, 3, 0.3, 0.03, 0.003:
        is_pair = isinstance(result.pre, tuple)
        pre = [moved(side, scale) for side in (result.pre if is_pair else [result.pre])]
        other = fp.solve(result.task, result.protocol, pre=pre if is_pair else pre[0], **options)
        assert other.fidelity <= result.family_upper


@pytest.mark.parametrize(
    ("pre", "gap", "options"),
    [
        (fp.RotationY(), 1e-8, {}),
        pytest.param(fp.RotationY(), 1e-8, {"copies": 3}, marks=slow),
        pytest.param(fp.RotationY(), 1e-6, {"copies": 2, "success": 0.3}, marks=slow),
        pytest.param(fp.RotationY(), 1e-5, {"copies": 2, "success": 1e-3}, marks=slow),
        pytest.param(fp.Unitary(), 1e-3, {}, marks=slow),
    ],
)
@settings(max_examples=4)
@given(seed=seeds)
def test_no_member_beats_the_bound_on_a_random_task(pre, gap, options, seed):
    result = fp.optimize(random_task(seed), "postp", pre=pre, prove=gap, starts=1, **options)
    assert_proven(result, gap)
    assert_none_above(result, np.random.default_rng(seed), **options)


@slow
@pytest.mark.parametrize(
    ("protocol", "pre", "gap", "options"),
    [
        ("none", (None, fp.Unitary()), 1e-7, {}),
        ("dejmps", ROTATIONS, 1e-5, {}),
        ("postp", (fp.RotationY(), None), 1e-5, {"success": 0.5}),
    ],
)
def test_no_member_beats_the_bound_on_a_random_pair(protocol, pre, gap, options):
    rng = np.random.default_rng(1)
    task = fp.DistributedTask(*(fp.Channel(random_kraus(rng, rank=3)) for _ in "ab"))
    result = fp.optimize(task, protocol, pre=pre, prove=gap, **options)
    assert_proven(result, gap)
    assert_none_above(result, rng, **options)


@slow
@settings(max_examples=3)
@given(seed=seeds)
def test_the_best_unitary_without_purification_is_an_eigenvalue(seed):
    """The fidelity is a quadratic form in the unit quaternion of the rotation."""
    task = random_task(seed)
    units = np.array([np.eye(2), [[0, 1j], [1j, 0]], [[0, 1], [-1, 0]], [[1j, 0], [0, -1j]]])
    kets, kraus = np.asarray(task.states), np.asarray(task.noise.kraus())
    amplitudes = np.einsum("si,kij,qjl,sl->skq", kets.conj(), kraus, units, kets)
    form = np.einsum("s,skq,skr->qr", task.weights, amplitudes, amplitudes.conj()).real
    result = fp.optimize(task, "none", pre=fp.Unitary(), prove=1e-8)
    assert_proven(result, 1e-8)
    assert result.fidelity - 1e-13 <= np.linalg.eigvalsh(form)[-1] <= result.family_upper


@slow
@pytest.mark.parametrize(
    ("targets", "protocol", "options"),
    [("phi+", "epl", {"copies": 4}), (None, "postp", {"copies": 2, "success": 0.2})],
)
@settings(max_examples=4)
@given(seed=seeds)
def test_every_box_of_a_proof_holds_its_own_points(targets, protocol, options, seed):
    """A box far below the peak could be wrong without raising any point above `family_upper`."""
    rng, task, pre = np.random.default_rng(seed), random_task(seed), fp.RotationY()
    if targets:
        task, pre = fp.DistributedTask(task.noise, task.noise, targets=targets), (pre, None)
    tree = Branching(pose(task, protocol, pre=pre, **options), 0.5, 1e-5, 64)
    while tree.upper - tree.best_value > 1e-5 and not tree.refine(tree.best_value):
        pass
    inside = rng.uniform(tree.boxes[:, 0], tree.boxes[:, 1]) * tree.domain.spans
    assert ([found.value for found in tree.members.solve(inside)] <= tree.uppers).all()


def test_the_best_angles_of_a_damped_pair_are_the_papers():
    result = fp.optimize(PAIR, "none", pre=ROTATIONS, prove=1e-10)
    assert_proven(result, 1e-10)
    # The paper's closed form at α = arctan(0.7) and β = 0, where 0.7 is the damping.
    best = (1 - 0.7 + 0.7**2 + 0.3 * np.hypot(1, 0.7)) / 2
    assert result.fidelity - 1e-13 <= best <= result.family_upper


@pytest.mark.slow
def test_a_narrow_peak_that_one_start_misses_is_found():
    """The noise measures, and errs 2 times in 10,000. Unless the two states are within 0.06 of
    its basis, the outcome is worth less than the prior, so the landscape is flat."""
    kets = np.asarray(fp.RotationY(-1.234).matrix()).T
    noise = fp.compose(fp.phase_flip(error=0.5), fp.bit_flip(error=2e-4))
    task = fp.GlobalTask([*kets, kets[0] * 1j], noise, weights=[0.5, 0.001, 0.499])
    assert np.ptp(noisy_states(task, fp.RotationY(1.234))[0].diagonal().real) > 0.999
    missed = fp.optimize(task, "postp", pre=fp.RotationY(), starts=1)
    assert missed.fidelity == pytest.approx(0.999, abs=1e-8) and missed.family_upper is None
    found = fp.optimize(task, "postp", pre=fp.RotationY(), starts=1, prove=1e-6)
    assert_proven(found, 1e-6)
    assert found.fidelity == pytest.approx(1 - 2e-4, abs=1e-8)
    assert found.pre.angle % np.pi == pytest.approx(1.234, abs=1e-3)


def test_a_gap_that_is_not_reached_keeps_its_bound_and_says_so():
    with pytest.warns(UserWarning, match="and not 1e-08: max_solves is 9"):
        result = fp.optimize(PAIR, "none", pre=ROTATIONS, prove=1e-8, max_solves=9)
    assert result.status == "best found" and result.proof.solves <= 9
    assert 1e-8 < result.family_upper - result.fidelity < 0.2
    assert "1e-08 was not reached" in repr(result)
    with pytest.warns(UserWarning, match="solver's own gap"):
        result = fp.optimize(PAIR, "none", pre=ROTATIONS, prove=1e-16)
    assert 0 < result.family_upper - result.fidelity < 1e-12


@slow
@pytest.mark.parametrize(
    ("states", "options"),
    [(np.array([[1, 1j], [1, -1j]]) / 2**0.5, {}), ("haar", {"success": 0.6})],
)
def test_a_given_encoder_breaks_the_symmetry_of_one_copy(states, options, tmp_path):
    """A rotation about Y leaves either ensemble alone, but not its codewords."""
    task, options = fp.GlobalTask(states, DAMPING), options | {"encoder": np.eye(4)[[0, 3]]}
    result = fp.optimize(task, "postp", pre=fp.RotationY(), prove=1e-4, starts=1, **options)
    assert_proven(result, 1e-4)
    assert result.proof.solves > 1
    assert_none_above(result, np.random.default_rng(0), **options)
    fp.save_result(result, path := tmp_path / "code.npz")
    assert fp.verify(path)["result"].family_upper == result.family_upper
    result.proof.certificates[0].points["encoder"] = np.eye(4)[None, :, :2]
    fp.save_result(result, path)
    with pytest.raises(fp.VerificationError, match="another encoder"):
        fp.verify(path)


@slow
@pytest.mark.parametrize("protocol", ["prep", "ppt-ns"])
def test_a_class_with_an_encoder_needs_one_solve(protocol):
    task = random_task(2)
    result = fp.optimize(task, protocol, pre=fp.Unitary(), prove=1e-7, starts=1)
    assert_proven(result, 1e-7)
    assert result.proof.solves == 1
    assert_none_above(result, np.random.default_rng(0))


@slow
def test_flat_families_need_one_solve():
    kets = random_kets(np.random.default_rng(0), 3)
    for states, noise in ("haar", random_task(0).noise), (kets, fp.depolarizing(survival=0.5)):
        task = fp.GlobalTask(states, noise)
        result = fp.optimize(task, "postp", copies=2, pre=fp.Unitary(), prove=1e-8, starts=1)
        assert_proven(result, 1e-8)
        assert result.proof.solves == 1
        assert_none_above(result, np.random.default_rng(0), copies=2)


@slow
def test_an_enclosing_class_bounds_every_channel(tmp_path):
    task, arguments = random_task(3), {"pre": fp.ChoiChannel(), "prove": 1e-6, "starts": 2}
    assert_proven(fp.optimize(task, "none", **arguments), 1e-6)
    with pytest.warns(UserWarning, match="the class 'ppt-ns', which encloses it"):
        certain = fp.optimize(task, "postp", copies=2, **arguments)
        heralded = fp.optimize(task, "postp", copies=2, success=0.99, **arguments)
    enclosing = fp.solve(task, "ppt-ns", copies=2)
    assert certain.family_upper == pytest.approx(enclosing.upper, abs=1e-8)
    assert certain.family_upper < heralded.family_upper < 1
    fp.save_result([certain, heralded], tmp_path / "channels.npz")
    bounds = [each.family_upper for each in fp.verify(tmp_path / "channels.npz").values()]
    assert bounds == [certain.family_upper, heralded.family_upper]


@slow
@pytest.mark.parametrize("targets", ["bell-pauli", "bell-basis"])
def test_rotations_gain_nothing_on_bell_states_at_survival_one_half(targets):
    noise = fp.depolarizing(survival=0.5)
    task = fp.DistributedTask(noise, noise, targets=targets)
    result = fp.optimize(task, "postp", copies=2, pre=ROTATIONS, prove=1e-4, starts=1)
    # (1 + 3p²)/4 without purification. Bernstein's bound alone needs 113² corners on [0, π/2]².
    assert 0.4375 <= result.family_upper <= 0.4375 + 1e-4
    assert result.proof.solves < 113**2 / 20


@slow
def test_corners_that_are_solved_one_by_one_give_the_same_bound(tmp_path):
    arguments = {"pre": fp.RotationY(), "prove": 1e-5, "starts": 1, "tol": 1e-7}
    batched = fp.optimize(FOUR_STATES, "postp", **arguments)
    alone = fp.optimize(FOUR_STATES, "postp", solver="clarabel", **arguments)
    assert_proven(alone, 1e-5)
    assert max(alone.fidelity, batched.fidelity) <= min(alone.family_upper, batched.family_upper)
    fp.save_result(alone, tmp_path / "alone.npz")
    assert fp.load_result(tmp_path / "alone.npz").status == "proven"


@slow
def test_a_proven_crossover_is_above_the_whole_family():
    found = fp.crossover(FOUR_STATES, pre=fp.RotationY(), prove=1e-8)
    assert (found.copies, found.status) == (17, "certified")  # as in the paper
    assert found.below.upper < found.assisted.fidelity
    assert found.above.fidelity > found.assisted.family_upper
    assert "best found" not in repr(found) and "family" in repr(found)


@slow
def test_a_wide_bound_on_the_family_leaves_a_range_of_copies():
    with pytest.warns(UserWarning, match="max_solves"):
        found = fp.crossover(FOUR_STATES, pre=fp.RotationY(), prove=1e-8, max_solves=8)
    fewest, proven = found.copies_range
    assert found.status == "undecided" and fewest == 17 < proven == found.copies
    fewer = fp.solve(FOUR_STATES, "postp", copies=proven - 1)
    assert fewer.fidelity <= found.assisted.family_upper < found.above.fidelity


class Tilted(fp.RotationY):
    """A family of the user's own, which need not be the rotations that it inherits from."""


@pytest.mark.parametrize(
    ("task", "protocol", "arguments", "message"),
    [
        (FOUR_STATES, "postp", {"pre": Tilted()}, "not a Tilted module"),
        (FOUR_STATES, "postp", {"pre": DAMPING}, "not a fixed channel"),
        (random_task(0, dim=3), "none", {"pre": fp.Unitary(3)}, "not a Unitary of dimension 3"),
        (PAIR, "none", {"pre": (fp.ChoiChannel(), None)}, "ChoiChannel in a distributed task"),
        (PAIR, "none", {"pre": (fp.Unitary(), fp.Unitary())}, "a pair with 6 angles"),
        (FOUR_STATES, "ua", {}, "does not cover 'ua'"),
        (FOUR_STATES, "none", {"max_solves": 3}, "max_solves must be an integer of at least 8"),
        (FOUR_STATES, "none", {"max_solves": 10**9}, "past the limit"),
        (FOUR_STATES, "none", {"max_solves": 100, "prove": None}, "it needs prove"),
        *(
            (FOUR_STATES, "none", {"prove": gap}, "prove must be a gap")
            for gap in (True, 0, -1e-3, 1, np.nan, "1e-6")
        ),
    ],
)
def test_what_no_proof_covers_is_refused(task, protocol, arguments, message):
    with pytest.raises(fp.InputError, match=message):
        fp.optimize(task, protocol, **{"pre": fp.RotationY(), "prove": 1e-4} | arguments)


def test_an_enclosing_class_that_fails_passes_on_what_its_solver_said(monkeypatch):
    failed = Evaluation(np.nan, np.nan, {}, None, "scs", solver_errors=("scs diverged",))
    monkeypatch.setattr(prove, "evaluate", lambda _: failed)
    with pytest.raises(fp.SolveError, match="scs diverged") as raised:
        fp.optimize(FOUR_STATES, "postp", pre=fp.ChoiChannel(), prove=1e-6)
    assert raised.value.solver_errors == ("scs diverged",)


def test_without_prove_a_result_says_nothing_of_its_family():
    result = fp.optimize(PAIR, "none", pre=ROTATIONS)
    proven = fp.optimize(PAIR, "none", pre=ROTATIONS, prove=1e-6)
    assert result.family_upper is None and result.status == "best found"
    assert proven.summary().keys() - result.summary().keys() == {"family_upper", "prove", "solves"}
    plain = dataclasses.replace(proven, proof=None, status="best found")
    assert plain.summary() == result.summary() and repr(plain) == repr(result)
