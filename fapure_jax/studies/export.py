"""A finished study as CSV and netCDF files."""

import contextlib
import math
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from fapure_jax.studies.store import CSV_FILES, FORMAT_VERSION, NETCDF, write_atomically
from fapure_jax.text import csv_text

_BLOCK = 10_000  # rows formatted at a time, which bounds the memory taken


def export(study: xr.Dataset, directory: Path) -> None:
    """Write the study's tables and its netCDF file, each of them atomically."""
    refined = [name for name in study.data_vars if str(name).startswith("refined_")]
    points = study.drop_vars([*refined, "counts"], errors="ignore")
    _write_csv(points, study.status, directory / CSV_FILES["points"])
    if "counts" in study:
        counts = study.counts.to_dataset("outcome")
        _write_csv(counts, counts.gain, directory / CSV_FILES["counts"])
    if refined:
        _write_csv(study[refined], study.refined_status, directory / CSV_FILES["refined"])
    # Built in memory, since HDF5 does not recover from a full disk. While a Dask client is open,
    # xarray would ask its scheduler for a lock on that memory, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        image = study.to_netcdf(engine="h5netcdf")
    with write_atomically(directory / NETCDF) as file:
        file.write(image)


def _write_csv(table: xr.Dataset, rows: xr.DataArray, path: Path) -> None:
    """One row for each entry of `rows`. A variable with more dimensions takes several columns."""
    variables = {name: table[name].variable for name in (*rows.dims, *table.data_vars)}
    with write_atomically(path) as file:
        for start in range(0, rows.size, _BLOCK):
            block = np.arange(start, min(start + _BLOCK, rows.size))
            positions = np.unravel_index(block, rows.shape) if rows.dims else ()
            position = dict(zip(rows.dims, positions, strict=True))
            columns = {}
            for name, variable in variables.items():
                shared = tuple(position[dim] for dim in variable.dims if dim in position)
                own = variable.shape[len(shared) :]
                values = variable.values[shared] if shared else variable.values
                values = np.broadcast_to(values, (len(block), *own)).reshape(-1, math.prod(own))
                for index, column in zip(np.ndindex(own), values.T, strict=True):
                    columns["_".join(map(str, (name, *index)))] = column.tolist()
            columns["format_version"] = [FORMAT_VERSION] * len(block)
            if start == 0:
                file.write(csv_text([list(columns)]).encode())
            file.write(csv_text(zip(*columns.values(), strict=True)).encode(errors="replace"))
