"""Pictures of a study: curves, heat maps of the gain, and Monte Carlo distributions."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fapure_jax.plots.figure import Canvas, figure_of, new_figure
from fapure_jax.text import plot_label
from fapure_sdp.errors import InputError, unknown_name

_MOST_PANELS, _MOST_CURVES, _MOST_NAMED_CURVES = 12, 6, 10
_VERDICT_COLOURS = {"gain": "#b2182b", "undecided": "0.6", "loss": "#2166ac"}
_SOLVED = ("optimal", "best found", "proven")


def draw_study(
    study: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    kind: str | None = None,
    on: Canvas = None,
) -> dict[str, Figure]:
    """The pictures that suit a study, by name, the most telling first.

    `x` and `y` choose a sweep's axes; by default they are its two longest numeric ones. `kind`
    chooses one picture. A canvas that is given takes only the first.
    """
    pictures = _pictures(study, x, y)
    if kind not in (None, *pictures):
        raise InputError(f"This study has no picture {kind!r}, only {' and '.join(pictures)}.")
    kinds = [kind] if kind else list(pictures)[: None if on is None else 1]
    return {name: pictures[name](on) for name in kinds}


def _pictures(
    study: xr.Dataset, x: str | None, y: str | None
) -> dict[str, Callable[[Canvas], Figure]]:
    if not np.isfinite(study.fidelity).any():
        raise InputError("The study has no solved point to draw yet.")
    axes = [str(name) for name in study.status.dims if name != "sample"]
    if "sample" in study.dims:
        if x or y:
            raise InputError("A Monte Carlo study is drawn as distributions, with no x or y axis.")
        return {"distribution": functools.partial(_distributions, study, axes)}
    for name in filter(None, (x, y)):
        if name not in axes:
            raise unknown_name("axis", name, axes)
    if not axes or (x is not None and x == y):
        raise InputError("A picture needs an axis, and a heat map two different ones.")
    ranked = sorted(axes, key=lambda name: (not _spans(study[name]), -study.sizes[name]))
    x = x or next((name for name in ranked if name != y), y)
    y = y or next((name for name in ranked if name != x and _spans(study[name])), None)
    study = study.sortby([name for name in axes if _is_numeric(study[name])])
    curves = {"curves": functools.partial(_curves, study, axes, str(x))}
    if y in (None, x):
        return {**curves}
    return {"gain": functools.partial(_heat_maps, study, axes, str(x), str(y)), **curves}


def _is_numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "iuf"


def _spans(axis: xr.DataArray) -> bool:
    return _is_numeric(axis) and axis.size > 1


def _is_logarithmic(values: np.ndarray) -> bool:
    """Whether sorted values would crowd at the low end of a linear axis."""
    wide = len(values) > 2 and 0 < 30 * values[0] <= values[-1]
    return bool(wide and np.median(values) < values[-1] / 5)


def _edges(places: np.ndarray) -> np.ndarray:
    """The edges of a heat map's cells: halfway between the places, on the scale of their axis."""
    if len(places) == 1:
        return places[0] + np.array([-0.5, 0.5])
    logarithmic = _is_logarithmic(places)
    padded = np.pad(np.log(places) if logarithmic else places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _setting(point: xr.Dataset, name: str) -> str:
    value = point[name].item()
    return plot_label(f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}")


def _panels(
    study: xr.Dataset, names: list[str], title: str, on: Canvas
) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset]]]:
    """A figure with one panel for each combination of these axes, thinned if they are many."""
    counts = [study.sizes[name] for name in names]
    total = math.prod(counts)
    if isinstance(on, Axes):
        if total > 1:
            many = " and ".join(name for name in names if study.sizes[name] > 1)
            raise InputError(
                f"This picture has a panel for each {many}, and one axis holds one. Choose with "
                "study.sel(...), or give no axis."
            )
        on.set_title(title, fontsize="small")
        return figure_of(on), iter([(on, study.isel(dict.fromkeys(names, 0)))])
    while math.prod(counts) > _MOST_PANELS:
        counts[int(np.argmax(counts))] = min(max(counts) - 1, _MOST_PANELS)
    picks = (_evenly(study.sizes[name], count) for name, count in zip(names, counts, strict=True))
    points = [study.isel(dict(zip(names, at, strict=True))) for at in itertools.product(*picks)]
    columns = len(points) if len(points) <= 3 else 2 if len(points) == 4 else 3 + (len(points) > 6)
    rows = -(-len(points) // columns)
    figure = new_figure(max(3.8 * columns + 1.2, 7), max(3.2 * rows + 0.6, 4.6), on)
    if len(points) < total:
        title += f"\n({len(points)} of {total:,} panels)"
    figure.suptitle(title, fontsize="medium")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(points))]
    for panel, point in zip(panels, points, strict=True):
        panel.set_title("\n".join(_setting(point, name) for name in names), fontsize="small")
    return figure, zip(panels, points, strict=True)


def _place(axis: Any, coordinate: xr.DataArray) -> np.ndarray:
    """Label a Matplotlib axis, and return where along it the coordinate's values lie."""
    axis.set_label_text(plot_label(coordinate.name))
    if not _is_numeric(coordinate):
        ticks = _evenly(coordinate.size, 20)
        labels = [plot_label(label, 24) for label in coordinate.values[ticks]]
        slanted = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
        axis.set_ticks(ticks, labels, **slanted)
        return np.arange(coordinate.size)
    if logarithmic := _is_logarithmic(coordinate.values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if coordinate.size <= 5:
        axis.set_ticks(coordinate.values, [f"{value:.4g}" for value in coordinate.values])
    elif coordinate.dtype.kind != "f" and not logarithmic:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return coordinate.values


def _curves(study: xr.Dataset, axes: list[str], x: str, on: Canvas) -> Figure:
    others = sorted(
        (name for name in axes if name != x),
        key=lambda name: (study.sizes[name] == 1, name != "protocol", _is_numeric(study[name])),
    )
    by = others[0] if others else None
    title = "Fidelity, shaded up to its certified upper bound"
    figure, panels = _panels(study, others[1:], title, on)
    legend = {}
    for panel, part in panels:
        places = _place(panel.xaxis, part[x])
        style = {"marker": "o" if len(places) <= 30 else "", "markersize": 4}
        style |= {} if _is_numeric(part[x]) else {"linestyle": ""}
        for curve, label, colour in _lines(part, by):
            solved = curve.status.isin(_SOLVED)
            lower, upper = curve.fidelity.where(solved), curve.upper.where(solved)
            label += " (best found)" if (curve.status == "best found").any() else ""
            if "success" not in axes and (curve.success_probability < 1).any():
                label += " (given success)"
            legend[label] = panel.plot(places, lower, color=colour, **style)[0]
            panel.fill_between(places, lower, upper, color=colour, alpha=0.15, linewidth=0)
        if by not in part.baseline.dims:
            label = str(study.baseline_is).partition(":")[0]
            baseline = part.baseline.broadcast_like(part[x])
            dashed = "k--" if _is_numeric(part[x]) else "k_"
            legend[label] = panel.plot(places, baseline, dashed, linewidth=1)[0]
        if part.fidelity.isnull().all() and part.baseline.isnull().all():
            panel.text(0.5, 0.5, "no value", ha="center", transform=panel.transAxes)
            panel.set_yticks([])
        panel.set_ylabel("fidelity")
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.grid(alpha=0.3)
    if by and (drawn := len(list(_lines(study, by)))) < study.sizes[by]:
        legend[f"({drawn} of {study.sizes[by]:,} curves)"] = Line2D([], [], linestyle="")
    holder, place = (on, "best") if isinstance(on, Axes) else (figure, "outside right center")
    holder.legend(list(legend.values()), list(legend), loc=place, fontsize="small")
    return figure


def _lines(part: xr.Dataset, by: str | None) -> Iterator[tuple[xr.Dataset, str, Any]]:
    if by is None:
        yield part, "fidelity", "C0"
        return
    ordered = _spans(part[by])
    picks = _evenly(part.sizes[by], _MOST_CURVES if ordered else _MOST_NAMED_CURVES)
    for rank, index in enumerate(picks):
        curve = part.isel({by: index})
        colour = colormaps["viridis"](0.9 * rank / (len(picks) - 1)) if ordered else f"C{rank}"
        yield curve, _setting(curve, by), colour


def _heat_maps(study: xr.Dataset, axes: list[str], x: str, y: str, on: Canvas) -> Figure:
    # Solver noise must not pass for a gain, even where the colour scale would magnify it.
    gain = study.gain.where(study.verdict != "undecided", 0).where(study.status.isin(_SOLVED))
    limit = np.abs(np.nan_to_num(gain.values)).max() or 1e-3
    searched = "Best found gain" if (study.status == "best found").any() else "Gain"
    others = [name for name in axes if name not in (x, y)]
    title = f"{searched} over {study.baseline_is}"
    figure, panels = _panels(study.assign(gain=gain), others, title, on)
    colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
    meshes = []
    for panel, part in panels:
        places = _place(panel.xaxis, part[x]), _place(panel.yaxis, part[y])
        values = part.gain.transpose(y, x).values
        meshes.append(
            panel.pcolormesh(
                *map(_edges, places), values, cmap=colours, vmin=-limit, vmax=limit, rasterized=True
            )
        )
        if min(values.shape) > 1 and (values > 0).any() and (values < 0).any():
            panel.contour(*places, values, [1e-12], colors="k", linewidths=0.6)
    label = "gain in fidelity" + (" (grey: no value)" if gain.isnull().any() else "")
    figure.colorbar(meshes[0], ax=[mesh.axes for mesh in meshes], label=label)
    return figure


def _distributions(study: xr.Dataset, axes: list[str], on: Canvas) -> Figure:
    figure, panels = _panels(
        study, axes, f"Gain of random pre-processing\nThe baseline is {study.baseline_is}", on
    )
    # A solve that stopped at the sign leaves the gain itself unknown.
    signs_only = bool((study.status == "sign only").any())
    for panel, part in panels:
        counts = {name: part.counts.sel(outcome=name).item() for name in part.outcome.values}
        if signs_only:
            colours = [_VERDICT_COLOURS.get(name, "k") for name in counts]
            bars = panel.bar(list(counts), list(counts.values()), color=colours)
            panel.bar_label(bars, fmt="{:,.0f}")
            panel.margins(y=0.1)
        else:
            _histogram(panel, part, counts)
        panel.set_ylabel("samples")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _histogram(panel: Axes, part: xr.Dataset, counts: dict[str, int]) -> None:
    gain = part.gain.where(part.verdict != "undecided", 0).values
    known = np.append(gain[np.isfinite(gain)], 0)
    width = np.ptp(known) / 40 or 1e-4
    # Zero is an edge, so that no bar mixes gains with losses.
    edges = width * np.arange(known.min() // width - 1, known.max() // width + 2)
    panel.hist(
        [gain[part.verdict.values == name] for name in _VERDICT_COLOURS],
        edges.tolist(),
        stacked=True,
        color=list(_VERDICT_COLOURS.values()),
        label=[f"{name}: {counts[name]:,}" for name in _VERDICT_COLOURS],
    )
    if counts["unsolved"]:
        panel.plot([], [], " ", label=f"unsolved: {counts['unsolved']:,}")
    if "refined_gain" in part:
        heights = np.zeros(part.sizes["rank"])
        panel.plot(part.refined_gain, heights, "k^", clip_on=False, label="refined (best found)")
    panel.axvline(0, color="k", linestyle="--", linewidth=1)
    panel.set_xlabel("gain in fidelity")
    panel.xaxis.set_major_locator(MaxNLocator(5))
    panel.legend(fontsize="small")
