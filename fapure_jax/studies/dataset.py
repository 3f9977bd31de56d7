"""A study's outcomes as a labelled xarray Dataset."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from fapure_jax.studies.outcomes import NUMBERS, Columns, Status
from fapure_jax.studies.plan import BASELINES, Plan
from fapure_jax.studies.store import FORMAT_VERSION

VERDICTS = ("gain", "loss", "undecided", "unsolved")
# The bounds are computed in floating point, so a verdict needs this much room beyond them.
_MARGIN = 1e-9


def as_dataset(plan: Plan, tables: dict[str, Columns], versions: list[Any]) -> xr.Dataset:
    """The labelled outcomes of every stage, with their gains over the baseline."""
    baseline = _labelled(tables["baseline"], plan.sizes("baseline"))
    study = _with_gain(_labelled(tables["points"], plan.sizes("points")), baseline)
    study = study.assign(baseline=baseline.fidelity, baseline_upper=baseline.upper)
    coordinates: dict[str, Any] = dict(plan.axes)
    if plan.samples:
        counts = [(study.verdict == verdict).sum("sample") for verdict in VERDICTS]
        study["counts"] = xr.concat(counts, "outcome").transpose(..., "outcome")
        coordinates |= {"sample": np.arange(plan.samples), "outcome": list(VERDICTS)}
    if plan.refine:
        refined = _labelled(tables["refined"], plan.sizes("refined"))
        refined["sample"] = refined.status.dims, plan.best_samples(tables["points"])
        for name, variable in _with_gain(refined, baseline).variables.items():
            study[f"refined_{name}"] = variable
        coordinates["rank"] = np.arange(plan.refine)
    return study.assign_coords(coordinates).assign_attrs(
        format_version=FORMAT_VERSION,
        kind=plan.kind,
        baseline_is=BASELINES[plan.baseline],
        settings=json.dumps(plan.settings),
        versions=json.dumps(versions),
    )


def _labelled(table: Columns, sizes: dict[str, int]) -> xr.Dataset:
    labels = np.array([status.label for status in Status], object)
    columns = table | {"status": labels[table["status"]]}
    # Parameter columns are made as chunks arrive, in no fixed order.
    order = [*NUMBERS, "status", "message"]
    variables = {}
    for name in order + sorted(columns.keys() - order):
        own = columns[name].shape[1:]
        # The two parts of a ChoiChannel's factor share dimensions, so that they add.
        stem = re.sub("(real|imag)$", "factor", name)
        dims = [*sizes, *(f"{stem}_{index}" for index in range(len(own)))]
        variables[name] = dims, columns[name].reshape((*sizes.values(), *own))
    return xr.Dataset(variables)


def _with_gain(points: xr.Dataset, baseline: xr.Dataset) -> xr.Dataset:
    lower, upper = points.fidelity - baseline.upper, points.upper - baseline.fidelity
    conditions = [lower.values > _MARGIN, upper.values < -_MARGIN, np.isfinite(lower.values)]
    verdict = np.array(VERDICTS, object)[np.select(conditions, [0, 1, 2], 3).ravel()]
    if "family_upper" in points.data_vars:
        points = points.assign(family_gain_upper=points.family_upper - baseline.fidelity)
    return points.assign(
        gain=points.fidelity - baseline.fidelity,
        gain_lower=lower,
        gain_upper=upper,
        verdict=(lower.dims, verdict.reshape(lower.shape)),
    )
