"""Tracks that the caller holds: named arrays, a Dataset, or a DataFrame with a row for each sighting."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.readers.arrays import Arrays
from hpcflock.readers.names import POSITIONS, columns_by_name, has_any
from hpcflock.readers.quantities import Angles, gathered, standard
from hpcflock.readers.source import BOUNDARY, Block, HeldRows, Request, Source


def source_in_memory(given: Any, request: Request) -> Source:
    return (
        _Sightings(given, request)
        if isinstance(given, pd.DataFrame)
        else Arrays(named_arrays(given), request)
    )


def named_arrays(given: Any) -> dict[str, Any]:
    if isinstance(given, xr.Dataset):
        ordered = given.transpose("frame", "particle", "axis", ..., missing_dims="ignore")
        box = {
            name: given.attrs[key]
            for name, key in (("box", "box"), (BOUNDARY, "boundary"))
            if {"box", key} <= given.attrs.keys()
        }
        given = {name: each.data for name, each in ordered.variables.items()} | box
    if not isinstance(given, Mapping):
        raise InputError(
            f'give a Dataset, or named arrays as in {{"position": x}}, not a {type(given).__name__}'
        )
    return {str(name): _array(name, values) for name, values in given.items()}


def _array(name: str, values: Any) -> Any:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        return (
            values
            if hasattr(values, "chunks") and not isinstance(values, xr.DataArray)
            else np.asarray(values)
        )
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; fill the gaps with NaN") from None


class _Sightings(Source):
    ids_may_change = True

    def __init__(self, table: pd.DataFrame, request: Request) -> None:
        super().__init__(request)
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        table = table.reset_index(levels)
        names = list(map(str, table.columns))
        columns = columns_by_name(names, request, one_direction=True)
        if not has_any(columns, POSITIONS[:2]):
            raise InputError(f"the columns {', '.join(names)} do not give a position; name them x and y")
        if label := columns.pop("label", None):
            columns.setdefault("id", label)
        values = {
            index: _column(table.iloc[:, index], name) for name, found in columns.items() for index in found
        }
        raw = gathered(values, columns, self) | {"row": np.arange(len(table))}
        clocks = [raw.pop(name) for name in ("frame", "time") if name in raw] or [np.zeros(len(table), int)]
        if not np.isfinite(clocks[0]).all():
            raise InputError(f"row {np.isfinite(clocks[0]).argmin()} (counted from 0) has no frame or time")
        _, first, raw["frame"], self.counts = np.unique(clocks[0], True, True, True)
        self.times = clocks[-1][first]
        angles = Angles(self, names[columns["angle"][0]] if "angle" in columns else None)
        self._rows = HeldRows(standard(raw, angles))

    def blocks(self, frames: range) -> Iterator[Block]:
        return self._rows.blocks(frames)


def _column(values: pd.Series, quantity: str) -> np.ndarray:
    if values.dtype.kind in "mM":
        return (values - values.min()).dt.total_seconds().to_numpy()
    if quantity == "id" and values.isna().any():
        raise InputError(f"row {values.isna().argmax()} (counted from 0) has no {values.name}")
    if quantity in ("id", "frame", "time") and values.dtype.kind in "iu" and not values.isna().any():
        return values.to_numpy(np.int64)
    if quantity == "id" and values.dtype.kind != "f":
        return np.array(values.astype(str).tolist())
    try:
        return values.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the column {values.name} does not hold numbers") from None
