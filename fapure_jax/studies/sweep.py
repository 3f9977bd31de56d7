"""`sweep`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from fapure_jax.protocols.task import Task
from fapure_jax.runtime import require_float64
from fapure_jax.search.proving.prove import as_request
from fapure_jax.studies.axes import as_axes
from fapure_jax.studies.factors import study_factors
from fapure_jax.studies.grid import Grid
from fapure_jax.studies.run import baseline_grid, make_plan, run_study
from fapure_sdp.arguments import as_flag
from fapure_sdp.errors import InputError
from fapure_sdp.families.options import OPTIONS, Settings

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    task: Task | Callable[..., Task],
    protocol: str = "postp",
    *,
    over: Mapping[str, Any],
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    optimize: bool = False,
    baseline: str = "none",
    tol: float = 1e-8,
    solver: str = "auto",
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    progress: bool = True,
    prove: float | None = None,
    max_solves: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """`solve` at every point of a grid. A point that fails is recorded, and the rest go on.

    Args:
        task: The task that the axes modify, or a function that takes axes by name and returns one.
        over: The values along each axis, which replace those of the other arguments. "protocol",
            "copies", "inputs", "outputs", "success", "target_fidelity", "survival", "error",
            "angle", "pre_survival" and "pre_error" take lists; "states", "noise", "pre" and
            "hardware" take `{label: value}`. In a distributed task, the suffix "_a" or "_b"
            confines an axis of the noise or of `pre` to Alice or to Bob.
        pre: As in `solve`, or a function that takes axes by name.
        optimize: Search the family of `pre` at each point, from `starts` starting points.
        baseline: What `gain` is measured from: "none" for no purification, or "no-pre" for the
            same protocol without pre-processing.
        out: A directory that keeps the results as they finish. The same call resumes it.
        workers: The number of local processes. By default a short study stays in this process,
            and a long one moves to one process for each core.
        client: A dask.distributed client, or a scheduler's address, to run on instead.
        chunk_size: The points that are solved and saved together; by default some seconds' worth.
        progress: Show a progress bar once the work has taken two seconds.
        prove: With `optimize`, bound the whole family at each point to this gap, as `family_upper`.
        max_solves: The most solves of each such proof.
        **options: The other arguments of `solve`.

    Returns:
        A Dataset over the axes, with each point's certified interval (`fidelity`, `upper`), its
        `status`, its `gain`, and the `verdict` on the gain's sign.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=1))
        >>> fp.sweep(task, "none", over={"survival": [0.2, 0.6]}).fidelity.values
        array([0.6, 0.8])
    """
    require_float64()
    axes = as_axes(over)
    factors = study_factors(axes, task, pre, protocol=protocol, copies=copies, success=success)
    starts = OPTIONS["starts"].check("starts", options.get("starts", Settings.starts))
    grid = Grid(
        {name: len(axis.labels) for name, axis in axes.items()},
        tuple(factors),
        {"tol": tol, "solver": solver, **options},
        starts if as_flag(optimize, "optimize") else 0,
        as_request(prove, max_solves),
    )
    if grid.proof and not grid.starts:
        raise InputError("prove bounds a search over pre-processing, so it needs optimize too.")
    if grid.proof and (taken := {"family_upper", "family_gain_upper"} & axes.keys()):
        raise InputError(f"A study with prove has an outcome named {min(taken)}. Rename that axis.")
    return run_study(
        make_plan(grid, {name: axis.labels for name, axis in axes.items()}, baseline),
        {"baseline": lambda _: baseline_grid(grid, baseline), "points": lambda _: grid},
        out=out,
        workers=workers,
        client=client,
        chunk_size=chunk_size,
        progress=progress,
    )
