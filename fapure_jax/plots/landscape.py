"""The picture of the best fidelity over one or two angles."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from fapure_jax.plots.figure import BLUE, GREY, ORANGE, Canvas, labelled_axes, with_legend
from fapure_jax.protocols.result import Result
from fapure_jax.search.proving.landscape import landscape
from fapure_sdp.limits import count_copies

_TICKS = np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"]


def plot_landscape(result: Result, on: Canvas = None) -> Figure:
    """The fidelity after each rotation, with the result's own, and the bound on the family."""
    names, angles, fidelities, best = landscape(result)
    title = f"{result.protocol}, {count_copies(result.copies)}"
    title += f", success {result.success:.3g}" if result.success < 1 else ""
    axes = labelled_axes(on, title, *names)
    axes.set_xticks(*_TICKS)
    words = {"proven": "proven best", "best found": "best found"}.get(result.status, "this result")
    label = f"{words}: {result.fidelity:.6f}"
    # Rounded up, so that what is printed is still a bound.
    bound = result.family_upper and f"none above {np.ceil(result.family_upper * 1e6) / 1e6:.6f}"
    if len(names) == 1:
        place = np.searchsorted(angles, best[0])
        # The peak may be narrower than the grid.
        curve = np.insert(angles, place, best[0]), np.insert(fidelities, place, result.fidelity)
        axes.plot(*curve, color=BLUE)
        axes.plot(best[0], result.fidelity, "o", color=ORANGE, label=label)
        if bound:
            axes.axhline(result.family_upper, color=GREY, linestyle=":", label=bound)
        return with_legend(axes, on)
    axes.grid(False)
    mesh = axes.pcolormesh(angles, angles, fidelities.T, shading="gouraud", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="fidelity", format=ScalarFormatter(useOffset=False))
    label += f"\n{bound}" if bound else ""
    axes.plot(*best, "o", color=ORANGE, markeredgecolor="white", clip_on=False, label=label)
    axes.set_yticks(*_TICKS)
    axes.set(xlim=(-np.pi, np.pi), ylim=(-np.pi, np.pi))
    return with_legend(axes, on)
