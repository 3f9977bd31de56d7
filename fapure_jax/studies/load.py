"""`load_study`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def load_study(directory: str | os.PathLike[str]) -> xr.Dataset:
    """The Dataset of the sweep or Monte Carlo study kept in `directory`.

    The study may be unfinished, or running: the points that it lacks have status "pending".

    Raises:
        InputError: The directory holds no study, or one from a later release.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> _ = fp.sweep(task, "none", over={"survival": [0.2, 0.6]}, out="study")
        >>> fp.load_study("study").fidelity.values
        array([0.6, 0.8])
    """
    import xarray as xr

    from fapure_jax.studies.dataset import as_dataset
    from fapure_jax.studies.store import CHUNKS, NETCDF, Store

    store = Store(as_path(directory))
    finished = store.directory / NETCDF
    # The chunks carry checksums, so they are preferred; a finished study may do without them.
    if finished.exists() and not any((store.directory / CHUNKS).glob("*.npz")):
        try:
            return xr.load_dataset(finished, engine="h5netcdf")
        except (OSError, ValueError, KeyError, RuntimeError):
            raise InputError(f"{finished} is damaged, and the study has no chunks.") from None
    tables = {}
    for stage in store.plan.stages:
        tables[stage] = store.read(stage, store.plan.identity(stage, tables))
    return as_dataset(store.plan, tables, store.versions)
