"""The true crossovers of the eight- and ten-state ensembles, beside the paper's two fits."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

import fapure_jax as fp
from experiments.drawing import legend, panels, race
from experiments.intervals import crossover_row
from experiments.run import Run
from experiments.tasks import NARROW_ENSEMBLES, damped

PRINTED = {
    "8 states": {"linear": 97, "log-exponential": 112},
    "10 states": {"linear": 1918, "log-exponential": 2431},
}
# Each fit is a straight line in n through a function of the fidelity: that function, its inverse.
FITS = {
    "linear": (lambda value: value, lambda value: value),
    "log-exponential": (lambda value: np.log1p(-value), lambda value: -np.expm1(value)),
}
# The paper fits its values up to 50 copies, and does not say from where.
LAST = 50
FIRSTS, DRAWN = (1, 10, 20, 30, 40, 45), 1


def extrapolate(fit: str, copies: Any, fidelities: Any, target: float) -> tuple[Polynomial, float]:
    """The fitted line, and the copies at which it reaches `target`."""
    straighten = FITS[fit][0]
    line = Polynomial.fit(copies, straighten(np.asarray(fidelities)), 1)
    return line, float((line - straighten(target)).roots()[0])


def main(run: Run) -> None:
    copies = run.choose(quick=[*FIRSTS, LAST], full=list(range(1, LAST + 1)))
    title = "Extrapolated and true crossovers under amplitude damping, p = 0.05"
    figure, grid = panels(title, 1, 2, x="copies n", y="average fidelity", size=(4.8, 3.9))
    crossovers, fits = [], []
    for axes, (name, states) in zip(grid[0], NARROW_ENSEMBLES.items(), strict=True):
        task = damped(states, 0.05)
        found = fp.crossover(task, pre=fp.RotationY())
        crossovers.append({"states": name} | crossover_row(found))
        target, end = found.assisted.fidelity, 1.15 * found.copies_range[0]
        beyond = np.linspace(LAST, end, run.choose(quick=5, full=13))[1:].astype(int).tolist()
        curve = run.sweep(f"{len(states)}-states", task, over={"copies": copies + beyond}).fidelity
        race(axes, copies + beyond, curve, target)
        notes = [f"true crossover: {found.copies} ({found.status})"]
        for fit, style in zip(FITS, ("--", ":"), strict=True):
            for first in FIRSTS:
                window = curve.sel(copies=slice(first, LAST))
                line, estimate = extrapolate(fit, window.copies.values, window, target)
                case = {"states": name, "fit": fit, "first": first, "last": LAST}
                printed = PRINTED[name][fit]
                fits.append(case | {"estimate": estimate, "printed": printed, "true": found.copies})
                if first == DRAWN:
                    span = np.linspace(first, estimate, 50)
                    label = f"{fit} fit to n = {first} to {LAST}"
                    axes.plot(span, FITS[fit][1](line(span)), style, color="black", label=label)
                    notes.append(f"{fit}: {estimate:.0f} (paper: {printed})")
        axes.text(0.97, 0.04, "\n".join(notes), transform=axes.transAxes, ha="right")
        axes.set_title(name)
    run.table("crossovers", crossovers)
    run.table("fits", fits)
    legend(figure, grid[0, 0], columns=2)
    run.plot("extrapolations", figure)
