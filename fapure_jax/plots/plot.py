"""`plot`: the command's pictures, in Python."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from fapure_jax.plots import results
from fapure_jax.plots.cost import plot_cost
from fapure_jax.plots.figure import Canvas
from fapure_jax.plots.landscape import plot_landscape
from fapure_jax.plots.studies import draw_study
from fapure_jax.protocols.by_state import state_rows
from fapure_jax.protocols.result import Result
from fapure_jax.search.bracket import Crossover
from fapure_jax.search.compare import Comparison
from fapure_sdp.errors import InputError


def plot(
    found: Any,
    ax: Axes | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
) -> Axes:
    """Draw the picture that the command draws.

    | `found` | Picture |
    |---|---|
    | A `Result` | each state's fidelity, with and without the protocol |
    | A `Crossover` | fidelity against copies, and the level that pre-processing reaches |
    | A `Comparison` | each class's gain, and what its bound leaves open |
    | The list of `success_curve` | fidelity against the probability of success |
    | Results with a `target_fidelity` | fidelity against cost, with the named protocols |
    | The Dataset of a study | curves, a heat map of the gain, or its distribution |

    Args:
        found: What to draw.
        ax: The Matplotlib axis to draw on; by default, a new pyplot figure. One axis holds one
            panel of a study, so choose among its other axes with `study.sel` first.
        kind: For a study: "gain", "curves" or "distribution"; by default the first that suits it.
            For a `Result` or a `Crossover` with rotations, "landscape" draws the fidelity over
            their one or two angles, which it solves for, with the best point. For local results,
            "cost" draws their fidelity against `pairs_per_output`.
        x: A sweep's horizontal axis; by default its longest numeric one.
        y: The vertical axis of a heat map.

    Returns:
        The axis that was drawn on, or the first of a study's panels.

    Examples:
        >>> import fapure_jax as fp
        >>> from matplotlib.figure import Figure
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> ax = fp.plot(fp.solve(task, "none"), Figure().add_subplot())
        >>> ax.get_ylabel()
        'fidelity'
    """
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one Matplotlib axis, got {type(ax).__name__}.")
    if ax is not None:
        _draw(found, ax, kind, x, y)
        return ax
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        _draw(found, figure, kind, x, y)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure.axes[0]


def _draw(found: Any, on: Canvas, kind: str | None, x: str | None, y: str | None) -> None:
    listed = list(found) if isinstance(found, list | tuple) else [found]
    listed = listed if all(isinstance(each, Result) for each in listed) else []
    has_targets = all(result.settings.target_fidelity for result in listed)
    if isinstance(found, xr.Dataset) and {"fidelity", "status", "gain"} <= found.keys():
        draw_study(found, x, y, kind, on)
    elif kind == "landscape" and isinstance(found, Result | Crossover) and not (x or y):
        plot_landscape(found.assisted if isinstance(found, Crossover) else found, on)
    elif listed and (kind == "cost" or (has_targets and not kind)) and not (x or y):
        plot_cost(listed, on)
    elif kind or x or y:
        raise InputError(
            'kind, x and y apply only to the Dataset of a study, but for "landscape" and "cost".'
        )
    elif isinstance(found, Result):
        results.plot_states(found, state_rows(found), on)
    elif isinstance(found, Crossover):
        results.plot_crossover(found, on)
    elif isinstance(found, Comparison):
        results.plot_comparison(found, on)
    elif listed:
        results.plot_success(listed, on)
    else:
        raise InputError(
            "plot takes a Result, a Crossover, a Comparison, a success curve or a study, got "
            f"{type(found).__name__}."
        )
