import pytest

import fapure_jax as fp
from tests.families.distillation.pairs import ONCE, damped, depolarised, rotations
from tests.simulation import assert_attained


def test_crossover_against_one_rotated_copy():
    # The paper's scaling table has 0.57110 at three copies, 0.57810 rotated, and 0.58402 at four.
    found = fp.crossover(damped(0.3), pre=rotations(0.0, 0.0), solver="clarabel", tol=1e-7)
    assert (found.copies, found.status) == (4, "certified")
    assert found.assisted.fidelity == pytest.approx(0.57810, abs=1e-5)


@pytest.mark.slow
def test_rotations_leave_the_stationary_start_and_break_the_no_go():
    task = depolarised(0.1, targets="bell-pauli")
    best = fp.optimize(task, "postp", copies=2, pre=rotations(0.0, 0.0), starts=2, tol=1e-6)
    assert best.fidelity > 0.2694561
    assert_attained(best)


@pytest.mark.slow
def test_channels_break_the_no_go_for_bell_states():
    task, pre = depolarised(0.1, targets="bell-pauli"), (fp.ChoiChannel(), fp.ChoiChannel())
    best = fp.optimize(task, "postp", copies=2, pre=pre, starts=2, tol=1e-4)
    assert best.fidelity > 0.27 > fp.solve(task, "none").upper
    assert_attained(best)


@pytest.mark.slow
def test_channels_do_as_well_as_rotations():
    pre = fp.ChoiChannel(), fp.ChoiChannel()
    assert fp.optimize(damped(0.5), "none", pre=pre, starts=2).fidelity > 0.65451 - 1e-5


def test_crossover_stops_at_its_limit_where_a_guess_would_pass_the_program_s():
    found = fp.crossover(damped(0.05), pre=rotations(0.76, 0.0), max_copies=4, **ONCE)
    assert (found.copies, found.status, found.below.copies) == (None, "not reached", 4)
