"""Best-found values were computed with separate NumPy and cvxpy programs; higher is allowed."""

import numpy as np
import pytest

import fapure_jax as fp
from tests.pinned import CROSSOVERS, damped

# The same two states twice over, so that one compiled search serves both ensembles.
PAIR = fp.x_states([0.3, 0.9, 0.3, 0.9])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pre", "copies", "pair", "bb84"),
    [
        (fp.RotationY(0.0), 1, (0.944514, 0.98592, 0.998582), (0.604057, 0.801777, 0.962171)),
        (fp.RotationY(0.0), 2, (0.961351, 0.996757, 0.999525), (0.653827, 0.881725, 0.978045)),
        (fp.Unitary(), 1, (0.944514, 0.98592, 0.998582), (0.658114, 0.853553, 0.974342)),
        (fp.Unitary(), 2, (0.961351, 0.996757, 0.999525), (0.713447, 0.902804, 0.979985)),
    ],
)
def test_local_unitaries(pre, copies, pair, bb84):
    for states, values in ((PAIR, pair), (fp.bb84(), bb84)):
        for survival, expected in zip((0.1, 0.5, 0.9), values, strict=True):
            best = fp.optimize(damped(states, survival), "postp", copies=copies, pre=pre)
            assert best.fidelity == pytest.approx(expected, abs=5e-6)
            assert best.status == "best found"
            assert "not proven" in repr(best)


@pytest.mark.slow
def test_one_start_leaves_a_stationary_point():
    best = fp.optimize(damped(fp.bb84(), 0.5), "postp", pre=fp.Unitary(), starts=1)
    assert best.fidelity == pytest.approx((1 + 0.5**0.5) / 2, abs=1e-8)


@pytest.mark.slow
def test_a_start_that_cannot_be_beaten_is_kept():
    assert fp.optimize(damped(fp.bb84(), 0.5), "postp", pre=fp.RotationY(0.0)).pre.angle == 0


def test_search_is_seeded_and_returns_its_point():
    task = damped(PAIR, 0.2)
    first, second = (fp.optimize(task, "postp", pre=fp.RotationY(0.0), seed=5) for _ in range(2))
    assert first.pre.angle == second.pre.angle
    assert fp.solve(task, "postp", pre=first.pre).fidelity == first.fidelity


@pytest.mark.slow
def test_channel_search_reaches_the_convex_optimum():
    """On one copy, "prep" is the best channel before the noise."""
    task = damped(PAIR, 0.1)
    best = fp.optimize(task, "none", pre=fp.ChoiChannel())
    assert best.fidelity == pytest.approx(fp.solve(task, "prep").fidelity, abs=1e-7)


@pytest.mark.slow
def test_search_past_the_batched_sizes():
    task = damped(fp.x_states([0.4, 0.5]), 0.05)
    best = fp.optimize(task, "postp", copies=40, pre=fp.RotationY(-1.0), starts=1)
    nearby = [fp.RotationY(best.pre.angle + step) for step in (-0.05, 0.05)]
    assert all(fp.solve(task, "postp", copies=40, pre=p).upper < best.fidelity for p in nearby)


@pytest.mark.parametrize(("xs", "assisted", "copies"), CROSSOVERS)
def test_crossover(xs, assisted, copies):
    found = fp.crossover(damped(fp.x_states(xs), 0.05), pre=fp.RotationY(0.0))
    assert found.assisted.fidelity == pytest.approx(assisted, abs=1e-8)
    assert (found.copies, found.copies_range, found.status) == (copies, (copies,) * 2, "certified")
    assert (found.below.copies, found.above.copies) == (copies - 1, copies)
    assert (
        found.below.upper < found.assisted.fidelity <= found.assisted.upper < found.above.fidelity
    )


@pytest.mark.slow
def test_crossover_gives_a_range_where_the_bounds_overlap():
    task = damped(fp.x_states(np.linspace(0.4, 0.5, 10)), 0.05)
    found = fp.crossover(task, pre=fp.RotationY(-1.67137845), tol=1e-4)
    fewest, proven = found.copies_range
    assert fewest < 2980 < proven
    assert found.status == "matched within tolerance"
    assert f"from {fewest:,} to {proven:,}" in repr(found)


def test_crossover_of_a_useless_pre_processing_is_a_tie_at_one_copy():
    found = fp.crossover(damped(fp.bb84(), 0.5), pre=fp.RotationY(0.0))
    assert (found.copies, found.copies_range, found.below) == (1, (1, 2), None)


def test_crossover_that_never_comes():
    """Full dephasing merges |+⟩ and |−⟩, unless they are first turned to the poles."""
    task = fp.GlobalTask(fp.bb84()[2:], fp.phase_flip(survival=0.5))
    found = fp.crossover(task, pre=fp.Channel(fp.RotationY(np.pi / 2).matrix()))
    assert (found.copies, found.status) == (None, "not reached")
    assert found.below.upper == pytest.approx(0.5, abs=1e-8)


def test_crossover_past_the_memory_is_undecided(monkeypatch):
    monkeypatch.setenv("FAPURE_MEMORY_GB", "0.002")
    task = damped(fp.x_states(np.linspace(0.4, 0.5, 10)), 0.05)
    found = fp.crossover(task, pre=fp.Channel(fp.RotationY(-1.67).matrix()))
    assert (found.copies, found.status) == (None, "undecided")
    assert "would fit" in found.note


def test_a_unitary_is_reported_by_its_smallest_angle():
    turned = fp.Unitary([-4.1, 2.0, 0.3])
    assert np.linalg.norm(turned.canonical().angles) < np.pi
    np.testing.assert_allclose(turned.canonical().choi(), turned.choi(), atol=1e-13)


def test_compare_takes_noise_that_changes_the_dimension():
    erasure = [0.8 * np.eye(3, 2), *(0.6 * np.outer([0, 0, 1], ket) for ket in np.eye(2))]
    table = fp.compare(fp.GlobalTask(fp.bb84(), fp.Channel(erasure)), protocols=["postp"])
    assert "dimensions" in table.skipped["none"]
    # Guessing gives 1/2, and the state is lost only if both copies are erased.
    assert table.gain("postp") == pytest.approx((1 - 0.36**2) / 2, abs=1e-8)
