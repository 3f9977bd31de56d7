"""What `sweep` and `montecarlo` print."""

import collections
from typing import Any

import numpy as np
import xarray as xr

from fapure_jax.cli.output import table
from fapure_jax.studies.store import CSV_FILES, NETCDF
from fapure_jax.text import one_line

_FAILURES = ("unconverged", "failed", "crashed")
_QUANTILES = {"min": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "max": 1}
_MOST_ROWS = 40


def has_failures(study: xr.Dataset) -> bool:
    """Whether a solve failed. A combination that does not apply is no failure."""
    statuses = [study[name] for name in ("status", "refined_status") if name in study]
    without_baseline = study.baseline.isnull() & study.fidelity.notnull()
    return bool(without_baseline.any() or any(s.isin(_FAILURES).any() for s in statuses))


def summarise(study: xr.Dataset) -> dict[str, Any]:
    """A study in JSON values."""
    summary = {
        "kind": study.kind,
        "axes": dict(study.status.sizes),
        "points": study.status.size,
        "status": dict(collections.Counter(study.status.values.ravel())),
        "verdict": dict(collections.Counter(study.verdict.values.ravel())),
        "baseline_is": study.baseline_is,
    }
    if "sample" not in study.dims:
        return summary | {"best": _best(study)}
    axes = study.status.dims[:-1]
    places = np.ndindex(study.status.shape[:-1])
    parts = (study.isel(dict(zip(axes, place, strict=True))) for place in places)
    return summary | {"distributions": [_distribution(part, axes) for part in parts]}


def _best(study: xr.Dataset) -> dict[str, Any] | None:
    """The point of the largest gain."""
    if study.gain.isnull().all():
        return None
    place = np.unravel_index(np.nanargmax(study.gain.values), study.gain.shape)
    point = study.isel(dict(zip(study.gain.dims, place, strict=True)))
    names = "fidelity", "upper", "success_probability", "gain", "status", "verdict"
    values = {name: point[name].item() for name in names}
    return {"at": {name: point[name].item() for name in study.gain.dims}} | values


def _distribution(part: xr.Dataset, axes: tuple[Any, ...]) -> dict[str, Any]:
    gains = part.gain.values[np.isfinite(part.gain.values)]
    spread = None
    if len(gains) and not (part.status == "sign only").any():
        spread = {name: np.quantile(gains, level) for name, level in _QUANTILES.items()}
        spread |= {"mean": gains.mean(), "std": gains.std()}
    return {
        "at": {name: part[name].item() for name in axes},
        "baseline": part.baseline.item(),
        "counts": dict(zip(part.outcome.values.tolist(), part.counts.values.tolist(), strict=True)),
        "gain": spread,
        "refined_gain": part.refined_gain.values if "refined_gain" in part else None,
    }


def as_text(summary: dict[str, Any]) -> str:
    """`summarise`'s result for a person."""
    shape = " × ".join(f"{size:,} {name}" for name, size in summary["axes"].items())
    rows = [
        ("status", _tally(summary["status"])),
        ("baseline", summary["baseline_is"]),
        ("verdict", _tally(summary["verdict"])),
    ]
    if best := summary.get("best"):
        gain = f"{best['gain']:+.3g} at {_place(best['at'])}"
        found, success = f"fidelity {best['fidelity']:.8f}", best["success_probability"]
        found += f" at success {success:.4g}" if success < 1 else ""
        rows += [("top gain", f"{gain} ({found}, {best['status']})")]
    points = f"{summary['points']:,} point{'s' * (summary['points'] > 1)}"
    lines = [f"{summary['kind'].title()}: {points} ({shape})", table(rows)]
    if parts := summary.get("distributions"):
        cells = [_cells(part) for part in parts[:_MOST_ROWS]]
        header = list(dict.fromkeys(name for row in cells for name in row))
        lines += ["", table([header, *([row.get(name, "") for name in header] for row in cells)])]
        if len(parts) > _MOST_ROWS:
            lines += [f"  and {len(parts) - _MOST_ROWS:,} more"]
    if summary["out"] is not None:
        out = one_line(summary["out"])
        lines += [f"Saved in {out} as {CSV_FILES['points']} and {NETCDF}; 'fapure plot' draws it."]
    return "\n".join(lines)


def _cells(part: dict[str, Any]) -> dict[str, Any]:
    cells = part["at"] | {"baseline": f"{part['baseline']:.7f}"} | part["counts"]
    if part["gain"]:
        cells |= {f"{name} gain": f"{part['gain'][name]:+.2e}" for name in ("min", "median", "max")}
    if part["refined_gain"] is not None:
        cells["best refined"] = f"{np.fmax.reduce(part['refined_gain']):+.2e}"
    return cells


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in sorted(counts.items()))


def _place(at: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in at.items()
    )
