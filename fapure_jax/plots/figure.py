"""Where a picture goes: on a figure that needs no display, or on the user's own."""

import warnings
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fapure_jax.writing import as_path, atomic_writer

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
# An axis to draw in, an empty figure to fill, or `None` for a new one outside pyplot.
Canvas: TypeAlias = Axes | Figure | None


def new_figure(width: float = 6.4, height: float = 4.2, on: Figure | None = None) -> Figure:
    """An empty figure, sized in inches. It leaves Matplotlib's global state alone."""
    figure = Figure(dpi=130) if on is None else on
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def figure_of(axes: Axes) -> Figure:
    """The whole figure that an axis is part of."""
    return axes.figure.figure  # pyright: ignore[reportReturnType]


def labelled_axes(on: Canvas, title: str, across: str, up: str = "fidelity") -> Any:
    """The axis of a picture that has only one."""
    axes = on if isinstance(on, Axes) else new_figure(on=on).add_subplot()
    axes.set(title=title, xlabel=across, ylabel=up, axisbelow=True)
    axes.use_sticky_edges = False
    for axis in axes.xaxis, axes.yaxis:
        if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
            formatter.set_useOffset(False)  # pyright: ignore[reportAttributeAccessIssue]
    axes.grid(alpha=0.3)
    return axes


def with_legend(axes: Axes, on: Canvas, columns: int = 3) -> Figure:
    """The figure, with a legend below it, or inside an axis that the user gave."""
    if isinstance(on, Axes):
        axes.legend(fontsize="small")
    else:
        figure_of(axes).legend(loc="outside lower center", ncols=columns, frameon=False)
    return figure_of(axes)


def save_figure(figure: Figure, path: Any) -> None:
    """Write a figure atomically, in the format that its suffix names."""
    with atomic_writer(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=as_path(path).suffix[1:].lower() or "png")
