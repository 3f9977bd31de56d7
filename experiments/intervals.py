"""Certified intervals, as the columns of a table."""

import xarray as xr

import fapure_jax as fp
from experiments.run import Row


def interval(name: str, result: fp.Result | None) -> Row:
    """A result's two bounds; empty cells if there is no result."""
    lower, upper = (None, None) if result is None else (result.fidelity, result.upper)
    return {f"{name}_lower": lower, f"{name}_upper": upper}


def crossover_row(found: fp.Crossover) -> Row:
    """A crossover, with the intervals that prove it."""
    return {
        "crossover": found.copies,
        "status": found.status,
        **interval("assisted", found.assisted),
        **interval("below", found.below),
        **interval("above", found.above),
    }


def advantage(assisted: xr.Dataset, plain: xr.Dataset) -> xr.Dataset:
    """The fidelities of two studies, and by how much the first exceeds the second."""
    return xr.Dataset(
        {
            "assisted_lower": assisted.fidelity,
            "assisted_upper": assisted.upper,
            "plain_lower": plain.fidelity,
            "plain_upper": plain.upper,
            "advantage": assisted.fidelity - plain.fidelity,
            "advantage_lower": assisted.fidelity - plain.upper,
            "advantage_upper": assisted.upper - plain.fidelity,
        }
    )


def side_by_side(studies: dict[str, xr.Dataset], dimension: str) -> xr.Dataset:
    """The intervals of several studies, along a new dimension that holds their names."""
    parts = [study[["fidelity", "upper"]].reset_coords(drop=True) for study in studies.values()]
    return xr.concat(parts, dimension, join="outer").assign_coords({dimension: list(studies)})


def best_point(study: xr.Dataset) -> Row:
    """Where a study's gain is highest, its interval there, and the count of certified gains."""
    best = study.isel(study.gain.argmax(...))
    return {
        **{str(name): best[name].item() for name in study.gain.dims},
        "gain_lower": best.gain_lower.item(),
        "gain_upper": best.gain_upper.item(),
        "highest_gain_upper": study.gain_upper.max().item(),
        "certified_gains": int((study.verdict == "gain").sum()),
        "points": study.gain.size,
    }
