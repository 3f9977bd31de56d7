"""One and two pre-processed copies of x = 0.3, 0.9 against n copies that are not."""

import fapure_jax as fp
from experiments.drawing import SURVIVAL, legend, panels, race, shades
from experiments.intervals import advantage
from experiments.run import Run
from experiments.tasks import COARSE_SURVIVALS, FINE_SURVIVALS, damped


def main(run: Run) -> None:
    survivals = run.choose(quick=COARSE_SURVIVALS, full=FINE_SURVIVALS)
    copies = list(range(1, run.choose(quick=7, full=17)))
    plain = run.sweep("plain", damped(), over={"survival": survivals, "copies": copies})
    assisted = run.sweep(
        "assisted",
        damped(),
        over={"survival": survivals, "copies": [1, 2]},
        pre=fp.RotationY(),
        optimize=True,
    ).rename(copies="assisted_copies")
    run.table("advantage", advantage(assisted, plain))
    one, two = (assisted.fidelity.sel(assisted_copies=count) for count in (1, 2))

    title = "x = 0.3, 0.9 under amplitude damping"
    figure, [[axes]] = panels(title, x=SURVIVAL, y="average fidelity", size=(6, 4))
    for count, colour in zip(range(1, 7), shades(6), strict=True):
        curve = plain.fidelity.sel(copies=count)
        axes.plot(survivals, curve, color=colour, label=f"post-processing alone, n = {count}")
    axes.plot(survivals, one, "o--", color="black", label="1 pre-processed copy")
    axes.legend()
    run.plot("against-noise", figure)

    figure, grid = panels(title, 1, 5, x="copies n", y="average fidelity", size=(2.6, 2.9))
    for axes, survival in zip(grid[0], COARSE_SURVIVALS, strict=True):
        race(axes, copies, plain.fidelity.sel(survival=survival), one.sel(survival=survival).item())
        axes.axhline(two.sel(survival=survival).item(), label="2 pre-processed copies")
        axes.set_title(f"p = {survival}")
    legend(figure, grid[0, 0])
    run.plot("against-copies", figure)
