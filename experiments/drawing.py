"""What the experiments' figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

SURVIVAL = "survival probability p"
ASSISTED, PLAIN = "tab:green", "tab:red"


def panels(
    title: str,
    rows: int = 1,
    columns: int = 1,
    *,
    x: str,
    y: str,
    size: tuple[float, float] = (3.4, 2.8),
) -> tuple[Figure, Any]:
    """A figure and its grid of axes, each of `size` inches. Only the outer ones are labelled."""
    figure = Figure((size[0] * columns, size[1] * rows + 0.4), dpi=100, layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid[-1]:
        axes.set_xlabel(x)
    for axes in grid[:, 0]:
        axes.set_ylabel(y)
    return figure, grid


def shades(count: int) -> np.ndarray:
    """Colours for an ordered family of curves."""
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="black", linewidth=0.8, linestyle="--")


def legend(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """The legend of one panel, below all of them."""
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False)


def race(axes: Axes, copies: Sequence[int], fidelities: Any, assisted: float) -> None:
    """Post-processing alone against one pre-processed copy, shaded where it falls short."""
    axes.plot(copies, fidelities, ".-", color=PLAIN, label="n copies, post-processing alone")
    axes.axhline(assisted, color=ASSISTED, label="1 pre-processed copy")
    short = np.asarray(fidelities) < assisted
    axes.fill_between(
        copies,
        fidelities,
        assisted,
        where=list(short),
        interpolate=True,
        color=ASSISTED,
        alpha=0.15,
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)


def signed_map(axes: Axes, x: Any, y: Any, values: Any, label: str = "") -> None:
    """A heat map of `values[x, y]`: red above zero and blue below, each sign to its own scale."""
    values = np.asarray(values)
    low, high = values.min(), values.max()
    # A sign that only solver noise takes must not get half of the colours.
    has_both = min(-low, high) > 0.01 * (high - low)
    norm = TwoSlopeNorm(0, low, high) if has_both else CenteredNorm()
    mesh = axes.pcolormesh(x, y, values.T, cmap="RdBu_r", norm=norm, shading="nearest")
    bar = axes.figure.colorbar(mesh, label=label, format="%.2g")
    if has_both:
        bar.set_ticks([low, low / 2, 0, high / 2, high])
