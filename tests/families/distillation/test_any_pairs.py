"""PPT post-processing of unlike, correlated and qudit pairs, and of worst cases and floors."""

import functools
import itertools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from tests.families.distillation.dense import assert_attains, best_fidelity
from tests.families.distillation.pairs import (
    BELL,
    TURNED,
    assert_rechecks,
    bell_state,
    damped,
    depolarised,
    erasure,
    rechecked,
    rotations,
    unlike,
    weak_noise,
    werner,
)
from tests.support import central_difference

CLEAN = fp.depolarizing(error=0)


def damping(survival):
    return fp.amplitude_damping(survival=survival)


def qudits(error, dim=3):
    return fp.DistributedTask(*(fp.depolarizing(error=e, dim=dim) for e in (error, 0)))


def on_each(*noises):
    """Independent noise, given as one joint channel."""
    products = itertools.product(*(noise.kraus() for noise in noises))
    return fp.jointly(fp.Channel([functools.reduce(np.kron, kraus) for kraus in products]))


def assert_same(first, second):
    assert first.fidelity == pytest.approx(second.fidelity, abs=1e-8)


@pytest.mark.parametrize(
    ("task", "options", "expected"),
    [
        (unlike(map(werner, (0.9, 0.85, 0.8))), {}, 0.927333),
        (unlike(map(werner, (0.9, 0.8))), {"success": 0.8}, 0.951923),
        (qudits(0.3), {"copies": 3}, 0.850667),
        (
            depolarised(0.3, targets="bell-basis"),
            {"copies": 2, "pre": rotations(-3.10666, -1.57082), "objective": "worst"},
            0.359125,
        ),
    ],
)
def test_figures_from_dense_programs_written_apart_in_cvxpy(task, options, expected):
    assert fp.solve(task, "postp", **options).fidelity == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"success": 0.3, "ppt_failure": True}, {"outputs": 2}])
def test_each_form_of_a_plain_problem_gives_its_result(options):
    bob = damping(0.8)
    plain = fp.solve(fp.DistributedTask(TURNED, bob), "postp", copies=2, **options)
    for alice in (
        fp.per_copy([TURNED] * 2),
        fp.any_of([TURNED]),
        fp.any_of([TURNED] * 2),
        on_each(TURNED, TURNED),
    ):
        assert_same(fp.solve(fp.DistributedTask(alice, bob), "postp", copies=2, **options), plain)
    assert_same(fp.solve(plain.task, "postp", copies=2, objective="worst", **options), plain)


@pytest.mark.parametrize("options", [{}, {"success": 0.3}])
def test_groups_out_of_order_equal_their_joint_channel(options):
    noises = [fp.phase_flip(error=0.2), TURNED, fp.phase_flip(error=0.2)]
    grouped, apart = (
        fp.solve(fp.DistributedTask(alice, fp.depolarizing(error=0.1)), "postp", **options)
        for alice in (fp.per_copy(noises), on_each(*noises))
    )
    assert grouped.certificate.layout["groups"] == ((0, 2), (1,))
    assert apart.certificate.layout["algebras"] == ("bell", "matrices", "bell")
    assert_same(grouped, apart)
    assert_attains(grouped)
    assert_attains(apart)


def test_correlated_errors_are_not_taken_for_their_marginals():
    """Both pairs have a bit flip, or neither has. Each alone is separable, but a measurement of
    one tells the state of the other."""
    kept, flipped = bell_state(1, 0, 0, 0), bell_state(0, 0, 1, 0)
    joint = fp.jointly((np.kron(kept, kept) + np.kron(flipped, flipped)) / 2)
    result = fp.solve(fp.DistributedTask.from_measured("phi+", joint), "postp")
    assert result.fidelity == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("flag", [0, 2])
def test_a_lost_photon_is_heralded(flag):
    """One pair that arrives is perfect, and if none does the best is a product state."""
    task = fp.DistributedTask(erasure(0.8, flag), erasure(0.5, flag))
    result = fp.solve(task, "postp", copies=5)
    assert result.certificate.layout["algebras"][0].startswith("isotropic")
    assert result.fidelity == pytest.approx(1 - 0.6**5 / 2, abs=1e-8)
    assert_attains(fp.solve(task, "postp", copies=2, success=0.7, ppt_failure=True))


def test_loss_with_pauli_noise_equals_the_dense_program():
    task = fp.DistributedTask(fp.compose(fp.phase_flip(error=0.2), erasure(0.7)), CLEAN)
    result = fp.solve(task, "postp", success=0.8)
    assert result.certificate.layout["algebras"] == ("bell",)
    assert result.fidelity == pytest.approx(best_fidelity(result), abs=1e-6)


@pytest.mark.parametrize("dim", [3, 12])
def test_no_map_improves_one_isotropic_pair(dim):
    fidelity = 0.7 + 0.3 / dim**2
    assert fp.solve(qudits(0.3, dim), "postp").fidelity == pytest.approx(fidelity, abs=1e-8)


def test_many_pairs_are_rebased():
    """The paper's program has its own coordinates, and its own rebasing."""
    task = depolarised(0.7)
    general = fp.solve(task, "postp", copies=40, objective="worst")
    assert general.certificate.layout["program"] == "algebras"
    assert_same(general, fp.solve(task, "postp", copies=40))
    assert_rechecks(general)
    output = general.post.on_copies(task.instance(None, 1).noisy[0])
    assert BELL[0] @ output @ BELL[0] == pytest.approx(general.fidelity, abs=1e-9)
    fewer, more = (fp.solve(qudits(0.65), "postp", copies=n).fidelity for n in (32, 33))
    assert fewer < more < fewer + 0.01


@pytest.mark.parametrize(
    ("alice", "bob", "options"),
    [
        (fp.per_copy([damping(0.999), damping(0.9999)]), damping(0.9995), {}),
        (fp.per_copy([weak_noise(0), TURNED]), damping(0.9), {"success": 1e-4}),
        (fp.any_of([damping(0.999), TURNED]), CLEAN, {"copies": 2, "no_harm": True}),
        (fp.any_of([weak_noise(0), TURNED]), TURNED, {"objective": "worst", "success": 1e-3}),
    ],
)
def test_weak_noise_and_small_success_are_certified(alice, bob, options, tmp_path):
    result = fp.solve(fp.DistributedTask(alice, bob), "postp", **options)
    assert_attains(result)
    fp.save_result(result, tmp_path / "result.npz")
    (verified,) = fp.verify(tmp_path / "result.npz").values()
    assert verified.status == "optimal"
    assert verified.independent == ("fidelity", "upper")


@pytest.mark.slow
def test_several_outputs_of_any_targets_are_permuted():
    task = damped(0.7, 0.9, targets=[[0.8, 0, 0, 0.6], [0.5, 0.5, -0.5, 0.5]])
    result = fp.solve(task, "postp", outputs=2, objective="worst")
    assert result.fidelity == pytest.approx(best_fidelity(result, 1e-5), abs=1e-4)
    assert_attains(result)


@pytest.mark.parametrize("targets", ["bell-pauli", "bell-basis"])
def test_the_bell_no_go_holds_state_by_state(targets):
    result = fp.solve(depolarised(0.6, targets=targets), "postp", copies=2, no_harm=True)
    np.testing.assert_allclose(result.by_state, 0.25 + 0.75 * 0.6**2, atol=1e-7)


@pytest.mark.slow
def test_a_shared_parameter_gets_the_slope_of_its_whole_group():
    def value(survival):
        noise = damping(survival)
        task = fp.DistributedTask(fp.per_copy([noise, damping(0.7), noise]), CLEAN)
        return fp.fidelity(task, "postp")

    assert jax.grad(value)(0.7) == pytest.approx(central_difference(value, 0.7), rel=1e-3)


def test_a_protocol_runs_on_other_groups_without_its_choi_matrix():
    old, new = (unlike([werner(0.7)] * 6 + [werner(f)] * 6) for f in (0.8, 0.75))
    designed, best = fp.solve(old, "postp"), fp.solve(new, "postp")
    assert fp.evaluate(designed, old).fidelity == pytest.approx(designed.fidelity, abs=1e-9)
    assert best.fidelity - 0.01 < fp.evaluate(designed, new).fidelity < best.upper


@pytest.mark.parametrize(
    "layout",
    [
        {"groups": [[0, 1]], "algebras": ["matrices"], "parts": [[[0, 3], [1], [2]]]},
        {"groups": [[0], [0]]},
        {"algebras": ["isotropic", "matrices"], "parts": [[], [[0, 3], [1], [2]]]},
        {"algebras": ["bell", "bell"]},
        {"algebras": ["matrices"]},
        {"parts": [[[0], [1], [2], [3]]] * 2},
        {"parts": [[[0, 3], [1], [9]]] * 2},
        {"output_algebra": "twirl"},
        {"output_algebra": "other"},
        {"real": True},
    ],
    ids=str,
)
def test_a_certificate_cannot_claim_a_symmetry_that_the_task_lacks(layout):
    task = fp.DistributedTask(fp.per_copy([TURNED, damping(0.8)]), CLEAN, targets="bell-pauli")
    with pytest.raises(fp.InputError, match="symmetry"):
        rechecked(fp.solve(task, "postp", tol=1e-3), layout=layout)


def test_what_a_symmetry_test_ignores_is_charged():
    """A coherence of 9e-15 passes for rounding, but may be worth 1e-6 at this success."""
    state, options = werner(0.8), {"success": 1e-8, "tol": 1e-3}
    exact = fp.solve(unlike([state, werner(0.7)]), "postp", **options)
    shaken = unlike([state + 9e-15 * np.eye(4)[[1, 0, 3, 2]], werner(0.7)])
    assert rechecked(exact, task=shaken)[1] > exact.upper + 1e-7


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (qudits(0.5), {"copies": 1000}, "amplifies rounding. At most 200 copies"),
        (qudits(0.5), {"copies": 100, "success": 0.5}, "At most 32 copies"),
        (
            fp.DistributedTask(fp.per_copy([weak_noise(k) for k in range(7)]), TURNED),
            {},
            "GB of memory.*At most 4 copies",
        ),
    ],
)
def test_too_many_pairs_are_refused_with_what_would_fit(task, options, message, monkeypatch):
    monkeypatch.setenv("FAPURE_MEMORY_GB", "4")
    with pytest.raises(fp.LimitError, match=message):
        fp.solve(task, "postp", **options)
