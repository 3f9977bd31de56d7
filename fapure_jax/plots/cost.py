"""The picture of fidelity against the raw pairs that each output costs."""

import itertools
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from fapure_jax.plots.figure import BLUE, GREY, Canvas, labelled_axes, with_legend
from fapure_jax.protocols.result import Result
from fapure_jax.search.solve import solve
from fapure_sdp.errors import InputError, SolveError
from fapure_sdp.families.hardware.named import SIZES

_STYLES = ("s", "C1"), ("^", "C2"), ("v", "C3"), ("D", "C4"), ("P", "C5"), ("*", "C6")
_MOST_COPIES = 16


def plot_cost(results: Sequence[Result], on: Canvas = None) -> Figure:
    """Some local results, beside the named protocols on the first one's pairs and hardware.

    Each named protocol is drawn at every size that fits, up to the most copies of the results.
    """
    if any(result.pairs_per_output is None for result in results):
        raise InputError("The picture of cost is for local protocols, which have pairs_per_output.")
    first, points = results[0], sorted((r.pairs_per_output, r.fidelity) for r in results)
    title = "Fidelity against cost" + (", on the hardware" if first.settings.hardware else "")
    axes = labelled_axes(on, title, "raw pairs per output", "fidelity, given success")
    names = ", ".join(dict.fromkeys(result.protocol for result in results))
    axes.plot(*zip(*points, strict=True), "o-", color=BLUE, label=names, zorder=1.9)
    most = min(max(result.copies for result in results), _MOST_COPIES)
    for (name, sizes), (marker, colour) in zip(SIZES.items(), itertools.cycle(_STYLES)):
        named = _named(first, name, [size for size in sizes if size <= most])
        if found := [(result.pairs_per_output, result.fidelity) for result in named]:
            axes.plot(*zip(*found, strict=True), marker + ":", color=colour, mfc="none", label=name)
    for raw in _named(first, "none", [1]):
        axes.axhline(raw.fidelity, color=GREY, linestyle=":", label="as they come")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    return with_legend(axes, on)


def _named(like: Result, name: str, sizes: Sequence[int]) -> Iterator[Result]:
    """A named protocol at each of these sizes at which it applies and fits."""
    for copies in sizes:
        try:
            yield solve(
                like.task, name, copies=copies, pre=like.pre, hardware=like.settings.hardware
            )
        except (InputError, SolveError):
            continue
