"""The statistics of every observable as CSV, one row for each point."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.species import species_apart
from hpcflock.stats import summarize

_OF_POINTS = ("bracket_low", "bracket_high", "converged", "unconverged_reason")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(data: xr.Dataset, path: Path) -> None:
    table = _summaries(species_apart(data))
    dims = list(table.dims)
    names = [*dims, *(name for name in table.coords if name not in dims), *table.data_vars]
    columns = [table[name].variable.set_dims(dict(table.sizes)).values.ravel().tolist() for name in names]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for row in (names, *zip(*columns, strict=True)):
            writer.writerow(map(_cell, row))


def _summaries(data: xr.Dataset) -> xr.Dataset:
    series: dict[str, xr.DataArray] = {}
    for name, values in data.items():
        if "step" in values.dims and "axis" in values.dims:
            series |= {f"{name}_{axis}": values.sel(axis=axis, drop=True) for axis in values.axis.values}
        elif "step" in values.dims:
            series[str(name)] = values
    if not data.sizes.get("step"):
        raise InputError("no observables are stored yet: wait for the first checkpoint")
    if not series:
        raise InputError('there is no observable to summarise: add "polarization" to record.observables')
    columns = {name: data[name] for name in _OF_POINTS if name in data}
    for name, values in series.items():
        summary = summarize(values).compute()
        # A point that has not run has no flags either.
        ran = np.isfinite(summary["mean"])
        columns |= {f"{name}_{key}": column.astype(object).where(ran) for key, column in summary.items()}
    return xr.Dataset(columns)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would run such a text as a formula.
    if isinstance(value, str) and (value.startswith(_FORMULA_STARTS) or value.lstrip().startswith("=")):
        return f"'{value}"
    return value
