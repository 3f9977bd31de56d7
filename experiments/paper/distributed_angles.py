"""One rotated copy over the angles (α, β), against no purification and two-copy PPT."""

import numpy as np

from experiments.drawing import legend, panels
from experiments.run import Run
from experiments.tasks import ROTATIONS, damped_pair

SURVIVALS = [0.1, 0.3, 0.5, 0.7]


def main(run: Run) -> None:
    points = run.choose(quick=31, full=81)
    # A window around the peak, which lies at α = arctan(1 − p) and β = 0.
    alphas, betas = np.linspace(-0.5, 2, points), np.linspace(-1.25, 1.25, points)
    over = {"survival": SURVIVALS, "angle_a": alphas, "angle_b": betas}
    rotated = run.sweep("rotated", damped_pair(), "none", over=over, pre=ROTATIONS)
    ppt = run.sweep("ppt", damped_pair(), over={"survival": SURVIVALS}, copies=2)

    title = "Fidelity $F_d$ of one copy after $R_y(α) ⊗ R_y(β)$, under amplitude damping"
    figure, grid = panels(title, 1, 4, x="α", y="β", size=(3.2, 2.9))
    for axes, survival in zip(grid[0], SURVIVALS, strict=True):
        surface, levels = rotated.fidelity.sel(survival=survival).T, ppt.sel(survival=survival)
        figure.colorbar(axes.contourf(alphas, betas, surface, 12, cmap="YlGn"))
        for level, colour, style, label in (
            (levels.upper, "red", "--", "$F_d = F_c$: PPT post-processing of two copies"),
            (levels.baseline, "blue", ":", "$F_d = F_a$: no purification"),
        ):
            axes.contour(alphas, betas, surface, [level.item()], colors=colour, linestyles=style)
            axes.plot([], [], style, color=colour, label=label)
        axes.set_title(f"p = {survival}")
    legend(figure, grid[0, 0])
    run.plot("angles", figure)
