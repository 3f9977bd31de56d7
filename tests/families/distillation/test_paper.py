"""The numbers, closed forms and theorems of the paper's distributed section."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fapure_jax as fp
from tests.families.distillation.pairs import (
    FAST,
    ONCE,
    damped,
    depolarised,
    rotations,
)
from tests.pinned import DISTILLED
from tests.simulation import assert_attained
from tests.support import gaussian, seeds

angles = st.floats(-np.pi, np.pi)

# Survival: no purification, the best rotation, and PPT on 2, 3 and 4 copies. From the paper's
# scaling table; the entries with six digits were computed with a separate cvxpy program.
SCALING = {
    0.95: (0.95125, 0.95184, 0.95184, 0.99257, 0.99326),
    0.9: (0.90500, 0.90724, 0.90724, 0.97286, 0.97578),
    0.8: (0.82000, 0.82792, 0.82785, 0.90996, 0.921294),
    0.7: (0.74500, 0.76041, 0.75975, 0.83279, 0.854451),
    0.6: (0.68000, 0.70311, 0.69990, 0.75514, 0.782924),
    0.5: (0.62500, 0.65451, 0.64569, 0.68407, 0.71071),
    0.4: (0.58000, 0.61324, 0.59760, 0.62218, 0.64282),
    0.3: (0.54500, 0.57810, 0.55728, 0.57110, 0.58402),
    0.2: (0.52000, 0.54806, 0.52647, 0.53263, 0.53858),
    0.1: (0.50500, 0.52227, 0.50685, 0.50842, 0.509873),
    0.05: (0.50125, 0.51073, 0.50174, 0.50214, 0.502489),
}


@pytest.mark.parametrize("survival", SCALING)
def test_scaling_table(survival):
    task = damped(survival)
    rotated = fp.optimize(task, "none", pre=rotations(0.0, 0.0))
    found = [fp.solve(task, "none"), rotated]
    found += [fp.solve(task, "postp", copies=copies, **ONCE) for copies in (2, 3, 4)]
    np.testing.assert_allclose([r.fidelity for r in found], SCALING[survival], atol=1e-5, rtol=0)
    assert rotated.pre[0].angle == pytest.approx(np.arctan(1 - survival), abs=1e-4)
    assert rotated.pre[1].angle == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copies", "solver"), [(4, "jax"), (5, "clarabel"), (6, "clarabel"), (10, "auto")]
)
def test_beyond_the_table(copies, solver):
    result = fp.solve(damped(0.5), "postp", copies=copies, tol=1e-7, solver=solver)
    assert result.fidelity == pytest.approx(DISTILLED[copies], abs=3e-7)
    output = result.post.on_copies(result.task.instance(None, 1).noisy[0])
    assert (output[0, 0] + output[0, 3]).real == pytest.approx(result.fidelity, abs=1e-10)


@pytest.mark.slow
def test_weak_damping_of_many_copies_is_certified_past_the_reach_of_one_cholesky_factor():
    result = fp.solve(damped(0.95), "postp", copies=10, tol=1e-8)
    output = result.post.on_copies(result.task.instance(None, 1).noisy[0])
    assert result.gap <= 1e-8
    assert (output[0, 0] + output[0, 3]).real == pytest.approx(result.fidelity, abs=1e-10)


# Computed with a separate NumPy and cvxpy program, as are all the values below.
@pytest.mark.parametrize(
    ("survival", "plain", "rotated"), [(0.9, 0.907238, 0.936351), (0.5, 0.65, 0.733284)]
)
def test_dejmps_and_the_orderings_under_damping(survival, plain, rotated):
    task = damped(survival)
    a, b = fp.solve(task, "none"), fp.solve(task, "dejmps")
    c = fp.solve(task, "postp", copies=2, **ONCE)
    d, e = (fp.optimize(task, name, pre=rotations(0.0, 0.0)) for name in ("none", "dejmps"))
    assert b.fidelity == pytest.approx(plain, abs=2e-6)
    assert e.fidelity == pytest.approx(rotated, abs=2e-6)
    assert a.fidelity < b.fidelity < d.fidelity < e.fidelity
    assert a.fidelity < c.fidelity < d.fidelity


@pytest.mark.parametrize(
    ("targets", "angles", "expected"),
    [
        ("bell-pauli", (0.0, 0.0), (0.2575, 0.2575)),
        ("bell-pauli", (0.8, 0.3), (0.2694561, 0.2878197)),
        ("bell-basis", (0.8, 0.3), (0.2782976, 0.2942099)),
    ],
)
def test_bell_states_with_two_copies(targets, angles, expected):
    task, pre = depolarised(0.1, targets=targets), rotations(*angles)
    assert fp.solve(task, "none").fidelity == pytest.approx(0.2575, abs=1e-14)
    for success, value in zip((1.0, 0.1), expected, strict=True):
        result = fp.solve(
            task, "postp", copies=2, pre=pre, success=success, solver="clarabel", tol=1e-7
        )
        assert result.fidelity == pytest.approx(value, abs=5e-7)
        assert_attained(result)


def test_random_channels_of_seed_138():
    rng = np.random.default_rng(138)
    pre = fp.ChoiChannel.random(rng), fp.ChoiChannel.random(rng)
    task = depolarised(0.1, targets="bell-basis")
    from_the_paper = [0.2505, 0.2495, 0.2507, 0.2497]
    np.testing.assert_allclose(fp.solve(task, "none", pre=pre).by_state, from_the_paper, atol=5e-5)
    result = fp.solve(task, "postp", copies=2, pre=pre, tol=1e-7)
    assert result.fidelity == pytest.approx(0.2713107, abs=6e-7)
    assert_attained(result)


@given(st.floats(0, 0.999), angles, angles)
def test_rotations_after_the_gate_never_help_damped_bell_states(damping, alpha, beta):
    task, p = damped(1 - damping, targets="bell-pauli", placement="after-gate"), damping
    apart, together = np.cos((beta - alpha) / 2) ** 2, np.cos((alpha + beta) / 2) ** 2
    closed_forms = [
        (p + (1 - p) * (2 - p) * apart) / 2,
        (p + (1 - p) * (2 - p) * together) / 2,
        (1 - p) * (p + (2 - p) * together) / 2,
        (1 - p) * (p + (2 - p) * apart) / 2,
    ]
    found = fp.solve(task, "none", pre=rotations(alpha, beta)).by_state
    np.testing.assert_allclose(found, closed_forms, atol=1e-13)
    assert (found <= fp.solve(task, "none").by_state + 1e-13).all()


@given(st.floats(0, 0.999), angles)
def test_a_rotation_before_the_gate_is_best_at_the_arctangent_of_the_damping(p, alpha):
    closed_form = (1 - p + p**2 + (1 - p) * np.hypot(1, p) * np.cos(alpha - np.arctan(p))) / 2
    found = fp.solve(damped(1 - p), "none", pre=(fp.RotationY(alpha), None))
    assert found.fidelity == pytest.approx(closed_form, abs=1e-13)


@given(seeds)
def test_unital_channels_after_the_gate_never_help_under_depolarising_noise(seed):
    rng = np.random.default_rng(seed)

    def unital():
        unitaries = np.linalg.qr(gaussian(rng, 2, 2, 2))[0]
        return fp.Channel(np.sqrt([0.9, 0.1])[:, None, None] * unitaries)

    task = depolarised(*rng.uniform(0.8, 1, 2), placement="after-gate")
    plain = fp.solve(task, "postp", copies=2, **ONCE)
    assisted = fp.solve(task, "postp", copies=2, pre=(unital(), unital()), **FAST)
    assert assisted.fidelity <= plain.upper


@pytest.mark.parametrize("success", [1.0, 0.7, 0.1, 0.01])
@pytest.mark.parametrize("survivals", [(0.9, 0.6), (0.2, 0.7), (0.5, 0.5)])
def test_bell_states_cannot_be_purified_from_two_copies(survivals, success):
    task = depolarised(*survivals, targets="bell-pauli")
    result = fp.solve(task, "postp", copies=2, success=success, **ONCE)
    assert result.fidelity - 1e-12 <= (1 + 3 * np.prod(survivals)) / 4 <= result.upper + 1e-12
