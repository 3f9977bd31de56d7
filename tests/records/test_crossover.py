"""A saved crossover is verified as one."""

import dataclasses
import functools

import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from tests.records.forging import SAVED, rewritten, stored
from tests.records.stored_kinds import TWO_STATES

STORED = SAVED / "ef72533-crossover.npz"
OTHER = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.499))


@functools.cache
def found():
    sides = (fp.load_result(STORED, name) for name in ("assisted", "below", "above"))
    return fp.Crossover(6, (6, 6), "certified", *sides, curve=())


def unaided(copies, task=TWO_STATES, **options):
    return fp.solve(task, "postp", copies=copies, **options)


def test_a_stored_crossover_gives_its_count(capsys):
    assert fp.verify(STORED)["assisted"].copies_range == (6, 6)
    assert main(["verify", str(STORED)]) == 0
    assert "crossover: 6 copies." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (lambda: {"below": found().above, "above": found().below}, "fewer copies"),
        (lambda: {"below": unaided(6), "above": unaided(7)}, "fall short"),
        (lambda: {"below": unaided(4), "above": unaided(5)}, "does not reach"),
        (lambda: {"assisted": unaided(1)}, "fall short"),
        (lambda: {"below": unaided(5, OTHER)}, "different tasks"),
        (lambda: {"above": unaided(6, objective="worst")}, "different rules"),
        (lambda: {"above": unaided(6, success=0.9)}, "post-processing alone"),
        (lambda: {"above": unaided(6, pre=found().assisted.pre)}, "post-processing alone"),
        (lambda: {"below": fp.solve(TWO_STATES, "none", copies=5)}, "post-processing alone"),
        (lambda: {"above": unaided(9)}, "numbers of copies"),
        (lambda: {"below": None}, "numbers of copies"),
        (lambda: {"copies": 5}, "numbers of copies"),
        (lambda: {"above": unaided(9), "copies": 9}, "do not make it 'certified'"),
        (lambda: {"status": "not reached"}, "do not make it"),
    ],
)
def test_results_that_each_hold_but_are_no_crossover_are_refused(tmp_path, changes, cause):
    fp.save_result(dataclasses.replace(found(), **changes()), path := tmp_path / "crossover.npz")
    for read in fp.verify, functools.partial(fp.load_result, name="assisted"):
        with pytest.raises(fp.VerificationError, match=cause):
            read(path)


def test_a_stored_crossover_with_its_sides_exchanged_is_refused(tmp_path):
    records = stored("crossover")
    records["below"], records["above"] = records["above"], records["below"]
    with pytest.raises(fp.VerificationError, match="crossover"):
        fp.verify(rewritten(records, tmp_path))


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"pre": fp.RotationY()}, "certified"),
        ({"pre": fp.RotationY(), "max_copies": 3}, "not reached"),
        ({"pre": fp.RotationY(), "prove": 1e-6, "max_solves": 8}, "undecided"),
        ({"pre": fp.Channel([[[1, 0], [0, 1]]]), "copies": 2}, "matched within tolerance"),
        ({"protocol": "prep"}, "certified"),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The family is proven")
def test_each_outcome_of_a_search_is_verified(tmp_path, options, status):
    crossover = fp.crossover(TWO_STATES, starts=2, **options)
    assert crossover.status == status
    fp.save_result(crossover, tmp_path / "crossover.json")
    fewest, proven = fp.verify(tmp_path / "crossover.json")["assisted"].copies_range
    assert fewest == crossover.copies_range[0] and proven in (None, crossover.copies_range[1])
    assert (fewest == proven) == (status == "certified")


@pytest.mark.slow
def test_a_count_against_local_protocols_is_verified(tmp_path):
    task = fp.DistributedTask(*[fp.amplitude_damping(survival=0.5)] * 2)
    pre = fp.RotationY(), fp.RotationY()
    crossover = fp.crossover(task, pre=pre, against="locc", max_copies=2, starts=2)
    fp.save_result(crossover, tmp_path / "crossover.npz")
    assert fp.verify(tmp_path / "crossover.npz")["assisted"].copies_range == crossover.copies_range
