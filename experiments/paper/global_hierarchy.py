"""The two-copy hierarchy against the damping, for x = 0.3, 0.9 and for BB84."""

import fapure_jax as fp
from experiments.drawing import SURVIVAL, legend, panels
from experiments.intervals import side_by_side
from experiments.run import Run
from experiments.tasks import TABLE_SURVIVALS, damped

# Each ensemble, with the family of pre-processing that the paper searches for it.
CASES = {
    "two-states": (
        "x = 0.3, 0.9; pre-processing by $R_y$",
        fp.x_states([0.3, 0.9]),
        fp.RotationY(),
    ),
    "bb84": ("BB84; pre-processing by SU(2)", fp.bb84(), fp.Unitary()),
}
SUPERCHANNELS = {"ppt-ns": "PPT ∩ NS", "ppt": "PPT", "ns": "NS"}


def main(run: Run) -> None:
    over = {"survival": run.choose(quick=[0.1, 0.5, 0.9], full=TABLE_SURVIVALS)}
    title = "Global purification under amplitude damping"
    figure, grid = panels(title, 2, 2, x=SURVIVAL, y="average fidelity", size=(4.4, 3.1))
    for (axes, detail), (name, case) in zip(grid.T, CASES.items(), strict=True):
        label, states, pre = case
        task = damped(states)
        studies = {
            "no purification": run.sweep(f"{name}-none", task, "none", over=over),
            "post-processing, 2 copies": run.sweep(f"{name}-postp", task, over=over, copies=2),
        }
        for copies, count in (1, "1 copy"), (2, "2 copies"):
            studies[f"pre- and post-processing, {count}"] = run.sweep(
                f"{name}-pre-{copies}", task, over=over, copies=copies, pre=pre, optimize=True
            )
        for protocol, symbol in SUPERCHANNELS.items():
            studies[f"{symbol}, 2 copies"] = run.sweep(
                f"{name}-{protocol}", task, protocol, over=over, copies=2
            )
        run.table(name, side_by_side(studies, "protocol"))
        for protocol, study in studies.items():
            axes.plot(study.survival, study.fidelity, ".-", label=protocol)
            detail.plot(study.survival, 1 - study.fidelity, ".-")
        axes.set_title(label)
        detail.set_yscale("symlog", linthresh=1e-5)
        detail.set_ylim(0, 1)
    grid[1, 0].set_ylabel("1 − fidelity")
    legend(figure, grid[0, 0], columns=3)
    run.plot("hierarchy", figure)
