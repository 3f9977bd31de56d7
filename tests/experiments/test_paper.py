"""The command that regenerates the paper's results, and the reasoning inside its scripts."""

import ast
import csv
import json
from pathlib import Path

import numpy as np
import pytest

import fapure_jax as fp
from experiments import command
from experiments.paper import (
    bell_seed_138,
    distributed_angles,
    distributed_far_crossover,
    proven_rotations,
)
from experiments.paper.global_extrapolations import extrapolate
from experiments.run import Run
from experiments.tasks import bell_states, damped_pair

FOLDER = Path(command.__file__).parent
SCRIPTS = sorted(FOLDER.glob("paper/[!_]*.py"))


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_runs_every_script():
    assert sorted(command.EXPERIMENTS) == [script.stem for script in SCRIPTS]


@pytest.mark.parametrize("path", [*SCRIPTS, *sorted(FOLDER.glob("*.py"))], ids=lambda p: p.stem)
def test_only_the_public_api_is_used(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("fapure")
        elif isinstance(node, ast.Import):
            assert not any(
                name.name.startswith(("fapure_jax.", "fapure_sdp")) for name in node.names
            )
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "fp":
            assert node.attr in fp.__all__


@pytest.mark.slow
def test_an_experiment_writes_its_data_and_plot_and_is_then_skipped(tmp_path, capsys):
    arguments = ["--only", "distributed_angles", "--out", str(tmp_path)]
    assert command.main(arguments) == 0
    folder = tmp_path / "quick" / "distributed_angles"
    assert (folder / "angles.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((folder / "finished.json").read_text())["format_version"] == 1

    # The paper's closed form for β = 0, where its parameter is the damping probability.
    line = fp.load_study(folder / "rotated").sel(angle_b=0, method="nearest")
    error = 1 - line.survival
    wave = np.sqrt(1 + error**2) * np.cos(line.angle_a - np.arctan(error))
    expected = (1 - error + error**2 + (1 - error) * wave) / 2
    assert abs(line.fidelity - expected).max() < 1e-12

    (folder / "angles.png").unlink()
    assert command.main(arguments) == 0
    assert "already finished" in capsys.readouterr().out
    assert not (folder / "angles.png").exists()
    assert command.main([*arguments, "--again"]) == 0
    assert (folder / "angles.png").exists()


def test_a_failure_leaves_its_experiment_unfinished_and_the_rest_run(tmp_path, monkeypatch, capsys):
    def fail(run):
        raise fp.SolveError("The gap stayed open.")

    monkeypatch.setattr(distributed_angles, "main", fail)
    monkeypatch.setattr(bell_seed_138, "main", lambda run: run.table("rows", [{"value": 0.5}]))
    status = command.main(["--only", "distributed_angles", "bell_seed_138", "--out", str(tmp_path)])
    assert status == 1
    assert "The gap stayed open." in capsys.readouterr().err
    assert not Run("quick", tmp_path / "quick" / "distributed_angles").is_finished
    assert Run("quick", tmp_path / "quick" / "bell_seed_138").is_finished
    rows = read(tmp_path / "quick" / "bell_seed_138" / "rows.csv")
    assert rows == [{"value": "0.5", "format_version": "1"}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "bell_map"], "bell_maps"),
        (["--only", "distributed_far_crossover"], "--preset full"),
        (["--workers", "0"], "at least 1"),
        (["--out", __file__], "cannot write"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit) as stopped:
        command.main(arguments)
    assert stopped.value.code == 2
    assert message in capsys.readouterr().err


def test_a_sweep_with_an_unsolved_point_fails(tmp_path):
    over = {"protocol": ["none", "dejmps"], "copies": [2, 3]}
    with pytest.warns(UserWarning), pytest.raises(fp.SolveError, match="1 points"):
        Run("quick", tmp_path).sweep("study", damped_pair(), over=over)


def test_a_checkpoint_is_computed_once_and_refused_if_damaged(tmp_path):
    run = Run("full", tmp_path)
    assert run.checkpoint("row", lambda: {"value": 1}) == {"value": 1}
    assert run.checkpoint("row", lambda: {"value": 2}) == {"value": 1}
    (tmp_path / "row.json").write_text('{"format_version": 1, "ro')
    with pytest.raises(fp.InputError, match="damaged"):
        run.checkpoint("row", lambda: {"value": 3})


@pytest.mark.slow
def test_the_papers_angles_are_proven_best_and_their_proof_is_kept(tmp_path):
    proven_rotations.pair_angles(Run("quick", tmp_path))
    [row] = read(tmp_path / "angles.csv")
    assert 0 <= float(row["family_upper"]) - float(row["printed_fidelity"]) <= 1e-10
    [verified] = fp.verify(tmp_path / "angles.npz").values()
    assert (verified.status, verified.family_upper) == ("proven", float(row["family_upper"]))


def test_each_fit_is_exact_on_its_own_law():
    copies = np.arange(1, 51)
    assert extrapolate("linear", copies, 0.9 + 1e-4 * copies, 0.95)[1] == pytest.approx(500)
    fidelities = 1 - 0.1 * np.exp(-copies / 200)
    estimate = extrapolate("log-exponential", copies, fidelities, 0.95)[1]
    assert estimate == pytest.approx(200 * np.log(2))


def curve(copies):
    return 0.5 + 0.005 * copies**0.5 + 1e-4 * copies


def locate(target):
    """The search on a known curve: its answer, and the solves that it asked for."""
    calls = []

    def solve(copies, tol):
        calls.append((copies, tol))
        lower = curve(copies) - tol / 2
        return {"copies": copies, "plain_lower": lower, "plain_upper": lower + tol}

    return distributed_far_crossover.locate(solve, target, (6, 8, 10, 12))[0], calls[4:]


@pytest.mark.parametrize("crossing", [2.5, 13.3, 17.5, 20.7])
def test_the_far_crossover_takes_two_more_solves(crossing):
    crossover, calls = locate(curve(crossing))
    assert crossover == np.ceil(crossing)
    assert sorted(copies for copies, _ in calls) == [crossover - 1, crossover]


def test_the_far_crossover_is_never_guessed():
    crossover, calls = locate(curve(17) + 1e-5)
    assert crossover == 18
    assert (17, 1e-6) in calls
    with pytest.raises(fp.SolveError, match="holds the target"):
        locate(curve(17))
    with pytest.raises(fp.SolveError, match="fall short"):
        locate(0.6)


@pytest.mark.parametrize("targets", ["bell-pauli", "bell-basis"])
def test_a_quarter_of_a_period_holds_the_whole_bell_map(targets):
    def value(s, t):
        pre = fp.RotationY(s), fp.RotationY(t)
        return fp.solve(bell_states(targets), "postp", copies=2, pre=pre, tol=1e-7).fidelity

    images = [value(-0.8, 0.3), value(0.8, -0.3), value(0.8 + np.pi, 0.3), value(0.8, 0.3 + np.pi)]
    assert images == pytest.approx([value(0.8, 0.3)] * 4, abs=2e-7)
    assert abs(value(0.8, 0.3 + np.pi / 2) - images[0]) > 1e-4
