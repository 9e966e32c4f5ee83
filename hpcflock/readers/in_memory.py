"""Tracks that the caller holds: named arrays, a Dataset, or a DataFrame with the columns of a table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.readers.arrays import Array, Arrays
from hpcflock.readers.cells import TimeReader
from hpcflock.readers.formats import refuse_options
from hpcflock.readers.quantities import standard
from hpcflock.readers.rows import Kind
from hpcflock.readers.source import BOUNDARY, OBSTACLES, Block, HeldRows, Request, Source
from hpcflock.readers.tables.layout import SAMPLE_ROWS, find_layout, report_unused
from hpcflock.readers.tables.wide import pose_columns


def source_in_memory(given: object, request: Request) -> Source:
    if isinstance(given, pd.DataFrame):
        return _DataFrameSource(given, request._replace(one_frame=True))
    refuse_options(request, "columns", "body_part")
    return Arrays(named_arrays(given), request)


def named_arrays(given: object) -> dict[str, Array]:
    if isinstance(given, xr.Dataset):
        ordered = given.transpose("frame", "particle", "axis", ..., missing_dims="ignore")
        box = {
            name: given.attrs[key]
            for name, key in (("box", "box"), (BOUNDARY, "boundary"), (OBSTACLES, "obstacles"))
            if {"box", key} <= given.attrs.keys()
        }
        given = {name: each.data for name, each in ordered.variables.items()} | box
    if not isinstance(given, Mapping):
        raise InputError(
            f'give a Dataset, or named arrays as in {{"position": x}}, not a {type(given).__name__}'
        )
    return {str(name): _array(name, values) for name, values in given.items()}


def _array(name: str, values: Any) -> Array:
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


class _DataFrameSource(Source):
    ids_may_change = True

    def __init__(self, table: pd.DataFrame, request: Request) -> None:
        super().__init__(request)
        pose: list[tuple[str, str]] = []
        if {"bodyparts", "coords"} <= set(table.columns.names) and not request.columns:
            header = {str(n): list(map(str, table.columns.get_level_values(n))) for n in table.columns.names}
            pose = pose_columns(header, request)
            table = table.set_axis(range(table.shape[1]), axis=1).rename_axis("frame").reset_index()
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        table = table.reset_index(levels)
        names = [name for _, name in pose] or list(request.columns or map(str, table.columns))
        if len(names) != table.shape[1] or table.empty:
            raise InputError(
                f"the table has {len(table)} rows of {table.shape[1]} columns, for {len(names)} names"
            )
        sample = [list(map(str, cells)) for _, cells in table.head(SAMPLE_ROWS).items()]
        layout = find_layout(names, sample, self, pose)
        values = {
            index: _column(table.iloc[:, index], name, layout.kinds[index])
            for name, found in layout.columns.items()
            for index in found
        }
        rows = np.arange(len(table))
        raw = layout.block(values, {"row": rows, "index": rows}, request)
        clock = raw[layout.clock] if layout.clock else 0 * rows
        if not (known := np.isfinite(clock)).all():
            raise InputError(f"row {raw['row'][known.argmin()]} (counted from 0) has no frame or time")
        marks, first, raw["frame"], self.counts = np.unique(clock, True, True, True)
        self.times = layout.times(marks, raw.pop("time", clock)[first], self)
        del raw["index"]
        report_unused(layout, sample, raw["frame"][: len(sample[0])], self)
        self._rows = HeldRows(standard(raw, layout.angles(self, names)))

    def blocks(self, frames: range) -> Iterator[Block]:
        return self._rows.blocks(frames)


def _column(values: pd.Series, quantity: str, kind: Kind) -> np.ndarray:
    if values.dtype.kind in "mM":
        return (values - values.min()).dt.total_seconds().to_numpy()
    if kind == "date":
        read = TimeReader()
        return np.array([read(str(cell), row) for row, cell in enumerate(values)])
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
