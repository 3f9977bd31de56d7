"""What the paper leaves open: its crossovers, and its Bell no-go, when every state counts."""

import functools
import itertools

import numpy as np

import fapure_jax as fp
from experiments.intervals import crossover_row, interval
from experiments.run import Row, Run
from experiments.tasks import (
    BELL_CONSTRUCTIONS,
    BELL_SURVIVALS,
    ENSEMBLES,
    REGIMES,
    bell_states,
    damped,
)


def main(run: Run) -> None:
    rows = []
    for name in run.choose(quick=["2 states"], full=["2 states", "4 states", "5 states"]):
        for survival in run.choose(quick=[0.5], full=[0.05, 0.5]):
            for objective in ("average", "worst"):
                task = damped(ENSEMBLES[name], survival)
                found = fp.crossover(task, pre=fp.RotationY(), objective=objective)
                case = {"states": name, "survival": survival, "objective": objective}
                rows.append(case | crossover_row(found))
    run.table("crossovers", rows)
    survivals = run.choose(quick=BELL_SURVIVALS[1:2], full=BELL_SURVIVALS)
    run.table(
        "bell",
        [
            _bell_row(targets, survival, success, run.choose(quick=2, full=3))
            for targets in run.choose(quick=["bell-basis"], full=list(BELL_CONSTRUCTIONS))
            for success in run.choose(quick=[1.0], full=list(REGIMES.values()))
            for survival in survivals
        ],
    )


def _bell_row(targets: str, survival: float, success: float, steps: int) -> Row:
    """The best average that harms no state, and the best worst state after a grid of rotations.

    If the first is the unpurified fidelity, then no state can gain unless another loses. The
    angles in [0, π/2] stand for all, as in `bell_maps`.
    """
    task, angles = bell_states(targets, survival), np.linspace(0, np.pi / 2, steps)
    solve = functools.partial(fp.solve, task, "postp", copies=2, success=success)
    harmless = solve(no_harm=True)
    turns = itertools.product(map(fp.RotationY, angles), repeat=2)
    worst = (solve(pre=pair, objective="worst", tol=1e-6) for pair in turns)
    rotated = max(worst, key=lambda result: result.fidelity)
    return {
        "targets": targets,
        "survival": survival,
        "success": success,
        "unpurified": fp.solve(task, "none").fidelity,
        **interval("harmless", harmless),
        **interval("rotated_worst", rotated),
    }
