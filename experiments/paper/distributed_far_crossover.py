"""The distillation crossover at survival 0.1, from as few large programs as possible.

A solve near 20 copies takes minutes and gigabytes. So where `fp.crossover` feels its way, this
extrapolates from small programs, aims at the two that decide, and saves each as it finishes.
"""

import math
import resource
import sys
import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Polynomial

import fapure_jax as fp
from experiments.drawing import panels, race
from experiments.intervals import interval
from experiments.run import Row, Run
from experiments.tasks import ROTATIONS, damped_pair

SURVIVAL = 0.1
FIRST_COPIES = (6, 8, 10, 12)
MOST_COPIES = 21
# One more copy adds some 5e-4. The second tolerance is for a solve that the first leaves open.
TOLERANCES = (5e-5, 1e-6)


def main(run: Run) -> None:
    task = damped_pair(SURVIVAL)
    assisted = fp.optimize(task, "none", pre=ROTATIONS)

    def measure(copies: int, tol: float) -> Row:
        print(f"  solving {copies} copies to a gap of {tol:g}", flush=True)
        began = time.process_time()
        result = fp.solve(task, "postp", copies=copies, tol=tol)
        cost = {"cpu_seconds": time.process_time() - began, "process_peak_gb": peak_gigabytes()}
        fp.save_result(result, run.directory / f"{copies}-copies.npz")
        return {"copies": copies, "tol": tol, **interval("plain", result), **cost}

    def solve(copies: int, tol: float) -> Row:
        return run.checkpoint(f"{copies}-copies-{tol:g}", lambda: measure(copies, tol))

    crossover, rows = locate(solve, assisted.fidelity, FIRST_COPIES)
    shared = {"survival": SURVIVAL, "crossover": crossover, **interval("assisted", assisted)}
    run.table("crossover", [shared | row for row in rows])

    title = f"Distillation at p = {SURVIVAL}: the crossover is at {crossover} copies"
    figure, [[axes]] = panels(title, x="copies n", y="fidelity", size=(5.6, 3.4))
    copies, fidelities = ([row[name] for row in rows] for name in ("copies", "plain_lower"))
    race(axes, copies, fidelities, assisted.fidelity)
    axes.legend()
    run.plot("crossover", figure)


def locate(
    solve: Callable[[int, float], Row], target: float, first: Sequence[int]
) -> tuple[int, list[Row]]:
    """The fewest copies proven to exceed `target`, where one fewer is proven not to; all solves."""

    def decide(copies: int) -> Row:
        for tol in TOLERANCES:
            row = solve(copies, tol)
            if not row["plain_lower"] <= target <= row["plain_upper"]:
                return row
        raise fp.SolveError(f"The interval at {copies} copies still holds the target, {target}.")

    rows = {copies: decide(copies) for copies in first}
    while True:
        short = max((n for n, row in rows.items() if row["plain_upper"] < target), default=0)
        enough = min((n for n in rows if n > short), default=MOST_COPIES + 1)
        if short == MOST_COPIES:
            raise fp.SolveError(f"{MOST_COPIES} copies still fall short of {target}.")
        if enough == short + 1:
            return enough, [rows[copies] for copies in sorted(rows)]
        # The last number that falls short is the cheaper of the two that are needed.
        copies = min(max(math.floor(predict(list(rows.values()), target)), short + 1), enough - 1)
        rows[copies] = decide(copies)


def predict(rows: list[Row], target: float) -> float:
    """Where the three nearest solves put the crossing. F − 1/2 is nearly a power of n."""
    nearest = sorted(rows, key=lambda row: abs(row["plain_lower"] - target))[:3]
    excess = [(row["plain_lower"] + row["plain_upper"]) / 2 - 0.5 for row in nearest]
    curve = Polynomial.fit(np.log(excess), np.log([row["copies"] for row in nearest]), 2)
    return math.exp(curve(math.log(target - 0.5)))


def peak_gigabytes() -> float:
    """The most memory that this process has held so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
