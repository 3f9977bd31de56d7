"""`monte_carlo`."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.task import Task
from fapure_jax.quantum.preprocessing import ChoiChannel
from fapure_jax.runtime import require_float64
from fapure_jax.studies.axes import as_axes
from fapure_jax.studies.factors import PRE_AXES, study_factors
from fapure_jax.studies.grid import Factor, Grid
from fapure_jax.studies.ingredient import Ingredient
from fapure_jax.studies.outcomes import Columns
from fapure_jax.studies.run import baseline_grid, make_plan, run_study
from fapure_sdp.arguments import as_count, as_flag
from fapure_sdp.errors import InputError, shown
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.limits import MAX_STUDY_POINTS

if TYPE_CHECKING:
    import xarray as xr

_DRAWS = 16  # under one vmap: a fixed number, so that one compiled program draws every sample


def monte_carlo(
    task: Task | Callable[..., Task],
    protocol: str = "postp",
    *,
    samples: int = 1000,
    seed: int = 0,
    over: Mapping[str, Any] | None = None,
    copies: int = 2,
    success: Any = 1.0,
    sign_only: bool = False,
    refine: int = 0,
    baseline: str = "no-pre",
    tol: float = 1e-8,
    solver: str = "auto",
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The gain that Wishart-random pre-processing brings. Other arguments are those of `sweep`.

    Sample i is `ChoiChannel.random(key, dim)` with `key = fold_in(key(seed), i)`, in terms of
    `jax.random`. Alice and Bob draw from the two keys of `split(key)`.

    Args:
        samples: The number of random channels. Each point of `over` sees the same ones.
        sign_only: Stop each solve once its interval lies on one side of the baseline.
        refine: Improve this many of the best samples by gradient ascent.
        baseline: By default the same protocol without pre-processing. For two copies of the Bell
            states under depolarizing noise, that is the value of the no-go theorem.

    Returns:
        The Dataset of `sweep`, with the dimension "sample". `counts` holds the number of
        certified gains, certified losses, undecided and unsolved samples.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> study = fp.monte_carlo(task, "none", samples=20)
        >>> study.counts.sel(outcome="loss").item()
        20
    """
    require_float64()
    samples = as_count(samples, "samples", most=MAX_STUDY_POINTS)
    seed = OPTIONS["seed"].check("seed", seed)
    if as_count(refine, "refine", least=0) > samples:
        raise InputError(f"refine is {shown(refine)}, but there are only {samples} samples.")
    axes = as_axes(over, samples)
    for name in (*axes, *options):
        if name in PRE_AXES:
            raise InputError(f"monte_carlo draws the pre-processing, so it takes no {name}.")
    factors = study_factors(axes, task, None, protocol=protocol, copies=copies, success=success)
    sizes = {name: len(axis.labels) for name, axis in axes.items()}
    plain = Grid(sizes, tuple(factors), {"tol": tol, "solver": solver, "seed": seed, **options})

    def drawing(axis: str, chosen: np.ndarray, axes: tuple[str, ...] = ()) -> Grid:
        numbers = Ingredient.of_numbers((*axes, axis), chosen)
        draws = Factor("samples", "pre", numbers, functools.partial(_draw, seed))
        return Grid(sizes | {axis: chosen.shape[-1]}, (*factors, draws), plain.options)

    grid = drawing("sample", np.arange(samples))
    plan = make_plan(
        grid,
        {name: axis.labels for name, axis in axes.items()},
        baseline,
        samples=samples,
        refine=int(refine),
        settings={"sign_only": as_flag(sign_only, "sign_only"), "samples": samples},
    )

    def reference(_: dict[str, Columns]) -> Grid:
        # Every verdict rests on this solve, so a loose tolerance is tightened for it.
        tight = min(tol, max(tol / 100, Settings.tol))
        options = plain.options | {"tol": tight}
        return baseline_grid(dataclasses.replace(plain, options=options), baseline)

    def points(tables: dict[str, Columns]) -> Grid:
        if not sign_only:
            return grid
        middle = (tables["baseline"]["fidelity"] + tables["baseline"]["upper"]) / 2
        shape = plan.sizes("baseline")
        thresholds = Ingredient.of_numbers(tuple(shape), middle.reshape(tuple(shape.values())))
        stop = Factor("threshold", "threshold", thresholds)
        return dataclasses.replace(grid, factors=(*grid.factors, stop))

    def refined(tables: dict[str, Columns]) -> Grid:
        best = drawing("rank", plan.best_samples(tables["points"]), tuple(sizes))
        return dataclasses.replace(best, starts=1)

    return run_study(
        plan,
        {"baseline": reference, "points": points, "refined": refined},
        out=out,
        workers=workers,
        client=client,
        chunk_size=chunk_size,
        progress=progress,
    )


def _draw(seed: int, arguments: dict[str, Any], samples: np.ndarray) -> Any:
    """The pre-processing of these samples, stacked to their shape."""
    task = arguments["task"]
    shared = isinstance(task, DistributedTask)
    padded = np.resize(samples, (-(-samples.size // _DRAWS), _DRAWS))
    with jax.threefry_partitionable(True):  # JAX's default, which a user may have changed
        parts = [_draw_batch(seed, part, 2 if shared else task.dim, shared) for part in padded]

    def joined(*leaves: Any) -> np.ndarray:
        return np.concatenate(leaves)[: samples.size].reshape(samples.shape + leaves[0].shape[1:])

    return jax.tree.map(joined, *parts)


@compiled("dim", "shared")
def _draw_batch(seed: jax.Array, samples: jax.Array, dim: int, shared: bool) -> Any:
    def draw(sample: jax.Array) -> Any:
        key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), sample)
        if shared:
            return tuple(ChoiChannel.random(side, dim) for side in jax.random.split(key))
        return ChoiChannel.random(key, dim)

    return jax.vmap(draw)(samples)
