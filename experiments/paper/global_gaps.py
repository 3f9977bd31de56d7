"""How far one pre-processed copy exceeds n plain ones, for ensembles of two to ten states."""

import fapure_jax as fp
from experiments.drawing import SURVIVAL, legend, panels, zero_line
from experiments.intervals import advantage
from experiments.run import Run
from experiments.tasks import ENSEMBLES, FINE_SURVIVALS, NARROW_ENSEMBLES, damped

STATES = ENSEMBLES | NARROW_ENSEMBLES
COPIES = [2, 4, 5, 8, 16, 50]
HEAVY = 0.05
GAP = "F(1 pre-processed) − F(n plain)"


def main(run: Run) -> None:
    survivals = run.choose(quick=[HEAVY, 0.3, 0.6, 0.9], full=FINE_SURVIVALS)
    over = {"states": STATES, "survival": survivals}
    assisted = run.sweep("assisted", damped(), over=over, pre=fp.RotationY(), optimize=True)
    gaps = advantage(assisted, run.sweep("plain", damped(), over=over | {"copies": COPIES}))
    run.table("against-noise", gaps)

    title = "The advantage of one pre-processed copy under amplitude damping"
    figure, grid = panels(title, 2, 3, x=SURVIVAL, y=GAP)
    for axes, copies in zip(grid.flat, COPIES, strict=True):
        for name in STATES:
            axes.plot(survivals, gaps.advantage.sel(states=name, copies=copies), ".-", label=name)
        zero_line(axes)
        axes.set_title(f"n = {copies}")
    legend(figure, grid[0, 0], columns=len(STATES))
    run.plot("against-noise", figure)

    counts = run.choose(quick=COPIES, full=list(range(1, 51)))
    plain = run.sweep("heavy", damped(survival=HEAVY), over={"states": STATES, "copies": counts})
    gaps = advantage(assisted.sel(survival=HEAVY), plain)
    run.table("against-copies", gaps)

    title = f"The advantage of one pre-processed copy at p = {HEAVY}"
    figure, [[axes]] = panels(title, x="copies n", y=GAP, size=(6, 3.6))
    for name in STATES:
        axes.plot(counts, gaps.advantage.sel(states=name), ".-", label=name)
    zero_line(axes)
    axes.legend()
    run.plot("against-copies", figure)
