"""The gain over the no-go value after Wishart-random channels, in both regimes."""

import numpy as np

from experiments.drawing import SURVIVAL, panels, zero_line
from experiments.intervals import best_point
from experiments.run import Run
from experiments.tasks import BELL_SURVIVALS, REGIMES, bell_states

COLOURS = {"gain": "tab:red", "loss": "tab:blue", "undecided": "tab:gray"}


def main(run: Run) -> None:
    samples = run.choose(quick=10, full=1000)
    title = f"{samples:,} pairs of random channels before the gate (bell-basis, two copies)"
    figure, grid = panels(title, 1, 2, x=SURVIVAL, y="gain over the no-go value", size=(4.8, 3.8))
    spread = np.linspace(-0.06, 0.06, samples)
    rows = []
    for axes, (regime, success) in zip(grid[0], REGIMES.items(), strict=True):
        study = run.monte_carlo(
            regime,
            bell_states("bell-basis"),
            samples=samples,
            over={"survival": BELL_SURVIVALS},
            success=success,
            baseline="none",
            tol=1e-5,
        )
        for survival in BELL_SURVIVALS:
            cloud = study.sel(survival=survival)
            counts = {name: int(cloud.counts.sel(outcome=name)) for name in COLOURS}
            case = {"success": success, "survival": survival, "mean": cloud.gain.mean().item()}
            rows.append(case | counts | best_point(cloud))
            colours = [COLOURS[verdict] for verdict in cloud.verdict.values]
            axes.scatter(
                survival + spread, cloud.gain, s=max(4, 200 / samples), c=colours, linewidths=0
            )
            note = f"{counts['gain']} gain\n{counts['undecided']} undecided"
            axes.text(
                survival,
                0.88,
                note,
                transform=axes.get_xaxis_transform(),
                ha="center",
                size="small",
            )
        zero_line(axes)
        low, high = axes.get_ylim()
        axes.set(ylim=(low, high + 0.17 * (high - low)), xticks=BELL_SURVIVALS)
        axes.set_title(f"success probability {success:g}")
    run.table("counts", rows)
    run.plot("monte-carlo", figure)
