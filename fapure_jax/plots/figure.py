"""Figures that need no display, and leave Matplotlib's global state alone."""

import warnings
from typing import Any

from matplotlib.figure import Figure

from fapure_jax.writing import as_path, atomic_writer


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    """An empty figure, sized in inches."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: Any) -> None:
    """Write a figure atomically, in the format that its suffix names."""
    with atomic_writer(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=as_path(path).suffix[1:].lower() or "png")
