"""A finite rotation, and the truncation of qudit blocks and of the Haar ensemble."""

import dataclasses

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.problem import pose
from fapure_sdp.records.verify import recheck
from tests.families.recovery.reductions import assert_same_optimum, turned, unreduced
from tests.support import central_difference, gaussian, random_kets, random_kraus

SIX = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(
    [[1]] * 2 + [[2]] * 4
)
TETRAHEDRON = np.array([[1, 0], *([3**-0.5, (2 / 3) ** 0.5 * 1j ** (4 * k / 3)] for k in range(3))])


def ring(count, tilt=0.9):
    phases = np.exp(2j * np.pi * (np.arange(count) + 0.2) / count)
    return np.column_stack([np.full(count, np.cos(tilt)), np.sin(tilt) * phases])


def qudits(dim, error, count=3):
    """States that are hard to tell apart, under a random channel of this weight."""
    rng = np.random.default_rng(dim)
    kets = np.eye(dim)[0] + 0.4 * random_kets(np.random.default_rng(0), count, dim)
    kraus = [(1 - error) ** 0.5 * np.eye(dim), *(error**0.5 * random_kraus(rng, dim, rank=dim))]
    return fp.GlobalTask(kets / np.linalg.norm(kets, axis=1, keepdims=True), fp.Channel(kraus))


def skewed_haar(error):
    return fp.GlobalTask("haar", qudits(2, error).noise)


def order(result):
    return result.certificate.points.get("order")


WEAK = qudits(3, 1e-4).noise
CUTS = {
    "cyclic": (fp.GlobalTask(ring(3), fp.amplitude_damping(survival=0.3)), 12, 1e-8),
    "diagrams": (qudits(3, 0.01), 5, 1e-4),
    "sectors": (skewed_haar(0.02), 12, 1e-5),
}


@pytest.mark.parametrize("success", [1.0, 0.03])
@pytest.mark.parametrize(
    ("states", "noise", "expected"),
    [
        (fp.bb84(), turned(fp.depolarizing(survival=0.2), 0), 4),
        (SIX, fp.depolarizing(error=1e-3), 4),
        (TETRAHEDRON, fp.depolarizing(survival=0.5), 3),
        (ring(5), fp.amplitude_damping(survival=0.3), 5),
        (ring(12), fp.amplitude_damping(survival=0.6), 12),
        (ring(3), fp.Channel(np.eye(2)), 3),
    ],
)
def test_a_rotation_gives_the_optimum_of_the_whole_blocks(states, noise, expected, success):
    result = fp.solve(fp.GlobalTask(states, noise), "postp", copies=7, success=success)
    assert order(result) == expected
    assert_same_optimum(result, unreduced(result.task, 7, success=success))


def test_a_half_turn_is_used_on_large_blocks_only():
    task = fp.GlobalTask(fp.bb84(), fp.pauli_channel(x=0.25, y=0.2, z=0.22))
    few, many = (fp.solve(task, "postp", copies=copies) for copies in (5, 30))
    assert (order(few), order(many)) == (None, 2)
    assert_same_optimum(many, unreduced(task, 30))


def test_repeated_states_and_uneven_weights_keep_the_optimum():
    noise = fp.depolarizing(survival=0.4)
    plain = fp.solve(fp.GlobalTask(ring(4), noise), "postp", copies=5)
    twice = fp.solve(fp.GlobalTask(np.vstack([ring(4)] * 2), noise), "postp", copies=5)
    assert_same_optimum(twice, plain)
    task = fp.GlobalTask(ring(4), noise, weights=[1, 1, 1, 1 + 1e-10])
    assert order(fp.solve(task, "postp", copies=5)) is None


def test_a_parameter_that_can_break_the_rotation_switches_it_off():
    def program(noise, states=None, weights=None, pre=None):
        task = fp.GlobalTask(ring(4) if states is None else states, noise, weights=weights)
        return pose(task, "postp", copies=5, pre=pre).state().program.name

    def check(x):
        noise = fp.amplitude_damping(survival=0.5)
        assert program(fp.amplitude_damping(survival=0.5 + x)) == "cyclic"
        assert program(noise, pre=fp.RotationY(x)) is None
        assert program(noise, states=ring(4) + x * np.eye(4, 2)) is None
        assert program(noise, weights=1 + x * np.arange(4)) is None
        return x

    jax.grad(check)(0.0)


@pytest.mark.parametrize("success", [1.0, 0.2])
@pytest.mark.parametrize(
    ("task", "copies", "tol", "program"),
    [
        (qudits(3, 0.01), 5, 1e-4, "diagrams"),
        (qudits(3, 1e-5), 4, 1e-8, "diagrams"),
        (qudits(4, 1e-3, count=2), 3, 1e-4, "diagrams"),
        (skewed_haar(0.02), 12, 1e-5, "sectors"),
        (skewed_haar(1e-4), 9, 1e-8, "sectors"),
    ],
)
def test_truncation_brackets_the_optimum_of_the_whole_blocks(task, copies, tol, program, success):
    result = fp.solve(task, "postp", copies=copies, success=success, tol=tol)
    assert result.certificate.layout["program"] == program
    assert_same_optimum(result, unreduced(task, copies, success=success))


@pytest.mark.parametrize("success", [1.0, 0.4])
@pytest.mark.parametrize("program", CUTS)
def test_the_map_attains_the_fidelity(program, success):
    task, copies, tol = CUTS[program]
    result = fp.solve(task, "postp", copies=copies, success=success, tol=tol)
    instance = task.instance(None, copies)
    outputs = np.array([result.post.on_copies(state) for state in instance.noisy])
    kets, weights = instance.targets, instance.weights
    recovered = np.einsum("s,si,sij,sj", weights, kets.conj(), outputs, kets).real
    accepted = np.einsum("s,sii", weights, outputs).real
    assert accepted == pytest.approx(success, rel=tol / 10)
    assert result.fidelity - 1e-12 <= recovered / accepted <= result.upper + 1e-12


@pytest.mark.parametrize("success", [1.0, 0.4])
@pytest.mark.parametrize("program", CUTS)
def test_any_points_give_true_bounds(program, success):
    task, copies, tol = CUTS[program]
    result = fp.solve(task, "postp", copies=copies, success=success, tol=tol)
    points, rng = dict(result.certificate.points), np.random.default_rng(0)
    for name in ("factors", "duals", "multiplier"):
        points[name] = points[name] * (1 + 0.1 * gaussian(rng, *points[name].shape).real)
    certificate = dataclasses.replace(result.certificate, points=points)
    lower, upper = recheck(task.setup(None), result.settings, certificate, success)
    assert lower < result.fidelity - 1e-6
    assert upper > result.upper + 1e-6


@pytest.mark.parametrize("program", CUTS)
def test_a_certificate_bounds_another_task_or_is_refused(program):
    """Its subspaces then miss weight, which must widen the bounds."""
    task, copies, tol = CUTS[program]
    result = fp.solve(task, "postp", copies=copies, tol=tol)
    noise = turned(fp.depolarizing(survival=0.9, dim=task.dim), 1)
    other = fp.GlobalTask(task.states if program != "sectors" else "haar", noise)
    stated = other.setup(None), result.settings, result.certificate, 1.0
    if program == "cyclic":
        with pytest.raises(fp.InputError, match="the symmetry is wrong"):
            recheck(*stated)
        return
    lower, upper = recheck(*stated)
    best = fp.solve(other, "postp", copies=copies, tol=1e-5)
    assert lower <= best.upper
    assert best.fidelity <= upper


@pytest.mark.parametrize("success", [1.0, 0.4])
@pytest.mark.parametrize("program", CUTS)
def test_a_malformed_certificate_is_refused(program, success):
    task, copies, tol = CUTS[program]
    result = fp.solve(task, "postp", copies=copies, success=success, tol=tol)
    for name, array in result.certificate.points.items():
        points = dict(result.certificate.points) | {name: np.tile(array.ravel(), 2)}
        certificate = dataclasses.replace(result.certificate, points=points)
        with pytest.raises(fp.InputError, match="does not fit"):
            recheck(task.setup(None), result.settings, certificate, success)


@pytest.mark.slow
@pytest.mark.parametrize("success", [1.0, 0.5])
@pytest.mark.parametrize(
    ("task", "copies", "tol"),
    [
        (lambda x: fp.GlobalTask(ring(5), fp.amplitude_damping(survival=0.2 + x)), 30, 1e-9),
        # The slope is near 4e-7, which a gap of 1e-9 leaves uncertain in the third digit.
        (lambda x: fp.GlobalTask(ring(3, 0.2) @ np.eye(2, 3) + x * np.eye(3), WEAK), 5, 1e-11),
    ],
)
def test_gradients_on_many_copies_match_finite_differences(task, copies, tol, success):
    def value(x):
        return fp.fidelity(task(x), "postp", copies=copies, success=success, tol=tol)

    assert jax.grad(value)(0.0) == pytest.approx(central_difference(value, 0.0, 1e-3), rel=1e-3)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    def bounds(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        result = fp.solve(fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.8)), "postp", copies=24)
        return result.fidelity, result.upper

    assert bounds("1") == bounds("2")


def test_no_refusal_offers_zero_copies(monkeypatch):
    monkeypatch.setenv("FAPURE_MEMORY_GB", "1e6")
    with pytest.raises(fp.LimitError, match=r"dense see-saw.*Not even one copy would fit"):
        fp.solve(fp.GlobalTask(np.eye(2, 17), fp.Channel(np.eye(17))), "ea", memory=32)
    monkeypatch.setenv("FAPURE_MEMORY_GB", "1e-9")
    for task, copies, _ in CUTS.values():
        with pytest.raises(fp.LimitError, match="Not even one copy would fit"):
            fp.solve(task, "postp", copies=copies)
