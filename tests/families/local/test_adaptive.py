"""Protocols in which one party's instrument depends on what the other has found."""

import copy

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document
from fapure_jax.search.local import adaptive
from fapure_jax.search.local.ascent import Aim
from fapure_jax.search.local.isometry_climb import orthonormal, tangent
from fapure_sdp.families.local.pairs import Pairs
from tests.conformance import tasks
from tests.families.local.simulation import assert_branches_attain, measured
from tests.families.local.test_circuits import assert_aer_agrees, assert_programs_attain

SINGLET = np.array([0, 1, -1, 0]) / np.sqrt(2)
# Real pairs by their upper triangles, a success, and what a separate search over one-way protocols
# with 8 outcomes attained there.
PAIRS = [
    ([582, 89, -669, -522, 3893, -3574, 237, 4537, 852, 988], 0.85, 0.837307),
    ([147, 88, 81, -15, 4558, -4374, -47, 4940, -26, 355], 0.6, 0.961446),
    ([651, 680, 95, -478, 3825, -2933, -451, 4115, 951, 1409], 0.6, 0.809561),
]
DAMPED = [(0.6, 0.670708), (0.85, 0.648811)]


def pair(triangle):
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4)] = np.array(triangle) / 1e4
    return measured(upper + np.triu(upper, 1).T, SINGLET)


@pytest.fixture(scope="module")
def found():
    triangle, success, _ = PAIRS[2]
    return fp.solve(pair(triangle), "locc", copies=2, success=success)


@pytest.mark.slow
def test_it_beats_every_protocol_in_which_both_act_at_once(found):
    assert found.fidelity >= PAIRS[2][2]
    assert_branches_attain(found)
    assert found.alice.to_circuit().count_ops()["barrier"] > 1


@pytest.mark.slow
def test_its_programs_run(found):
    assert_programs_attain(found)
    assert_aer_agrees(found, post_select=len(found.rule.weights) == 1)


@pytest.mark.slow
def test_it_reaches_the_known_one_way_protocols():
    damping = fp.amplitude_damping(survival=0.5)
    rows = [(pair(triangle), *rest) for triangle, *rest in PAIRS[:2]]
    for task, success, fidelity in rows + [
        (fp.DistributedTask(damping, damping), *r) for r in DAMPED
    ]:
        assert fp.solve(task, "locc", copies=2, success=success).fidelity >= fidelity - 1e-6


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("0.move1", lambda move: 1.001 * move, "preserve the trace"),
        ("0.move1", lambda move: move[:1], "malformed"),
        ("0.sides", lambda sides: 0 * sides, "not the two parties'"),
        ("0.sides", lambda sides: 1 - sides, "succeeds with probability"),
    ],
)
@pytest.mark.slow
def test_an_altered_move_fails(found, tmp_path, key, change, message):
    fp.save_result({"found": found}, tmp_path / "found.npz")
    assert fp.load_result(tmp_path / "found.npz").alice.to_qasm() == found.alice.to_qasm()
    record = copy.deepcopy(read_document(tmp_path / "found.npz")[0]["found"])
    record["certificate"]["points"][key] = change(record["certificate"]["points"][key])
    write_document(tmp_path / "altered.npz", {"found": record})
    with pytest.raises(fp.VerificationError, match=message):
        fp.verify(tmp_path / "altered.npz")


@pytest.mark.parametrize("turns", adaptive._TURNS)
def test_the_gradient_matches_finite_differences(turns):
    task, pre = tasks.generic_pair(0.0)
    instance, rng = task.instance(pre, 1), np.random.default_rng(0)
    land = adaptive.Landscape(instance, Pairs.of(instance, 2), True)
    moves, firsts, aim = land.start(turns, 2, rng), np.array([0, 1]), Aim(0.5, 0.2, 3.0)
    direction = tangent(moves, land.start(turns, 2, rng))
    slopes = land.measure(turns, moves, firsts, aim, 0.26)[2]
    slope = sum(
        (g.conj() * d).real.sum(axis=(1, 2, 3)) for g, d in zip(slopes, direction, strict=True)
    )
    ends = [
        [orthonormal(m + step * d) for m, d in zip(moves, direction, strict=True)]
        for step in (1e-6, -1e-6)
    ]
    above, below = (land.measure(turns, end, firsts, aim, 0.26)[0] for end in ends)
    np.testing.assert_allclose((above - below) / 2e-6, slope, rtol=1e-4)
