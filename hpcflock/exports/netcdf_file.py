"""NetCDF 4, which needs no hpcflock to read."""

import json
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding()
    holders: list[Any] = [data, *data.variables.values()]
    for holder in holders:
        holder.attrs = {name: _storable(value) for name, value in holder.attrs.items() if value is not None}
    # One chunk at a time, whatever dask cluster the caller has open.
    # HDF5 would lock a file that it opens itself, which some network file systems refuse.
    with dask.config.set(scheduler="synchronous"), path.open("w+b") as file:
        data.to_netcdf(file, engine="h5netcdf")


def _storable(value: Any) -> Any:
    """NetCDF attributes are text or numbers."""
    if isinstance(value, str) or np.asarray(value).dtype.kind in "iufU":
        return value
    return json.dumps(value)
