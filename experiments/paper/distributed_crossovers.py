"""The copies that PPT distillation needs to match one rotated pair, at survival 0.3 and 0.2."""

import fapure_jax as fp
from experiments.drawing import legend, panels, race
from experiments.intervals import crossover_row
from experiments.run import Run
from experiments.tasks import ROTATIONS, damped_pair

SURVIVALS = [0.3, 0.2]


def main(run: Run) -> None:
    title = "Distillation crossovers under amplitude damping"
    figure, grid = panels(title, 1, 2, x="copies n", y="fidelity", size=(3.8, 3.2))
    rows = []
    for axes, survival in zip(grid[0], SURVIVALS, strict=True):
        found = fp.crossover(damped_pair(survival), pre=ROTATIONS, tol=1e-7)
        rows.append({"survival": survival} | crossover_row(found))
        copies, fidelities = zip(*((r.copies, r.fidelity) for r in found.curve), strict=True)
        race(axes, copies, fidelities, found.assisted.fidelity)
        axes.set_title(f"p = {survival}: {found.copies} copies ({found.status})")
    run.table("crossovers", rows)
    legend(figure, grid[0, 0])
    run.plot("crossovers", figure)
