"""The paper's many-copy distillation table, and its scaling past four copies."""

import xarray as xr
from matplotlib.ticker import MaxNLocator

from experiments.drawing import panels, shades, zero_line
from experiments.intervals import advantage
from experiments.run import Run
from experiments.tasks import ROTATIONS, TABLE_SURVIVALS, damped_pair

# The paper's "Scaling Comparison" table: PPT post-processing of 2, 3 and 4 copies, by survival.
PRINTED = {
    0.05: (0.50174, 0.50214, 0.50247),
    0.1: (0.50685, 0.50842, 0.50986),
    0.2: (0.52647, 0.53263, 0.53858),
    0.3: (0.55728, 0.57110, 0.58402),
    0.4: (0.59760, 0.62218, 0.64282),
    0.5: (0.64569, 0.68407, 0.71071),
    0.6: (0.69990, 0.75514, 0.78317),
    0.7: (0.75975, 0.83279, 0.85471),
    0.8: (0.82785, 0.90996, 0.92135),
    0.9: (0.90724, 0.97286, 0.97578),
    0.95: (0.95184, 0.99257, 0.99326),
}
DRAWN = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]


def main(run: Run) -> None:
    copies = list(range(2, run.choose(quick=6, full=11)))
    over = {"survival": TABLE_SURVIVALS}
    rotated = run.sweep("rotated", damped_pair(), "none", over=over, pre=ROTATIONS, optimize=True)
    ppt = run.sweep("ppt", damped_pair(), over=over | {"copies": copies}, tol=1e-7)
    table = advantage(rotated, ppt).assign(unpurified=rotated.baseline)
    table["plain_printed"] = xr.DataArray(
        list(PRINTED.values()), {"survival": list(PRINTED), "copies": [2, 3, 4]}
    )
    run.table("copies", table)

    title = "PPT distillation of n damped pairs (solid) against one rotated pair (dashed)"
    figure, [[left, right]] = panels(title, 1, 2, x="copies n", y="fidelity", size=(4.6, 3.6))
    for survival, colour in zip(DRAWN, shades(len(DRAWN)), strict=True):
        row = table.sel(survival=survival)
        left.plot(copies, row.plain_lower, ".-", color=colour)
        left.axhline(row.assisted_lower.item(), color=colour, linestyle="--", linewidth=1)
        right.plot(copies, row.advantage, ".-", color=colour, label=f"p = {survival}")
    for axes in left, right:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    zero_line(right)
    right.set_ylabel("F(1 rotated) − F(n plain)")
    right.legend(ncols=2, fontsize="small")
    run.plot("copies", figure)
