"""The copies that post-processing alone needs to match one pre-processed copy."""

import fapure_jax as fp
from experiments.drawing import legend, panels, race
from experiments.intervals import crossover_row
from experiments.run import Run
from experiments.tasks import COARSE_SURVIVALS, ENSEMBLES, damped

PRINTED = {("4 states", 0.05): 17, ("5 states", 0.05): 26}


def main(run: Run) -> None:
    survivals = [0.05, *run.choose(quick=[0.1, 0.5], full=COARSE_SURVIVALS)]
    copies = run.choose(quick=[1, 2, 4, 8, 16, 30], full=list(range(1, 31)))
    curves = run.sweep(
        "plain", damped(), over={"states": ENSEMBLES, "survival": survivals, "copies": copies}
    )
    figure, grid = panels(
        "Crossovers under amplitude damping",
        len(ENSEMBLES),
        len(survivals),
        x="copies n",
        y="average fidelity",
        size=(2.6, 2.0),
    )
    rows = []
    for row, (name, states) in zip(grid, ENSEMBLES.items(), strict=True):
        for axes, survival in zip(row, survivals, strict=True):
            found = fp.crossover(damped(states, survival), pre=fp.RotationY())
            case = {"states": name, "survival": survival, "printed": PRINTED.get((name, survival))}
            rows.append(case | crossover_row(found))
            curve = curves.fidelity.sel(states=name, survival=survival)
            race(axes, copies, curve, found.assisted.fidelity)
            axes.set_title(f"{name}, p = {survival}", fontsize="medium")
            note = f"crossover: {found.copies}" if found.status == "certified" else found.status
            axes.text(0.96, 0.06, note, transform=axes.transAxes, ha="right")
    run.table("crossovers", rows)
    legend(figure, grid[0, 0])
    run.plot("crossovers", figure)
