"""How much of what PPT maps gain on two pairs a local protocol attains, for Φ+ and the Bell states.

Each gain is over no purification. Both classes get their own best rotations.
"""

import functools
import itertools
from typing import Any

import fapure_jax as fp
from experiments.drawing import ASSISTED, PLAIN, SURVIVAL, legend, panels, zero_line
from experiments.intervals import interval
from experiments.run import Row, Run
from experiments.tasks import (
    BELL_CONSTRUCTIONS,
    BELL_SURVIVALS,
    COARSE_SURVIVALS,
    REGIMES,
    ROTATIONS,
    bell_states,
    damped_pair,
)

CURVES = {
    "ppt_rotated": ("PPT, after rotations", "x--", ASSISTED),
    "local_rotated": ("local, after rotations", "o-", ASSISTED),
    "ppt": ("PPT", "x--", PLAIN),
    "local": ("local", "o-", PLAIN),
    "one_rotated": ("one rotated pair", ":", "black"),
}


def main(run: Run) -> None:
    cases = [("phi+", 1.0), *itertools.product(BELL_CONSTRUCTIONS, REGIMES.values())]
    cases = run.choose(quick=[cases[0], cases[3]], full=cases)
    title = "Local protocols and PPT maps on two pairs"
    figure, [row] = panels(title, 1, len(cases), x=SURVIVAL, y="gain", size=(3.0, 3.2))
    table = []
    for axes, (targets, success) in zip(row, cases, strict=True):
        # At the last of the paper's survivals, not even PPT maps gain on the Bell states.
        survivals = COARSE_SURVIVALS if targets == "phi+" else BELL_SURVIVALS[:-1]
        survivals, rows = run.choose(quick=survivals[1:2], full=survivals), []
        for survival in survivals:
            name = f"{targets}-survival-{survival}-success-{success:g}"
            compute = functools.partial(search, run, name, targets, survival, success)
            rows.append(run.checkpoint(name, compute))
        for key, (label, style, colour) in CURVES.items():
            gains = [each[f"{key}_lower"] - each["unpurified"] for each in rows]
            axes.plot(survivals, gains, style, color=colour, label=label)
        zero_line(axes)
        axes.set(title=f"{targets}, success {success:g}", xticks=survivals)
        table += rows
    run.table("local", table)
    legend(figure, row[0], columns=min(5, 1 + len(cases)))
    run.plot("local", figure)


def search(run: Run, name: str, targets: str, survival: float, success: float) -> Row:
    """Both classes with and without rotations. The PPT maps are the paper's."""
    task = damped_pair(survival) if targets == "phi+" else bell_states(targets, survival)
    shared: dict[str, Any] = {"copies": 2, "success": success, "tol": 1e-6}
    local = fp.optimize(task, "locc", pre=ROTATIONS, **shared)
    fp.save_result(local, run.directory / f"{name}.npz")
    return {
        "targets": targets,
        "survival": survival,
        "success": success,
        "unpurified": fp.solve(task, "none").fidelity,
        **interval("one_rotated", fp.optimize(task, "none", pre=ROTATIONS)),
        **interval("local", fp.solve(task, "locc", **shared)),
        **interval("ppt", fp.solve(task, "postp", **shared)),
        **interval("local_rotated", local),
        **interval("ppt_rotated", fp.optimize(task, "postp", pre=ROTATIONS, **shared)),
    }
