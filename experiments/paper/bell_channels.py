"""How far an optimised pair of channels beats the best pair of rotations, for the Bell states."""

import functools
import itertools
from typing import cast

import numpy as np

import fapure_jax as fp
from experiments.drawing import SURVIVAL, legend, panels, zero_line
from experiments.intervals import interval
from experiments.run import Row, Run
from experiments.tasks import BELL_CONSTRUCTIONS, BELL_SURVIVALS, REGIMES, ROTATIONS, bell_states

FAMILIES = {"rotations": "o-", "channels": "x--"}


def main(run: Run) -> None:
    constructions = run.choose(quick=BELL_CONSTRUCTIONS[:1], full=BELL_CONSTRUCTIONS)
    survivals = run.choose(quick=BELL_SURVIVALS[:2], full=BELL_SURVIVALS)
    successes = run.choose(quick=[1.0], full=list(REGIMES.values()))
    figure, grid = panels(
        "The best two-copy gain found",
        len(successes),
        len(constructions),
        x=SURVIVAL,
        y="gain over the no-go value",
        size=(4.4, 3.0),
    )
    table = []
    cases = itertools.product(successes, constructions)
    for axes, (success, targets) in zip(grid.flat, cases, strict=True):
        rows = []
        for survival in survivals:
            name = f"{targets}-survival-{survival}-success-{success:g}"
            compute = functools.partial(search, run, name, targets, survival, success)
            rows.append(run.checkpoint(name, compute))
        for family, style in FAMILIES.items():
            gains = [row[f"{family}_lower"] - row["no_go"] for row in rows]
            axes.plot(survivals, gains, style, label=f"best {family}")
        zero_line(axes)
        axes.set(title=f"{targets}, success probability {success:g}", xticks=survivals)
        table += rows
    run.table("channels", table)
    legend(figure, grid[0, 0])
    run.plot("channels", figure)


def search(run: Run, name: str, targets: str, survival: float, success: float) -> Row:
    """The best rotations, and then the best channels, with those rotations as one start."""
    task = bell_states(targets, survival)
    starts = run.choose(quick=2, full=4)
    optimize = functools.partial(fp.optimize, task, "postp", copies=2, success=success)
    rotations = optimize(pre=ROTATIONS, starts=2 * starts, tol=1e-6)
    alice, bob = cast(tuple[fp.RotationY, fp.RotationY], rotations.pre)
    start = fp.ChoiChannel.from_channel(alice), fp.ChoiChannel.from_channel(bob)
    channels = optimize(pre=start, starts=starts, tol=1e-5)
    fp.save_result(channels, run.directory / f"{name}.npz")
    # The purity of the normalised Choi matrix is 1 for a unitary, and for nothing else.
    found = cast(tuple[fp.ChoiChannel, ...], channels.pre)
    purities = [float(np.linalg.norm(side.choi()) ** 2 / 4) for side in found]
    return {
        "targets": targets,
        "survival": survival,
        "success": success,
        "no_go": fp.solve(task, "none").fidelity,
        "s": float(alice.angle),
        "t": float(bob.angle),
        **interval("rotations", rotations),
        **interval("channels", channels),
        "excess_lower": channels.fidelity - rotations.upper,
        "excess_upper": channels.upper - rotations.fidelity,
        "purity_a": purities[0],
        "purity_b": purities[1],
    }
