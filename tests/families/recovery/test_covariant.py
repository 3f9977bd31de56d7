"""Haar states in the symmetry of the noise.

Depolarising figures are exact rationals from Li, Fu, Isogawa, Silva and Chuang, arXiv:2409.18167,
rounded. Damping figures are attained values from a separate NumPy program.
"""

import dataclasses

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.protocols.problem import pose
from fapure_sdp.physics.channels import depolarizing_choi
from fapure_sdp.physics.haar import haar_design, pair_design
from fapure_sdp.records.verify import recheck
from tests.families.recovery.reductions import assert_same_optimum, turned, unreduced
from tests.simulation import assert_attained
from tests.support import central_difference, gaussian, random_kets, random_kraus


def haar(noise, copies, **options):
    return fp.solve(fp.GlobalTask("haar", noise), "postp", copies=copies, **options)


def inverting(dim):
    """Depolarising noise with a negative survival."""
    return fp.Channel.from_choi(depolarizing_choi(-0.9 / (dim**2 - 1), dim), (dim, dim))


@pytest.mark.parametrize(
    ("dim", "copies", "expected"),
    [
        (2, 100, 0.9969251124),
        (2, 1000, 0.99969375),
        (3, 100, 0.99590015),
        (4, 20, 0.97640682),
        (8, 3, 0.82784375),
    ],
)
def test_depolarised_states_have_the_published_optimum(dim, copies, expected):
    result = haar(fp.depolarizing(error=0.3, dim=dim), copies)
    assert result.fidelity == pytest.approx(expected, abs=1e-8)
    assert result.gap < 1e-13


@pytest.mark.parametrize(
    ("copies", "expected"),
    [
        (30, 0.9951811384),
        (100, 0.9985669282),
        (300, 0.9995233254),
        pytest.param(1000, 0.9998570982, marks=pytest.mark.slow),
    ],
)
def test_damped_qubits_reach_the_separate_figures(copies, expected):
    result = haar(fp.amplitude_damping(survival=0.7), copies)
    assert result.fidelity == pytest.approx(expected, abs=2e-8)
    assert result.upper >= expected - 1e-10


@pytest.mark.parametrize("dim", [2, 3, 5, 17, 32])
@pytest.mark.parametrize("survival", [0, 1e-7, 0.4, 1 - 1e-9, 1])
def test_one_and_two_copies_in_any_dimension(dim, survival):
    """The swap test: its symmetric outcome leaves (ρ + ρ²) / (1 + Tr ρ²)."""
    other = (1 - survival) / dim
    own = survival + other
    noise, purity = fp.depolarizing(survival=survival, dim=dim), own**2 + (dim - 1) * other**2
    tested = haar(noise, 2, success=0.25)
    assert tested.fidelity == pytest.approx((own + own**2) / (1 + purity), abs=1e-11)
    assert haar(noise, 1).fidelity == pytest.approx(own, abs=1e-11)


def test_the_infidelity_of_many_copies_follows_its_leading_order():
    """It is (d − 1) b / (n (a − b)²), for the eigenvalues a and b of a noisy copy."""
    for dim, copies in [(2, 100_000), (3, 1000)]:
        result = haar(fp.depolarizing(survival=0.7, dim=dim), copies)
        leading = (dim - 1) * (0.3 / dim) / 0.7**2 / copies
        assert 1 - result.fidelity == pytest.approx(leading, rel=3 / copies)


@pytest.mark.parametrize("success", [1.0, 0.9, 0.02])
@pytest.mark.parametrize(
    ("noise", "copies", "program"),
    [
        (turned(fp.amplitude_damping(survival=0.6), 0), 6, "phase"),
        (fp.amplitude_damping(error=1e-5), 4, "phase"),
        (fp.bit_flip(error=0.8), 5, "phase"),
        (turned(fp.pauli_channel(x=0.3, y=0.3, z=0.2), 1), 4, "phase"),
        (turned(fp.depolarizing(survival=0.01), 2), 7, "unitary"),
        (turned(inverting(2), 3), 5, "unitary"),
        (turned(fp.depolarizing(survival=0.5, dim=3), 4), 3, "unitary"),
        (inverting(3), 3, "unitary"),
    ],
)
def test_each_reduction_equals_the_whole_blocks(noise, copies, program, success):
    result = haar(noise, copies, success=success)
    assert result.certificate.layout["program"] == program
    assert_same_optimum(result, unreduced(result.task, copies, success=success))
    assert_attained(result)


@pytest.mark.parametrize("success", [1.0, 0.3])
@pytest.mark.parametrize(("dim", "copies"), [(2, 20_000), (3, 150), (4, 30), (16, 5)])
def test_the_map_on_many_depolarised_copies_attains_the_fidelity(dim, copies, success):
    noise = turned(fp.depolarizing(survival=0.6, dim=dim), 0)
    result, [ket] = (
        haar(noise, copies, success=success),
        random_kets(np.random.default_rng(1), 1, dim),
    )
    output = result.post.on_copies(noise(np.outer(ket, ket.conj())))
    assert np.trace(output) == pytest.approx(success, abs=1e-9)
    assert ket.conj() @ output @ ket == pytest.approx(success * result.fidelity, abs=1e-9)


def test_the_map_on_many_damped_copies_attains_the_fidelity():
    noise = turned(fp.amplitude_damping(survival=0.5), 0)
    result, (nodes, weights) = haar(noise, 60, success=0.5), np.polynomial.legendre.leggauss(31)
    frame = result.certificate.points["frames"][0]
    kets = np.sqrt(np.column_stack([1 - nodes, 1 + nodes]) / 2) * [1, 1j] @ frame.T
    outputs = np.array([result.post.on_copies(noise(np.outer(k, k.conj()))) for k in kets])
    assert np.einsum("s,sii", weights / 2, outputs) == pytest.approx(0.5, abs=1e-12)
    recovered = np.einsum("s,si,sij,sj", weights / 2, kets.conj(), outputs, kets)
    assert recovered == pytest.approx(0.5 * result.fidelity, abs=1e-12)


@pytest.mark.parametrize("success", [1.0, 0.3])
@pytest.mark.parametrize(
    ("noise", "copies", "point"),
    [
        (lambda x: fp.amplitude_damping(survival=x), 60, 0.6),
        (lambda x: fp.depolarizing(survival=x), 2000, 0.2),
        (lambda x: fp.depolarizing(survival=x, dim=5), 12, 0.01),
        (lambda x: fp.depolarizing(survival=x, dim=3), 40, 0.999),
    ],
)
def test_gradients_on_many_copies_match_finite_differences(noise, copies, point, success):
    def value(x):
        task = fp.GlobalTask("haar", noise(x))
        return fp.fidelity(task, "postp", copies=copies, success=success, tol=1e-11)

    expected = central_difference(value, point, 1e-5)
    assert jax.grad(value)(point) == pytest.approx(expected, rel=1e-3, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [fp.amplitude_damping, fp.depolarizing])
def test_many_copies_keep_their_symmetry_under_jit_and_vmap(noise):
    def value(x):
        return fp.fidelity(fp.GlobalTask("haar", noise(survival=x)), "postp", copies=500, success=x)

    points = np.array([0.4, 0.8])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(points)
    np.testing.assert_allclose(values, [value(x) for x in points], rtol=0, atol=1e-8)
    np.testing.assert_allclose(slopes, [central_difference(value, x) for x in points], atol=1e-4)


def test_a_parameter_that_can_break_the_symmetry_switches_it_off():
    def program(noise, pre=None):
        problem = pose(fp.GlobalTask("haar", noise), "postp", copies=3, pre=pre)
        return problem.state().program.name

    def check(x):
        assert program(fp.depolarizing(survival=x), fp.RotationY(x)) == "unitary"
        assert program(fp.depolarizing(survival=0.5), fp.amplitude_damping(survival=x)) == "phase"
        assert program(fp.pauli_channel(x=x, y=0.1, z=0.1)) is None
        assert program(fp.depolarizing(survival=0.5), fp.ChoiChannel(np.eye(4) + x)) is None
        return x

    jax.grad(check)(0.1)
    assert program(fp.pauli_channel(x=0.1, y=0.1, z=0.1)) == "unitary"


@pytest.mark.parametrize("noise", [fp.amplitude_damping, fp.depolarizing])
def test_a_certificate_is_refused_for_noise_without_its_symmetry(noise):
    result = haar(noise(survival=0.6), 4)
    other = fp.GlobalTask("haar", fp.pauli_channel(x=0.1, y=0.2, z=0.05))
    for task in (other, fp.GlobalTask(fp.bb84(), result.task.noise)):
        with pytest.raises(fp.InputError, match="does not fit"):
            recheck(task.setup(None), result.settings, result.certificate, 1.0)


@pytest.mark.parametrize("success", [1.0, 0.3])
def test_any_points_on_a_chain_give_true_bounds(success):
    result = haar(fp.amplitude_damping(survival=0.6), 12, success=success)
    points, rng = dict(result.certificate.points), np.random.default_rng(0)
    for name in ("shares", "duals", "multiplier"):
        points[name] = points[name] * (1 + 0.05 * gaussian(rng, *points[name].shape).real)
    certificate = dataclasses.replace(result.certificate, points=points)
    lower, upper = recheck(result.task.setup(None), result.settings, certificate, success)
    assert lower < result.fidelity - 1e-7
    assert upper > result.upper + 1e-7


@pytest.mark.parametrize("dim", [2, 5, 6])
def test_the_small_design_has_the_second_haar_moment(dim):
    def moment(kets, weights):
        pairs = np.einsum("si,sj->sij", kets, kets).reshape(len(kets), -1)
        return (pairs.T * weights) @ pairs.conj()

    np.testing.assert_allclose(moment(*pair_design(dim)), moment(*haar_design(dim, 2)), atol=1e-14)


def test_one_copy_of_any_noise_fits_in_a_large_dimension():
    kraus = random_kraus(np.random.default_rng(0), 12, rank=2)
    task = fp.GlobalTask("haar", fp.Channel(kraus))
    expected = (12 + (abs(np.einsum("kii->k", kraus)) ** 2).sum()) / (12 * 13)
    assert fp.solve(task, "none").fidelity == pytest.approx(expected, abs=1e-12)
    with pytest.raises(fp.InputError, match="At most 1 copy would fit"):
        fp.solve(task, "postp", copies=4)
