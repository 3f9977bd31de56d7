"""Numbers and ranges far past any limit are refused at once, as bad input."""

from fractions import Fraction

import numpy as np
import pytest

import fapure_jax as fp

NOISE = fp.amplitude_damping(survival=0.5)
TASK = fp.GlobalTask(fp.bb84(), NOISE)
HUGE = {
    "past a float": 10**400,
    "negative": -(10**400),
    "past repr": 10**5000,
    "fraction": Fraction(10**400, 3),
    "range": range(10**10),
    "range past len": range(10**30),
    "nested range": [range(10**10)],
    "broadcast": np.broadcast_to(0.5, 10**10),
}
CALLS = {
    **{
        name: lambda value, name=name: fp.solve(TASK, "postp", **{name: value})
        for name in ("copies", "success", "tol", "solver", "outputs")
    },
    **{
        f"compare's {name}": lambda value, name=name: fp.compare(TASK, **{name: value})
        for name in ("copies", "seconds", "protocols")
    },
    "protocol": lambda value: fp.solve(TASK, value),
    "prove": lambda value: fp.optimize(TASK, "none", pre=fp.RotationY(), prove=value),
    "successes": lambda value: fp.success_curve(TASK, value),
    "axis": lambda value: fp.sweep(TASK, over={"survival": value}),
    "label": lambda value: fp.sweep(TASK, over={"copies": [value]}),
    "states": fp.x_states,
    "weights": lambda value: fp.GlobalTask(fp.bb84(), NOISE, weights=value),
    "kraus": fp.Channel,
    "dims": lambda value: fp.Channel.from_choi(NOISE.choi(), value),
    "error": lambda value: fp.depolarizing(error=value),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_huge_argument_is_refused_in_a_few_words(call):
    for name, value in HUGE.items():
        with pytest.raises(fp.InputError) as caught:
            CALLS[call](value)
        assert len(str(caught.value)) < 400, name


def test_a_time_limit_past_any_float_is_none():
    assert fp.solve(TASK, "postp", time_limit=10**400).status == "optimal"


def test_compare_knows_that_far_more_copies_cost_no_more():
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), NOISE)
    # Far more than the model of its time allows for the copies that are used, and far less than
    # for a million.
    found = fp.compare(task, copies=10**6, seconds=100)
    assert found.results["postp"].fidelity == pytest.approx(1, abs=1e-8)
