"""The exported programs, parsed again and run, give what the result claims."""

import pytest

import fapure_jax as fp
from tests.conformance import tasks
from tests.families.local.laboratories import run_exactly
from tests.families.local.simulation import assert_outputs

ERRORS = {"gate_error": 0.03, "readout_error": 0.02}


@pytest.mark.parametrize(
    ("name", "copies"),
    [("none", 2), ("dejmps", 2), ("epl", 2), ("recurrence", 2), ("recurrence", 4)],
)
def test_named_protocols(name, copies):
    result = fp.solve(tasks.turned_target(0.0)[0], name, copies=copies)
    assert_outputs(result, run_exactly(result))
    if copies == 2:
        assert_outputs(result, run_exactly(result, **ERRORS), result.under_errors(**ERRORS))


@pytest.mark.slow
def test_the_twirl_is_tossed_by_alice():
    task, pre = tasks.generic_pair(0.0)
    result = fp.solve(task, "bbpssw", pre=pre)
    assert_outputs(result, run_exactly(result))
