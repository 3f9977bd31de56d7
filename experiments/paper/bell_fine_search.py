"""A fine search for the deterministic Bell gain that the paper reports at survival 0.5 and 0.7.

Rotations are tried on [0, π/2]², which holds every value (see `bell_maps`). The paper's captions
speak of amplitude damping as the pre-processing, so that is tried too, at both places. For the
rotations, `proven_rotations` covers every angle between the points of this grid.
"""

from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.drawing import panels, signed_map
from experiments.intervals import best_point
from experiments.run import Run
from experiments.tasks import BELL_CONSTRUCTIONS, ROTATIONS, bell_states

SURVIVALS = [0.5, 0.7]
DAMPING = fp.amplitude_damping(error=0.0), fp.amplitude_damping(error=0.0)


def main(run: Run) -> None:
    # The gradient vanishes at (0, 0), so a gain might hide at any small distance from it.
    fine = np.r_[0, 0.005, 0.015, 0.04, np.linspace(0, np.pi / 2, 16)[1:]]
    angles = run.choose(quick=np.array([0.04, 0.4, 0.8, 1.2]), full=fine)
    errors = np.r_[0, 0.01, 0.03, np.linspace(0, 1, 9)[1:]]
    # Each case: the construction, the placement, the pre-processing, its axis, and the values.
    cases: dict[str, tuple[str, str, Any, str, np.ndarray]] = {
        f"{targets} rotations": (targets, "before-gate", ROTATIONS, "angle", angles)
        for targets in BELL_CONSTRUCTIONS
    }
    if run.preset == "full":
        # Damping leaves |00⟩ alone, and after the gate the two constructions are one.
        cases["bell-basis damping"] = "bell-basis", "before-gate", DAMPING, "pre_error", errors
        cases["damping after the gate"] = "bell-pauli", "after-gate", DAMPING, "pre_error", errors

    title = "Deterministic gain over the no-go value; dots mark certified gains"
    figure, grid = panels(title, 2, len(cases), x="s", y="t", size=(3.6, 2.8))
    rows = []
    for column, (name, case) in zip(grid.T, cases.items(), strict=True):
        targets, placement, pre, axis, values = case
        study = run.sweep(
            name.replace(" ", "-"),
            bell_states(targets, placement=placement),
            over={"survival": SURVIVALS, f"{axis}_a": values, f"{axis}_b": values},
            copies=2,
            pre=pre,
            tol=1e-7,
        )
        for axes, survival in zip(column, SURVIVALS, strict=True):
            plane = study.sel(survival=survival)
            best = best_point(plane)
            point = {"s": best.pop(f"{axis}_a"), "t": best.pop(f"{axis}_b")}
            rows.append({"case": name, "survival": survival} | point | best)
            signed_map(axes, values, values, plane.gain)
            axes.plot(*values[np.argwhere(plane.verdict.values == "gain").T], "k.", markersize=2)
            axes.set_title(f"{name}, p = {survival}", fontsize="medium")
    run.table("best", rows)
    run.plot("fine-search", figure)
