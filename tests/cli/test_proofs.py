"""Proofs and landscapes through the command, study files and `plot`."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fapure_jax as fp
from fapure_jax.cli.main import main

PAIR = "--states phi+ --noise amplitude-damping:survival=0.3"
STUDY = """
states = "phi+"
noise = "amplitude-damping"
protocol = "none"
pre = "ry"
optimize = true
prove = 1e-7
[over]
survival = [0.3, 0.6]
"""
DAMPING, ROTATIONS = fp.amplitude_damping(survival=0.3), (fp.RotationY(), fp.RotationY())
TASK = fp.DistributedTask(DAMPING, DAMPING)


def rotated(survival, alpha):
    """The paper's closed form for β = 0."""
    error = 1 - survival
    return (1 - error + error**2 + survival * (np.cos(alpha) + error * np.sin(alpha))) / 2


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


def test_optimize_proves_saves_and_draws(run):
    flags = "--protocol none --pre ry --prove 1e-8 --save best.npz --landscape angles.png --json"
    status, out, _ = run(f"optimize {PAIR} {flags}")
    answer = json.loads(out)
    assert (status, answer["status"]) == (0, "proven")
    assert 0 <= answer["family_upper"] - rotated(0.3, np.arctan(0.7)) <= 1e-8
    assert Path("angles.png").read_bytes().startswith(b"\x89PNG")
    assert f"{answer['family_upper']:.10f}" in run("verify best.npz")[1]


@pytest.mark.slow
def test_a_crossover_saves_the_proof_of_its_assisted_side(run):
    assert run(f"crossover {PAIR} --pre ry --prove 1e-8 --save all.npz --landscape a.svg")[0] == 0
    assert "Alice's angle" in Path("a.svg").read_text("utf-8")
    results = json.loads(run("verify all.npz --json")[1])["results"]
    assert results["assisted"]["family_upper"] < results["above"]["fidelity"]
    assert results["above"]["family_upper"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pre channel --prove 1e-4", "not a ChoiChannel in a distributed task"),
        ("--pre ry --prove 2", "prove must be a gap"),
        ("--pre ry --max-solves 100", "needs prove"),
        ("--pre channel --landscape angles.png", "A landscape needs"),
    ],
)
def test_the_command_refuses_before_it_searches(run, flags, message):
    status, out, error = run(f"optimize {PAIR} {flags}")
    assert status == 2 and not out and message in error


@pytest.mark.slow
def test_a_study_file_proves_each_point_and_is_another_study_without(run):
    Path("study.toml").write_text(STUDY)
    assert run("sweep study.toml --out proven")[0] == run("plot proven")[0] == 0
    study = fp.load_study("proven")
    best = rotated(study.survival, np.arctan(1 - study.survival))
    assert (study.status == "proven").all()
    assert ((best <= study.family_upper) & (study.family_upper <= best + 1e-7)).all()
    assert (study.gain_upper <= study.family_gain_upper).all()
    np.testing.assert_allclose(study.pre_a_angle, np.arctan(1 - study.survival), atol=1e-4)

    Path("study.toml").write_text(STUDY.replace("prove = 1e-7", ""))
    assert run("sweep study.toml --out proven")[0] == 2
    assert run("sweep study.toml --out found")[0] == 0
    found = fp.load_study("found")
    assert "family_upper" not in found and "prove" not in found.settings


@pytest.mark.slow
def test_a_study_says_where_a_proof_falls_short_or_cannot_be_given():
    arguments = {"over": {"survival": [0.3]}, "pre": ROTATIONS, "prove": 1e-8}
    with pytest.warns(UserWarning, match="At 1 of 1 points, the proof fell short"):
        study = fp.sweep(TASK, "none", optimize=True, max_solves=8, **arguments)
    assert study.status.item() == "best found" and "max_solves" in study.message.item()
    assert study.family_upper > study.fidelity + 1e-8
    with pytest.raises(fp.InputError, match="needs optimize"):
        fp.sweep(TASK, "none", **arguments)
    with pytest.raises(fp.InputError, match="prove covers"):
        fp.sweep(TASK, "none", optimize=True, **arguments | {"pre": (fp.ChoiChannel(), None)})


def test_a_landscape_is_drawn_on_the_given_axis():
    result = fp.optimize(TASK, "none", pre=(fp.RotationY(), None), prove=1e-8)
    curve, best, bound = fp.plot(result, Figure().add_subplot(), kind="landscape").lines
    np.testing.assert_allclose(curve.get_ydata(), rotated(0.3, curve.get_xdata()), atol=1e-12)
    assert best.get_xydata().tolist() == [[result.pre[0].angle, result.fidelity]]
    assert bound.get_ydata()[0] == result.family_upper

    result = fp.optimize(TASK, "none", pre=ROTATIONS)
    axes = fp.plot(result, Figure().add_subplot(), kind="landscape")
    mesh = axes.collections[0]
    for place in (3, 20), (25, 7):
        pre = [fp.RotationY(angle) for angle in mesh.get_coordinates()[place].data]
        assert mesh.get_array()[place] == pytest.approx(fp.solve(TASK, "none", pre=pre).fidelity)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Alice's angle", "Bob's angle")
