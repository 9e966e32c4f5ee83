"""The statistics of every observable as CSV, one row for each point."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.names import free_name, split_along
from hpcflock.species import SPECIES_DIM
from hpcflock.stats import summarize, survival
from hpcflock.storage.clocks import has_stop, measured_numbers, on_steps

_OF_POINTS = ("bracket_low", "bracket_high", "converged", "unconverged_reason")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(data: xr.Dataset, path: Path) -> None:
    series = _scalar_series(data)
    points = next(iter(series.values())).isel(step=0, replica=0, drop=True, missing_dims="ignore")

    def column(values: xr.DataArray) -> list[Any]:
        return values.variable.set_dims(dict(points.sizes)).values.ravel().tolist()

    results = {
        name: column(data[name])
        for name in _OF_POINTS
        if name in data.data_vars and "step" not in data[name].dims
    }
    if has_stop(data) and "replica" in data.dims:
        lifetimes = survival(data).drop_dims("step")
        results |= {f"stop_{key}": each.values.ravel().tolist() for key, each in lifetimes.items()}
    elif has_stop(data):
        results["stopped_at"] = column(data["stopped_at"])
    for name, values in series.items():
        summary = summarize(values).compute()
        # A point that has not run has no flags either.
        ran = np.isfinite(summary["mean"])
        results |= {
            f"{name}_{key}": each.astype(object).where(ran).values.ravel().tolist()
            for key, each in summary.items()
        }
    names = dict.fromkeys([*points.dims, *points.coords])
    labels = {free_name(name, {*results, *names.keys() - {name}}): column(points[name]) for name in names}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer, table = csv.writer(file), labels | results
        for row in (table, *zip(*table.values(), strict=True)):
            writer.writerow(map(_cell, row))


def _scalar_series(data: xr.Dataset) -> dict[str, xr.DataArray]:
    if not data.sizes.get("step"):
        raise InputError("no observables are stored yet: wait for the first checkpoint")
    names = [str(name) for name, values in data.items() if "step" in values.dims]
    names += [name for name in measured_numbers(data, vectors=True) if data[name].size]
    if not names:
        raise InputError('there is no observable to summarise: add "polarization" to record.observables')
    names.sort(key=lambda name: SPECIES_DIM in data[name].dims)
    numbers = split_along(split_along(data[names], "axis"), SPECIES_DIM)
    return {str(name): on_steps(values) for name, values in numbers.items()}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would run such a text as a formula.
    if isinstance(value, str) and (value.startswith(_FORMULA_STARTS) or value.lstrip().startswith("=")):
        return f"'{value}"
    return value
