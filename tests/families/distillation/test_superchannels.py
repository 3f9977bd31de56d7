import numpy as np
import pytest

import fapure_jax as fp
from tests.families.distillation.dense import best_gate_fidelity
from tests.families.distillation.pairs import (
    FAST,
    ONCE,
    assert_rechecks,
    damped,
    rechecked,
    weak_noise,
)
from tests.simulation import assert_attained


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["ppt-ns", "ns"])
def test_as_written_the_target_is_simply_prepared(protocol):
    result = fp.solve(damped(0.2), protocol, copies=2, as_written=True, **FAST)
    assert result.fidelity == pytest.approx(1, abs=1e-5)
    assert_rechecks(result)


@pytest.mark.slow
def test_the_hierarchy_theorem():
    task = damped(0.5, 0.3)
    a = fp.solve(task, "none")
    c = fp.solve(task, "postp", copies=2, **ONCE)
    f, g, h = (fp.solve(task, name, copies=2, **ONCE) for name in ("ppt-ns", "ppt", "ns"))
    assert a.upper < c.fidelity
    assert c.upper < f.fidelity
    assert f.fidelity <= min(g.upper, h.upper)
    assert h.upper < 1
    assert_attained(f)
    assert_attained(h)


def damping(survival):
    return fp.amplitude_damping(survival=survival)


def test_the_worst_of_two_gates_lies_between_their_optima_and_no_protocol():
    noises = [damping(0.5), fp.depolarizing(error=0.4)]
    task = fp.DistributedTask(fp.any_of(noises), damping(0.6))
    worst = fp.solve(task, "ppt", objective="worst")
    apart = [fp.solve(fp.DistributedTask(noise, damping(0.6)), "ppt").upper for noise in noises]
    assert fp.solve(task, "none", objective="worst").fidelity < worst.fidelity <= min(apart)
    assert fp.evaluate(worst, task).fidelity == pytest.approx(worst.fidelity, abs=1e-9)
    assert_rechecks(worst)


@pytest.mark.slow
def test_uses_that_differ_or_are_correlated():
    def solved(alice):
        return fp.solve(fp.DistributedTask(alice, damping(0.6)), "ppt", copies=2, tol=1e-6)

    worse, better = damping(0.5), damping(0.8)
    product = fp.Channel([np.kron(a, b) for a in worse.kraus() for b in worse.kraus()])
    plain, unlike = solved(worse), solved(fp.per_copy([worse, better]))
    assert solved(fp.jointly(product)).fidelity == pytest.approx(plain.fidelity, abs=1e-6)
    assert plain.upper < unlike.fidelity < solved(better).fidelity
    assert fp.evaluate(unlike, unlike.task).fidelity == pytest.approx(unlike.fidelity, abs=1e-9)
    assert_rechecks(unlike)
    with pytest.raises(fp.InputError, match="symmetry"):
        rechecked(plain, task=unlike.task)


@pytest.mark.slow
def test_the_worst_of_two_complex_gates_equals_the_dense_program():
    task = fp.DistributedTask(fp.any_of([weak_noise(0), damping(0.7)]), damping(0.8))
    result = fp.solve(task, "ppt", objective="worst")
    assert result.fidelity == pytest.approx(best_gate_fidelity(result), abs=1e-5)
