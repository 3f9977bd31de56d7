"""Unlike, correlated and uncertain noise, worst cases and floors, in a global task."""

import functools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from tests import arranged
from tests.conformance.tasks import weakly_damped
from tests.support import central_difference, random_kets, random_kraus

X, Z, ONE = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.eye(2)
KETS = random_kets(np.random.default_rng(0), 3)
NOISE = fp.Channel(random_kraus(np.random.default_rng(1), rank=3))


def damping(survival):
    return fp.amplitude_damping(survival=survival)


def bb84(noise):
    return fp.GlobalTask(fp.bb84(), noise)


def product(*matrices):
    return functools.reduce(np.kron, matrices)


ERRORS = [0.8**0.5 * np.eye(8), 0.1**0.5 * product(Z, Z, Z), 0.1**0.5 * product(X, X, ONE)]
DRIFTING = fp.any_of([damping(0.3), damping(0.8)])


# From dense programs in cvxpy that were written apart from fapure.
@pytest.mark.parametrize(
    ("noise", "arguments", "expected"),
    [
        (fp.per_copy([damping(0.9), damping(0.6), damping(0.3)]), {}, 0.96792),
        (fp.jointly(fp.Channel(ERRORS)), {}, 0.95),
        (damping(0.5), {"copies": 2, "objective": "worst"}, 0.8),
        (damping(0.5), {"copies": 2, "no_harm": True}, 0.881213),
        (DRIFTING, {"copies": 3}, 0.895114),
        (DRIFTING, {"copies": 3, "objective": "worst"}, 0.744602),
    ],
)
def test_known_optima(noise, arguments, expected):
    result = fp.solve(bb84(noise), "postp", **arguments)
    assert result.status == "optimal"
    assert result.fidelity == pytest.approx(expected, abs=1e-6)
    arranged.assert_attained(result)


@pytest.mark.parametrize("protocol", ["none", "prep", "postp"])
@pytest.mark.parametrize(
    "noise",
    [
        fp.per_copy([NOISE, fp.Channel(NOISE.kraus())]),
        fp.per_copy([NOISE, NOISE]),
        fp.jointly(fp.Channel([np.kron(a, b) for a in NOISE.kraus() for b in NOISE.kraus()])),
        fp.any_of([NOISE]),
    ],
    ids=["nearly equal", "equal", "product", "one"],
)
def test_an_arrangement_that_changes_nothing_gives_the_plain_result(noise, protocol):
    plain, same = (fp.solve(fp.GlobalTask(KETS, n), protocol, copies=2) for n in (NOISE, noise))
    assert same.fidelity == pytest.approx(plain.fidelity, abs=1e-8)
    assert same.by_state.shape == plain.by_state.shape


def test_equal_copies_are_found_and_grouped():
    many = fp.solve(bb84(fp.per_copy([damping(0.5) for _ in range(200)])), "postp")
    assert many.fidelity == fp.solve(bb84(damping(0.5)), "postp", copies=200).fidelity
    mixed = fp.solve(bb84(fp.per_copy([damping(p) for p in (0.5, 0.7) * 5])), "postp")
    assert mixed.certificate.layout["groups"] == ((0, 2, 4, 6, 8), (1, 3, 5, 7, 9))
    ends = (fp.solve(bb84(damping(p)), "postp", copies=10).fidelity for p in (0.5, 0.7))
    assert next(ends) < mixed.fidelity < next(ends)


@pytest.mark.slow
@pytest.mark.parametrize("states", [fp.bb84(), KETS], ids=["by parity", "by heavy levels"])
def test_large_blocks_give_the_optimum_of_one_group(states):
    """A survival that differs in its last digits makes two groups, with a block of 81 inputs."""
    apart = fp.per_copy([damping(0.3), damping(0.3 + 1e-13)] * 8)
    result = fp.solve(fp.GlobalTask(states, apart), "postp")
    alike = fp.solve(fp.GlobalTask(states, damping(0.3)), "postp", copies=16)
    assert len(result.certificate.layout["groups"]) == 2
    assert result.fidelity == pytest.approx(alike.fidelity, abs=1e-8)


def test_none_keeps_the_best_copy():
    result = fp.solve(bb84(fp.per_copy([damping(p) for p in (0.3, 0.9, 0.6)])), "none")
    assert result.fidelity == pytest.approx(fp.solve(bb84(damping(0.9)), "none").fidelity)
    arranged.assert_attained(result)


def test_the_weights_of_a_worst_case_prove_it():
    worst = fp.solve(fp.GlobalTask(KETS, NOISE), "postp", copies=3, objective="worst")
    weighted = fp.GlobalTask(KETS, NOISE, weights=worst.worst_weights)
    assert fp.solve(weighted, "postp", copies=3).upper == pytest.approx(worst.fidelity, abs=2e-8)


@pytest.mark.parametrize("copies", [18, pytest.param(40, marks=pytest.mark.slow)])
def test_the_worst_case_of_many_copies_is_attained_and_verified(copies, tmp_path):
    task = fp.GlobalTask(KETS, damping(0.1))
    worst = fp.solve(task, "postp", copies=copies, objective="worst")
    assert worst.certificate.layout["program"] == ("truncated" if copies > 20 else "groups")
    outputs = [worst.post.on_copies(task.noise(np.outer(ket, ket.conj()))) for ket in KETS]
    attained = np.einsum("si,sij,sj->s", KETS.conj(), outputs, KETS).real
    assert attained.min() == pytest.approx(worst.fidelity, abs=1e-9)
    weighted = fp.GlobalTask(KETS, task.noise, weights=worst.worst_weights)
    assert fp.solve(weighted, "postp", copies=copies).upper == pytest.approx(worst.upper, abs=2e-8)
    fp.save_result(worst, tmp_path / "worst.npz")
    assert fp.load_result(tmp_path / "worst.npz").fidelity == worst.fidelity


def test_a_worst_case_may_need_a_mixture_of_the_maps_that_are_best_on_average():
    """Two states get no weight, and the map that is best at those weights may neglect them."""
    task = bb84(damping(0.5))
    worst = fp.solve(task, "postp", copies=2, objective="worst")
    np.testing.assert_allclose(worst.worst_weights, [0.2, 0.8, 0, 0], atol=1e-4)
    assert worst.by_state.min() == pytest.approx(0.8, abs=1e-8)


@pytest.mark.parametrize("success", [0.5, 1e-4])
@pytest.mark.parametrize("survival", [0.5, 0.999])
def test_every_state_has_the_success_of_a_worst_case(survival, success):
    task = fp.GlobalTask(KETS, damping(survival))
    result = fp.solve(task, "postp", copies=3, objective="worst", success=success, no_harm=True)
    np.testing.assert_allclose(result.success_by_state, success, rtol=1e-9)
    arranged.assert_attained(result)


def test_floors_under_weak_noise_at_a_small_success_are_met_and_verified(tmp_path):
    # SCS and Clarabel stop 4e-6 short of this optimum, so the protocol is simulated instead.
    task, _ = weakly_damped(0)
    result = fp.solve(task, "postp", copies=2, success=0.01, objective="worst", no_harm=True)
    assert result.status == "optimal"
    for ket in np.asarray(task.instance(None, 1).targets):
        noisy = sum(np.outer(k @ ket, (k @ ket).conj()) for k in np.asarray(task.noise.kraus()))
        kept = sum(k @ np.kron(noisy, noisy) @ k.conj().T for k in np.asarray(result.post.kraus()))
        fidelity = (ket.conj() @ kept @ ket).real / 0.01
        assert kept.trace().real == pytest.approx(0.01, abs=1e-11)
        assert fidelity >= max(result.fidelity, (ket.conj() @ noisy @ ket).real) - 1e-9
    fp.save_result(result, tmp_path / "weak.npz")
    assert fp.verify(tmp_path / "weak.npz")["result"].independent == ("fidelity", "upper")


def test_floors_that_are_all_tight_are_certified():
    flips = fp.bit_flip(error=0.2), fp.phase_flip(error=0.2)
    noise = fp.per_copy([fp.compose(flip, fp.depolarizing(error=0.1)) for flip in flips])
    result = fp.solve(bb84(noise), "postp", no_harm=True)
    assert result.fidelity == pytest.approx(fp.solve(result.task, "none").fidelity, abs=1e-8)


@pytest.mark.slow
def test_two_depolarised_copies_cannot_gain_and_their_floors_have_no_gradient():
    def best(error):
        return fp.fidelity(bb84(fp.depolarizing(error=error)), "postp", copies=2, no_harm=True)

    assert float(best(0.3)) == pytest.approx(0.85, abs=1e-8)
    with pytest.raises(fp.InputError, match="no interior"):
        jax.grad(best)(0.3)


@pytest.mark.parametrize("protocol", ["none", "postp", "ppt-ns"])
def test_floors_that_cannot_be_met_are_refused_with_their_proof(protocol):
    task, pre = fp.GlobalTask(KETS, damping(0.9)), fp.depolarizing(error=0.5)
    with pytest.raises(fp.InfeasibleError, match="leaves every state unharmed") as caught:
        fp.solve(task, protocol, pre=pre, no_harm=True)
    weights, floors = caught.value.weights, fp.solve(task, "none").by_state
    best = fp.solve(fp.GlobalTask(KETS, task.noise, weights=weights), protocol, pre=pre).upper
    assert weights @ floors - best == pytest.approx(caught.value.shortfall, abs=1e-7)


@pytest.mark.slow
def test_the_gradient_in_one_of_two_equal_copies_is_its_own():
    def best(first):
        return fp.fidelity(
            fp.GlobalTask(KETS, fp.per_copy([damping(first), damping(0.6)])), "postp"
        )

    assert float(jax.grad(best)(0.6)) == pytest.approx(
        central_difference(best, 0.6, 1e-3), abs=1e-4
    )


@pytest.mark.slow
def test_optimize_learns_a_pre_for_each_copy():
    task = fp.GlobalTask(
        fp.x_states([0.3, 0.9]), fp.per_copy([damping(0.6), fp.phase_flip(error=0.3)])
    )
    shared = fp.optimize(task, "postp", pre=fp.RotationY())
    apart = fp.optimize(task, "postp", pre=fp.per_copy([fp.RotationY(), fp.RotationY()]))
    assert apart.fidelity > shared.fidelity + 1e-4
    arranged.assert_attained(apart)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["average", "worst"])
def test_optimize_learns_a_pre_that_is_robust(objective):
    task = fp.GlobalTask(
        fp.x_states([0.3, 0.9]), fp.any_of([damping(0.6), fp.phase_flip(error=0.3)])
    )
    best = fp.optimize(task, "postp", pre=fp.RotationY(), objective=objective)
    for angle in np.linspace(-np.pi, np.pi, 24):
        tried = fp.solve(task, "postp", pre=fp.RotationY(angle), objective=objective)
        assert best.fidelity >= tried.fidelity - 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "angle"), [("none", 0.0), ("postp", 2.0)])
def test_optimize_ends_at_a_pre_that_harms_no_state(protocol, angle):
    """With "none", the rotation that is best on average harms a state."""
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), damping(0.5))
    best = fp.optimize(task, protocol, pre=fp.RotationY(angle), no_harm=True, starts=3)
    assert best.fidelity >= fp.solve(task, protocol, no_harm=True).fidelity - 1e-6
    arranged.assert_attained(best)
