"""What the paper leaves open: its crossovers, and its Bell no-go, when every state counts."""

import fapure_jax as fp
from experiments.intervals import crossover_row, interval
from experiments.run import Row, Run
from experiments.tasks import (
    BELL_CONSTRUCTIONS,
    BELL_SURVIVALS,
    ENSEMBLES,
    REGIMES,
    ROTATIONS,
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
            _bell_row(targets, survival, success, run.choose(quick=2, full=4))
            for targets in run.choose(quick=["bell-basis"], full=list(BELL_CONSTRUCTIONS))
            for success in run.choose(quick=[1.0], full=list(REGIMES.values()))
            for survival in survivals
        ],
    )


def _bell_row(targets: str, survival: float, success: float, starts: int) -> Row:
    """The best average that harms no state, without rotations, and the best worst state with them.

    If the first is the unpurified fidelity, then no state can gain unless another loses.
    """
    task = bell_states(targets, survival)
    harmless = fp.solve(task, "postp", copies=2, success=success, no_harm=True)
    rotated = fp.optimize(
        task,
        "postp",
        copies=2,
        success=success,
        pre=ROTATIONS,
        objective="worst",
        starts=starts,
        tol=1e-6,
    )
    return {
        "targets": targets,
        "survival": survival,
        "success": success,
        "unpurified": fp.solve(task, "none").fidelity,
        **interval("harmless", harmless),
        **interval("rotated_worst", rotated),
    }
