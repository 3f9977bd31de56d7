import math
from fractions import Fraction

import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families.distillation.bell_diagonal import transposition
from fapure_sdp.families.distillation.rebase import rebased
from tests.families.distillation.pairs import (
    BELL,
    FAST,
    ONCE,
    assert_rechecks,
    bell_mixture,
    depolarised,
    rechecked,
)
from tests.simulation import assert_attained


def majority(weight, copies):
    return sum(
        math.comb(copies, k) * weight ** (copies - k) * (1 - weight) ** k / (1 + (2 * k == copies))
        for k in range(copies // 2 + 1)
    )


def test_a_hundred_weakly_entangled_copies_are_certified():
    task = depolarised(0.64)
    fewer = fp.solve(task, "postp", copies=99, **ONCE)
    result = fp.solve(task, "postp", copies=100)
    weight = fp.solve(task, "none").fidelity
    assert weight < fewer.fidelity <= result.upper < majority(weight, 100) - 1e-3 < 0.9
    assert_rechecks(result)


def test_rebased_programs_bound_the_probabilistic_optimum():
    task, options = depolarised(0.64), {"success": 0.1, "solver": "clarabel"}
    exact = fp.solve(task, "postp", copies=20, tol=1e-4, **options)
    narrowed = fp.solve(task, "postp", copies=21, tol=0.1, **options)
    assert exact.fidelity < narrowed.upper
    both_ppt = fp.solve(task, "postp", copies=21, ppt_failure=True, tol=1e-6, **options)
    assert narrowed.fidelity <= both_ppt.upper < narrowed.upper
    assert_rechecks(narrowed)


def test_rebasing_is_exact_at_a_hundred_copies():
    """Row j of the transpose is the polynomial (3z − 1)^j (1 + z)^(n − j) / 2^n."""
    copies = 100
    table = transposition((1, 3), copies)
    for j in (0, 37, 100):
        # Types count Φ+, so the powers of z run backwards.
        at_five = sum(entry * 5 ** (copies - k) for k, entry in enumerate(table[j]))
        assert at_five == 14**j * 6 ** (copies - j)

    rows = rebased(table, copies, bits=2 * copies + 96)
    assert abs(rows).max() <= 4
    # Any exact pair (w, T w) must be recovered from the entries that became the variables.
    exact = rebased_exactly(table, copies)
    chosen = [np.flatnonzero((rows == unit).all(axis=1))[0] for unit in np.eye(copies + 1)]
    for pair in exact:
        np.testing.assert_allclose(rows @ pair[chosen], pair, atol=1e-13)
    np.testing.assert_allclose(rows, rebased(table, copies, bits=4 * copies + 96), atol=1e-16)


def rebased_exactly(table, copies):
    """The eigenvalues of the powers of some one-copy W, and of their partial transposes."""
    for on_target in (Fraction(1, 3), Fraction(1, 2), Fraction(9, 10)):
        spectrum = np.array([on_target**k * Fraction(7, 10) ** (copies - k) for k in range(101)])
        pair = np.concatenate([spectrum, table @ spectrum / 2**copies]).astype(float)
        yield pair / abs(pair).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "weights", [(0.6, 0.25, 0.1, 0.05), (0.1, 0.2, 0.6, 0.1), (0.7, 0.1, 0.1, 0.1)]
)
def test_the_linear_program_equals_that_of_an_x_shaped_state(weights):
    task = bell_mixture(*weights)
    phase = np.kron(np.diag([1, np.exp(0.3j)]), np.eye(2))
    turned = fp.DistributedTask.from_measured("phi+", phase @ task.measured[0] @ phase.conj().T)
    linear, shaped = (fp.solve(t, "postp", copies=4, **FAST) for t in (task, turned))
    assert shaped.certificate.layout["program"] == "rains"
    assert linear.fidelity == pytest.approx(shaped.fidelity, abs=1e-5)


@pytest.mark.parametrize("copies", [100, 1001])
def test_two_bell_states_give_the_majority_vote(copies):
    task = fp.DistributedTask(fp.phase_flip(error=0.45), fp.phase_flip(error=0.3))
    result = fp.solve(task, "postp", copies=copies)
    assert result.fidelity == pytest.approx(majority(0.52, copies), abs=1e-11)
    assert result.by_state == pytest.approx([result.fidelity], abs=1e-11)
    assert_rechecks(result)
    with pytest.raises(fp.InputError, match="repetition code"):
        rechecked(result, points={"primal": result.certificate.points["primal"] / 2})


@pytest.mark.parametrize("success", [0.05, 0.5, 0.95])
def test_the_vote_is_optimal_at_every_success_probability(success):
    options = {"copies": 4, "success": success, "ppt_failure": True}
    vote = fp.solve(bell_mixture(0.3, 0, 0, 0.7), "postp", **options)
    options["ppt_failure"] = False
    nearby = fp.solve(bell_mixture(0.3 - 2e-10, 1e-10, 1e-10, 0.7), "postp", **options, **ONCE)
    assert (vote.solver, nearby.solver) == ("exact", "clarabel")
    assert vote.fidelity == pytest.approx(nearby.fidelity, abs=2e-6)
    if success == 0.5:
        assert_attained(vote)


@pytest.mark.parametrize(
    ("weights", "copies", "expected"),
    [((0.12, 0.8, 0.05, 0.03), 100, majority(0.8, 100)), ((0.4, 0.3, 0.2, 0.1), 100, 0.5)],
)
def test_four_weights_are_certified_where_the_bounds_meet(weights, copies, expected):
    result = fp.solve(bell_mixture(*weights), "postp", copies=copies)
    assert result.fidelity == pytest.approx(expected, abs=1e-8)
    assert_rechecks(result)


def test_bounds_that_stay_apart_are_refused_with_the_cause():
    task = bell_mixture(0.6, 0.25, 0.1, 0.05)
    with pytest.raises(fp.LimitError, match=r"only known to reach a fidelity in \[0.975"):
        fp.solve(task, "postp", copies=100)
    result = fp.solve(task, "postp", copies=100, tol=1e-2)
    assert result.upper == pytest.approx(majority(0.6, 100), abs=1e-12)
    output = result.post.on_copies(task.measured[0])
    assert BELL[0] @ output @ BELL[0] == pytest.approx(result.fidelity, abs=1e-12)


@pytest.mark.parametrize(("survival", "expected"), [(1.0, 1.0), (0.0, 0.5)])
def test_no_noise_and_total_noise(survival, expected):
    result = fp.solve(depolarised(survival), "postp", copies=3, **ONCE)
    assert result.fidelity == pytest.approx(expected, abs=1e-6)
    assert_attained(result)
