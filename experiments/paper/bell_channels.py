"""How far an optimised pair of channels beats the best pair of rotations, for the Bell states."""

import functools

import numpy as np

import fapure_jax as fp
from experiments.drawing import SURVIVAL, legend, panels, zero_line
from experiments.intervals import interval
from experiments.run import Row, Run
from experiments.tasks import BELL_CONSTRUCTIONS, BELL_SURVIVALS, ROTATIONS, bell_states

FAMILIES = {"rotations": "o-", "channels": "x--"}


def main(run: Run) -> None:
    constructions = run.choose(quick=BELL_CONSTRUCTIONS[:1], full=BELL_CONSTRUCTIONS)
    survivals = run.choose(quick=BELL_SURVIVALS[:2], full=BELL_SURVIVALS)
    title = "Best deterministic two-copy gain found"
    figure, grid = panels(
        title, 1, len(constructions), x=SURVIVAL, y="gain over the no-go value", size=(4.6, 3.4)
    )
    table = []
    for axes, targets in zip(grid[0], constructions, strict=True):
        rows = [
            run.checkpoint(f"{targets}-{p}", functools.partial(search, run, targets, p))
            for p in survivals
        ]
        for family, style in FAMILIES.items():
            gains = [row[f"{family}_lower"] - row["no_go"] for row in rows]
            axes.plot(survivals, gains, style, label=f"best {family}")
        zero_line(axes)
        axes.set(title=targets, xticks=survivals)
        table += rows
    run.table("channels", table)
    legend(figure, grid[0, 0])
    run.plot("channels", figure)


def search(run: Run, targets: str, survival: float) -> Row:
    """The best rotations, and then the best channels, with those rotations as one start."""
    task = bell_states(targets, survival)
    starts = run.choose(quick=2, full=4)
    rotations = fp.optimize(task, "postp", copies=2, pre=ROTATIONS, starts=2 * starts, tol=1e-6)
    start = tuple(fp.ChoiChannel.from_channel(side) for side in rotations.pre)
    channels = fp.optimize(task, "postp", copies=2, pre=start, starts=starts, tol=1e-5)
    fp.save_result(channels, run.directory / f"{targets}-{survival}.npz")
    # The purity of the normalised Choi matrix is 1 for a unitary, and for nothing else.
    purities = [float(np.linalg.norm(side.choi()) ** 2 / 4) for side in channels.pre]
    return {
        "targets": targets,
        "survival": survival,
        "no_go": fp.solve(task, "none").fidelity,
        "s": float(rotations.pre[0].angle),
        "t": float(rotations.pre[1].angle),
        **interval("rotations", rotations),
        **interval("channels", channels),
        "excess_lower": channels.fidelity - rotations.upper,
        "excess_upper": channels.upper - rotations.fidelity,
        "purity_a": purities[0],
        "purity_b": purities[1],
    }
