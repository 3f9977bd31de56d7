"""The linear program on strings of Bell states, and its solver."""

import functools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.solvers.walsh import newton
from fapure_sdp.conic.walsh import transform
from fapure_sdp.families.distillation import choice
from tests.families.distillation.dense import assert_attains
from tests.families.distillation.pairs import bell_state, rechecked, unlike
from tests.support import central_difference

OPTIONS = [{}, {"success": 0.4}, {"success": 1e-3, "ppt_failure": True}, {"outputs": 2}]


def states(copies, errors=(0.1, 0.3)):
    random = np.random.default_rng(0)
    each = random.uniform(*errors, copies)
    return [bell_state(1 - error, *error * random.dirichlet([3] * 3)) for error in each]


@pytest.fixture
def always(monkeypatch):
    """Let it take programs that are small enough for other checks."""
    monkeypatch.setattr(choice, "_FEW_TYPES", 0)


def solved(task, **options):
    result = fp.solve(task, "postp", **options)
    assert result.certificate.layout["program"] == "bell-strings"
    return result


def test_the_transform_is_the_tensor_power():
    matrix = functools.reduce(np.kron, [0.5 - np.eye(4)] * 3)
    np.testing.assert_allclose(transform(np.eye(64)), matrix, atol=1e-15)


@pytest.mark.parametrize("errors", [(0.1, 0.3), (1e-4, 1e-3)])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_it_equals_the_general_program_and_passes_the_unreduced_check(
    options, errors, request, tmp_path
):
    task = unlike(states(3 - len(options.keys() & {"outputs"}), errors))
    general = fp.solve(task, "postp", **options)
    request.getfixturevalue("always")
    result = solved(task, **options)
    assert result.fidelity == pytest.approx(general.fidelity, abs=1e-8)
    assert_attains(result)
    fp.save_result(result, tmp_path / "result.npz")
    (verified,) = fp.verify(tmp_path / "result.npz").values()
    assert verified.independent == ("fidelity", "upper")


def test_five_pairs_reach_the_optimum_of_the_dense_linear_program():
    """The figure is from HiGHS, with the 1024 × 1024 matrix of the partial transpose."""
    random, weights = np.random.default_rng(0), []
    for _ in range(5):
        fidelity = random.uniform(0.7, 0.9)
        weights.append([fidelity, *(1 - fidelity) * random.dirichlet([3] * 3)])
    result = solved(unlike(bell_state(*each) for each in weights))
    assert result.fidelity == pytest.approx(0.9458073879, abs=1e-8)


def test_it_factorises_once_conjugate_gradients_run_out(monkeypatch, always):
    """Large programs reach the limit on iterations before a factorisation looks cheaper."""
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 20)
    assert solved(unlike(states(4))).gap <= 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("success", [0.5, 1 - 1e-7])
def test_five_pairs_that_may_fail_are_certified(success):
    task = unlike(states(5))
    result = solved(task, success=success, ppt_failure=True)
    assert result.gap <= 1e-8
    assert result.upper >= solved(task).fidelity


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("options", OPTIONS[:3], ids=str)
def test_altered_certificates_never_claim_more(options):
    result, random = solved(unlike(states(2)), **options), np.random.default_rng(0)
    for scale in (1e-6, 1e-2, 1e3):
        points = result.certificate.points.items()
        shaken = {name: point + scale * random.normal(size=point.shape) for name, point in points}
        lower, upper = rechecked(result, points=shaken)
        assert lower <= result.upper
        assert upper >= result.fidelity
    with pytest.raises(fp.InputError, match="symmetry"):
        rechecked(result, layout={"output_algebra": "bell"})


@pytest.mark.slow
@pytest.mark.usefixtures("always")
def test_its_slope_holds_under_jit_and_vmap():
    def value(x):
        alice = fp.per_copy([fp.depolarizing(error=x), fp.bit_flip(error=0.2)])
        task = fp.DistributedTask(alice, fp.phase_flip(error=0.1))
        return fp.fidelity(task, "postp", success=0.6 + x)

    points = np.array([0.1, 0.2])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(points)
    np.testing.assert_allclose(values, [value(x) for x in points], atol=1e-8)
    np.testing.assert_allclose(slopes, [central_difference(value, x) for x in points], rtol=2e-3)
