"""Pictures of one result, a success curve, a crossover and a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fapure_jax.plots.figure import (
    BLUE,
    GREY,
    ORANGE,
    Canvas,
    figure_of,
    labelled_axes,
    with_legend,
)
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.result import Result, family_of
from fapure_jax.search.bracket import Crossover
from fapure_jax.search.compare import Comparison
from fapure_jax.search.solve import solve_problem
from fapure_jax.text import plot_label
from fapure_sdp.errors import FapureError
from fapure_sdp.limits import count_copies

_MOST_LABELS = 30
# What a crossover's curve may cost beyond the search, in estimated seconds.
_FILL_SECONDS, _FILL_POINTS = 12.0, 9
_BOUNDS = (1, "PPT bound", ".--", GREY), (2, "level 2 bound", "x:", "black")


def plot_states(result: Result, rows: Sequence[Mapping[str, Any]], on: Canvas = None) -> Figure:
    """Each state's "fidelity" beside its "unpurified" one, under its "label"."""
    objective = result.settings.objective
    title = f"{result.protocol}, {count_copies(result.copies)}: {objective} {result.fidelity:.6f}"
    before, after = ([row[name] for row in rows] for name in ("unpurified", "fidelity"))
    if len(rows) > _MOST_LABELS and np.isfinite(before).all():
        axes = labelled_axes(on, title, "each state's fidelity, unpurified", "purified")
        ends = [min(before), max(before)]
        axes.plot(ends, ends, ":", color=GREY, label="no change")
        axes.plot(before, after, ".", color=BLUE, markersize=3, rasterized=True)
    else:
        axes = labelled_axes(on, title, "state")
        places = np.arange(1, len(rows) + 1)
        axes.vlines(places, before, after, color=GREY, linewidth=0.8)
        axes.plot(places, before, "o", color=GREY, mfc="white", label="unpurified")
        axes.plot(places, after, "o", color=BLUE, label="purified")
        axes.axhline(result.fidelity, color=BLUE, linestyle=":", label=objective)
        axes.set_xlim(0.5, len(rows) + 0.5)
        if len(rows) <= _MOST_LABELS:
            labels = [plot_label(row["label"], 24) for row in rows]
            slanted = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 45 else {}
            axes.set_xticks(places, labels, **slanted)
    return with_legend(axes, on)


def plot_success(results: Sequence[Result], on: Canvas = None) -> Figure:
    """Fidelity against the probability of success."""
    title = f"{results[0].protocol}, {count_copies(results[0].copies)}"
    axes = labelled_axes(on, title, "probability of success", "fidelity, given success")
    results = sorted(results, key=lambda result: result.least_success)
    successes, fidelities = np.array([(r.least_success, r.fidelity) for r in results]).T
    axes.plot(successes, fidelities, "o-", color=BLUE, label="best local protocol found")
    if successes[0] < 0.01 * successes[-1]:
        axes.set_xscale("log")
    if family_of(results[0]).convex:
        return figure_of(axes)
    _draw_bounds(axes, successes, results)
    return with_legend(axes, on, 2)


def _draw_bounds(axes: Axes, across: ArrayLike, results: Sequence[Result]) -> None:
    """The bound of each level where it was solved, and a shade over what is not ruled out."""
    for level, label, style, colour in _BOUNDS:
        uppers = [result.upper_by_level.get(level, np.nan) for result in results]
        if np.isfinite(uppers).any():
            axes.plot(across, uppers, style, color=colour, label=label)
    fidelities, uppers = np.array([(result.fidelity, result.upper) for result in results]).T
    axes.fill_between(across, fidelities, uppers, color=GREY, alpha=0.12, linewidth=0)


def plot_crossover(found: Crossover, on: Canvas = None) -> Figure:
    """Post-processing alone against the number of copies, and the level that it must reach."""
    axes = labelled_axes(on, str(found).splitlines()[0], "copies")
    curve, assisted = _filled(found), found.assisted
    copies = sorted(curve)
    fidelities = [curve[count].fidelity for count in copies]
    is_local = any(family_of(result).is_local for result in found.curve)
    label = "best local protocol found" if is_local else "post-processing alone"
    axes.plot(copies, fidelities, "o-", color=BLUE, markersize=4, label=label)
    if is_local:
        _draw_bounds(axes, copies, [curve[count] for count in copies])
    label = f"{count_copies(assisted.copies)} with pre-processing: {assisted.fidelity:.6f}"
    axes.axhline(assisted.fidelity, color=ORANGE, label=label)
    if found.above is not None:
        axes.axvline(found.above.copies, color=GREY, linestyle=":")
        axes.plot(found.above.copies, found.above.fidelity, "o", color=ORANGE, markersize=8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return with_legend(axes, on, 2)


def _filled(found: Crossover) -> dict[int, Result]:
    """The search's own points near the crossing, and evenly spaced ones where they are cheap."""
    curve = {result.copies: result for result in found.curve}
    if not curve or family_of(found.curve[0]).is_local:
        return curve
    first, last = found.curve[0], max(curve)
    if found.copies is not None:
        last = round(1.25 * found.copies) + 1
    budget = _FILL_SECONDS
    for count in np.linspace(1, last, _FILL_POINTS).round().astype(int).tolist():
        if min(abs(count - known) for known in curve) <= last / (3 * _FILL_POINTS):
            continue
        problem = Problem(first.task, first.pre, None, first.settings).with_settings(copies=count)
        budget -= problem.seconds()
        if budget < 0:
            break
        try:
            curve[count] = solve_problem(problem)
        except FapureError:
            break
    return {count: result for count, result in curve.items() if count <= last}


def plot_comparison(found: Comparison, on: Canvas = None) -> Figure:
    """Each class's gain as a bar, with the rest of its certified interval as a whisker."""
    results = list(found.results.values())
    title = f"Protocol classes, {count_copies(results[-1].copies)}"
    axes = labelled_axes(on, title, "fidelity", "")
    names = [r.protocol + (f" (success {r.success:.3g})" if r.success < 1 else "") for r in results]
    gains = [found.gain(name) for name in found.results]
    axes.barh(names, gains, left=found.baseline, color=BLUE, height=0.6, label="attained")
    axes.axvline(found.baseline, color=GREY, linestyle=":", label="no purification")
    label = "not ruled out"
    for place, result in enumerate(results):
        if result.gap > max(result.tol, 1e-6):
            ends = [result.fidelity, result.upper]
            axes.plot(ends, [place] * 2, "|-", color=ORANGE, markevery=[1], label=label)
            label = None
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(range(len(results)), [f"{result.fidelity:.6f}" for result in results])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    return with_legend(axes, on)
