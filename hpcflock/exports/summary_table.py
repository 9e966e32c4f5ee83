"""The statistics of every observable as CSV, one row for each point."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.names import make_room, split_along
from hpcflock.species import SPECIES_DIM
from hpcflock.stats import summarize

_OF_POINTS = ("bracket_low", "bracket_high", "converged", "unconverged_reason")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(data: xr.Dataset, path: Path) -> None:
    table = _summaries(data)
    dims = list(table.dims)
    names = [*dims, *(name for name in table.coords if name not in dims), *table.data_vars]
    columns = [table[name].variable.set_dims(dict(table.sizes)).values.ravel().tolist() for name in names]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for row in (names, *zip(*columns, strict=True)):
            writer.writerow(map(_cell, row))


def _summaries(data: xr.Dataset) -> xr.Dataset:
    names = sorted(
        (name for name in data if "step" in data[name].dims), key=lambda name: SPECIES_DIM in data[name].dims
    )
    series = split_along(split_along(data[names], "axis"), SPECIES_DIM)
    if not data.sizes.get("step"):
        raise InputError("no observables are stored yet: wait for the first checkpoint")
    if not series:
        raise InputError('there is no observable to summarise: add "polarization" to record.observables')
    columns = {
        name: data[name].variable for name in _OF_POINTS if name in data.data_vars and name not in names
    }
    points = series.drop_dims("step").drop_dims("replica", errors="ignore")
    for name, values in series.items():
        summary, dims = (
            summarize(values).compute(),
            [dim for dim in values.dims if dim not in ("replica", "step")],
        )
        # A point that has not run has no flags either.
        ran = np.isfinite(summary["mean"])
        for key, column in summary.items():
            columns[f"{name}_{key}"] = xr.Variable(dims, column.astype(object).where(ran).values)
    # A label changes its name only if a column has it.
    labelled = xr.Dataset({f"<{name}>": column for name, column in columns.items()}, points.coords)
    return make_room(labelled, columns).rename({f"<{name}>": name for name in columns})


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would run such a text as a formula.
    if isinstance(value, str) and (value.startswith(_FORMULA_STARTS) or value.lstrip().startswith("=")):
        return f"'{value}"
    return value
