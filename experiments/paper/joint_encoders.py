"""What acting before the noise is worth: not at all, on each copy, or on all copies jointly."""

import functools
from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.drawing import ASSISTED, PLAIN, legend, panels
from experiments.intervals import crossover_row, interval
from experiments.run import Row, Run
from experiments.tasks import ENSEMBLES, NARROW_ENSEMBLES, damped

SURVIVAL = 0.1
_CURVES = {
    "plain": ("nothing before the noise", PLAIN),
    "local": ("the best unitary found, on each copy", ASSISTED),
    "joint": ("the best joint encoder found", "tab:blue"),
}


def main(run: Run) -> None:
    every = ENSEMBLES | NARROW_ENSEMBLES | {"BB84": fp.bb84()}
    names = run.choose(quick=["2 states", "BB84"], full=list(every))
    counts = run.choose(quick=[1, 2, 8], full=[1, 2, 8, 16, 30])
    title, columns = f"Amplitude damping, p = {SURVIVAL}", min(len(names), 4)
    figure, grid = panels(title, -(-len(names) // 4), columns, x="copies n", y="infidelity")
    rows, crossovers = [], []
    for name, axes in zip(names, grid.flat, strict=False):
        task = damped(every[name], SURVIVAL)
        own = [
            run.checkpoint(f"{name}-{copies}", functools.partial(three_ways, task, copies))
            for copies in counts
        ]
        rows += [{"states": name} | row for row in own]
        for way, (label, colour) in _CURVES.items():
            # Infidelities below the default tolerance are not told apart.
            losses = np.maximum([1 - row[f"{way}_lower"] for row in own], 1e-8)
            axes.semilogy(counts, losses, ".-", color=colour, label=label)
        axes.set_title(name)
        for way, options in {"local": {"pre": fp.Unitary()}, "joint": {"protocol": "ua"}}.items():
            row = run.checkpoint(f"{name}-{way}", functools.partial(matching, task, options))
            crossovers.append({"states": name, "two_copies": way} | row)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    run.table("fidelities", rows)
    run.table("crossovers", crossovers)
    legend(figure, grid[0, 0])
    run.plot("joint-encoders", figure)


def three_ways(task: fp.GlobalTask, copies: int) -> Row:
    """Each is followed by the best post-processing."""
    return {
        "copies": copies,
        **interval("plain", fp.solve(task, "postp", copies=copies)),
        **interval("local", fp.optimize(task, "postp", copies=copies, pre=fp.Unitary())),
        **interval("joint", fp.solve(task, "ua", copies=copies)),
    }


def matching(task: fp.GlobalTask, assisted: dict[str, Any]) -> Row:
    """The copies with nothing before the noise that match two assisted ones."""
    return crossover_row(fp.crossover(task, copies=2, **assisted))
