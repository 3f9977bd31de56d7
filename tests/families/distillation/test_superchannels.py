import pytest

import fapure_jax as fp
from tests.families.distillation.pairs import (
    FAST,
    ONCE,
    assert_rechecks,
    damped,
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
