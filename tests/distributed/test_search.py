import pytest

import fapure_jax as fp
from tests.distributed.pairs import assert_attained, damped, depolarised, rotations


def test_crossover_against_one_rotated_copy():
    # The paper's scaling table has 0.57110 at three copies, 0.57810 rotated, and 0.58402 at four.
    found = fp.crossover(damped(0.3), pre=rotations(0.0, 0.0), solver="clarabel", tol=1e-7)
    assert (found.copies, found.status) == (4, "certified")
    assert found.assisted.fidelity == pytest.approx(0.57810, abs=1e-5)


def test_rotations_leave_the_stationary_start_and_break_the_no_go():
    task = depolarised(0.1, targets="bell-pauli")
    best = fp.optimize(task, "postp", copies=2, pre=rotations(0.0, 0.0), starts=2, tol=1e-6)
    assert best.fidelity > 0.2694561
    assert_attained(best)


def test_channels_do_as_well_as_rotations():
    pre = fp.ChoiChannel(), fp.ChoiChannel()
    assert fp.optimize(damped(0.5), "none", pre=pre, starts=2).fidelity > 0.65451 - 1e-5
