"""Each entry of the catalogue through `optimize`, a sweep and the command."""

import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_sdp.families.catalogue import PROTOCOLS

SURVIVALS = [0.8, 0.9]
each_entry = pytest.mark.parametrize("entry", PROTOCOLS, ids=lambda e: f"{e.name}-{e.distributed}")


def task_of(entry, survival=SURVIVALS[0]):
    noise = fp.amplitude_damping(survival=survival)
    if entry.distributed:
        return fp.DistributedTask(noise, noise)
    return fp.GlobalTask(fp.x_states([0.3, 0.9]), noise)


def turned(entry, angle):
    return (fp.RotationY(angle), None) if entry.distributed else fp.RotationY(angle)


@each_entry
def test_a_sweep_gives_the_single_solves(entry):
    study = fp.sweep(task_of(entry), entry.name, over={"survival": SURVIVALS}, progress=False)
    solved = [fp.solve(task_of(entry, survival), entry.name) for survival in SURVIVALS]
    np.testing.assert_allclose(study.fidelity, [result.fidelity for result in solved], atol=2e-8)
    assert list(study.status.values) == [result.status for result in solved]


@each_entry
def test_the_command_gives_the_same_result_and_a_file_that_verifies(entry, tmp_path, capsys):
    states, path = "phi+" if entry.distributed else "x:0.3,0.9", str(tmp_path / "result.npz")
    task = ["--states", states, "--noise", f"amplitude-damping:survival={SURVIVALS[0]}"]
    assert main(["solve", *task, "--protocol", entry.name, "--json", "--save", path]) == 0
    printed, solved = json.loads(capsys.readouterr().out), fp.solve(task_of(entry), entry.name)
    assert printed["fidelity"] == pytest.approx(solved.fidelity, abs=2e-8)
    assert (printed["status"], printed["copies"]) == (solved.status, solved.copies)
    assert main(["verify", path]) == 0


@pytest.mark.slow
@each_entry
def test_optimize_reaches_the_best_of_a_grid(entry):
    """The start is a poor one, so a search that stays there fails, unless the class undoes it."""
    task, angles = task_of(entry), np.linspace(-np.pi, np.pi, 8, endpoint=False)
    if entry.name == "epl":
        angles += 0.2  # At one of them it never succeeds, and has no fidelity.
    grid = [fp.solve(task, entry.name, pre=turned(entry, angle)).fidelity for angle in angles]
    best = fp.optimize(task, entry.name, pre=turned(entry, angles[np.argmin(grid)]), starts=4)
    assert best.fidelity >= max(grid) - 1e-7
    assert best.status == "best found"
