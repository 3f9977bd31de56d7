"""The improvement of one rotated copy over two-copy PPT, for unequal damping (p, q)."""

from experiments.drawing import panels, signed_map
from experiments.intervals import advantage
from experiments.run import Run
from experiments.tasks import COARSE_SURVIVALS, FINE_SURVIVALS, ROTATIONS, damped_pair


def main(run: Run) -> None:
    survivals = run.choose(quick=COARSE_SURVIVALS, full=FINE_SURVIVALS)
    over = {"survival_a": survivals, "survival_b": survivals}
    rotated = run.sweep(
        "rotated", damped_pair(), "none", over=over, pre=ROTATIONS, optimize=True, starts=4
    )
    table = advantage(rotated, run.sweep("ppt", damped_pair(), over=over, copies=2))
    table["improvement"] = table.advantage / table.plain_lower
    run.table("improvement", table)

    figure, [[axes]] = panels(
        "One rotated copy against two-copy PPT",
        x="Alice's survival probability p",
        y="Bob's survival probability q",
        size=(5.2, 3.8),
    )
    signed_map(axes, survivals, survivals, 100 * table.improvement, "$(F_d - F_c) / F_c$, in %")
    run.plot("improvement", figure)
