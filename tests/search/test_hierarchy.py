"""The see-saw classes, the paper's hierarchy theorem, and `compare`."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import fapure_jax as fp
from fapure_sdp.records.verify import recheck
from tests.pinned import POSTP
from tests.simulation import assert_attained
from tests.support import (
    random_task,
    seeds,
)

TOL = 1e-5
CHAINS = [
    ("none", "postp", "local", "ua", "ppt-ns", "ppt"),
    ("none", "postp", "local", "ua", "ppt-ns", "ns"),
    ("none", "prep", "ua", "ea", "ns"),
    ("ua", "fca", "fha", "ppt"),
]


@pytest.mark.slow
@settings(max_examples=3)
@given(seeds)
def test_hierarchy_on_random_tasks(seed):
    task = random_task(seed, states=2)
    table = fp.compare(task, protocols="all", tol=TOL, starts=2)
    results = table.results | {
        "local": fp.optimize(task, "postp", copies=2, pre=fp.Unitary(), tol=TOL)
    }
    assert not table.skipped
    for weaker, stronger in itertools.chain(*map(itertools.pairwise, CHAINS)):
        assert results[weaker].fidelity <= results[stronger].fidelity + TOL, (weaker, stronger)
    for protocol, enclosing in {"ua": "ppt-ns", "ea": "ns", "fca": "ppt", "fha": "ppt"}.items():
        result = results[protocol]
        assert result.upper == pytest.approx(results[enclosing].upper, abs=TOL)
        assert_attained(result)
        bounds = recheck(task.setup(None), result.settings, result.certificate, 1.0)
        assert bounds == pytest.approx((result.fidelity, result.upper), abs=1e-10)


@pytest.mark.slow
def test_resources_under_total_noise():
    """Only the memory gets through: entanglement signals nothing, and a bit names the state."""
    task = fp.GlobalTask(np.eye(2), fp.depolarizing(survival=0))
    found = {name: fp.solve(task, name, starts=2).fidelity for name in ("ua", "ea", "fca", "fha")}
    assert found == pytest.approx({"ua": 0.5, "ea": 0.5, "fca": 1.0, "fha": 1.0}, abs=1e-7)


def test_one_unassisted_copy_of_bb84_does_best_on_the_equator():
    task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.64))
    assert fp.fidelity(task, "ua", starts=2) == pytest.approx((1 + 0.64**0.5) / 2, abs=1e-8)


def test_compare_skips_what_is_too_slow_or_large_and_says_why():
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
    table = fp.compare(task, copies=30)
    assert list(table.results) == ["none", "prep", "postp"]
    assert table.gain("postp") == pytest.approx(POSTP["pair"][30] - 0.862132034, abs=1e-8)
    assert '"all"' in table.skipped["ppt"]
    assert "would fit" in fp.compare(task, copies=30, protocols=["ppt"]).skipped["ppt"]
