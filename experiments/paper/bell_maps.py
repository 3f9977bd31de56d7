"""The gain over the no-go value after R_y(s) ⊗ R_y(t), for both constructions and regimes.

Changing the sign of s or t, or adding π to it, applies one local Pauli operator to all four states.
That commutes with depolarizing noise and post-processing can undo it, so [0, π/2]² is all there is
to solve.
"""

import numpy as np

from experiments.drawing import panels, signed_map
from experiments.intervals import best_point
from experiments.run import Run
from experiments.tasks import BELL_CONSTRUCTIONS, BELL_SURVIVALS, REGIMES, ROTATIONS, bell_states


def main(run: Run) -> None:
    cells = run.choose(quick=3, full=12)
    angles = (np.arange(cells) + 0.5) * np.pi / (2 * cells)
    period = np.r_[-angles[::-1], angles]
    over = {"survival": BELL_SURVIVALS, "angle_a": angles, "angle_b": angles}
    rows = []
    for regime, success in REGIMES.items():
        title = f"Gain of two copies over the no-go value, at success probability {success:g}"
        figure, grid = panels(title, 2, len(BELL_SURVIVALS), x="s", y="t", size=(3.2, 2.5))
        for row, targets in zip(grid, BELL_CONSTRUCTIONS, strict=True):
            study = run.sweep(
                f"{targets}-{regime}",
                bell_states(targets),
                over=over,
                copies=2,
                pre=ROTATIONS,
                success=success,
                tol=1e-5,
            )
            for axes, survival in zip(row, BELL_SURVIVALS, strict=True):
                quarter = study.sel(survival=survival)
                case = {"targets": targets, "success": success, "survival": survival}
                rows.append(case | best_point(quarter))
                signed_map(axes, period, period, np.pad(quarter.gain, (cells, 0), "symmetric"))
                axes.set_title(f"{targets}, p = {survival}")
        run.plot(regime, figure)
    run.table("best", rows)
