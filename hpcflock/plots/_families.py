"""Splitting an array into the lines of one chart."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcflock.plots._canvas import evenly_chosen, line_colors
from hpcflock.plots._labels import point_label
from hpcflock.stats._sizes import as_numbers

_MOST_LINES = 12


class Line(NamedTuple):
    where: dict[Hashable, int]
    label: str
    color: Any


class Family(NamedTuple):
    lines: list[Line]
    # Says so if there were too many to draw.
    note: str | None


def is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def order_of(labels: xr.DataArray) -> np.ndarray:
    """Numbers and boxes by size, and other text as it stands."""
    numbers = as_numbers(labels)
    return np.arange(labels.size) if numbers is None else numbers.values.argsort(kind="stable")


def family_over(data: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> Family:
    varied = [dim for dim in dims if data.sizes[dim] > 1]
    orders = [order_of(data[dim]) for dim in dims]
    shape = [data.sizes[dim] for dim in dims]
    total = math.prod(shape)
    chosen = [
        {
            dim: order[place]
            for dim, order, place in zip(dims, orders, np.unravel_index(index, shape), strict=True)
        }
        for index in evenly_chosen(total, _MOST_LINES)
    ]
    colors = line_colors(len(chosen), ordered=len(varied) == 1 and as_numbers(data[varied[0]]) is not None)
    lines = [
        Line(where, point_label({dim: data[dim].values[where[dim]] for dim in varied}), color)
        for where, color in zip(chosen, colors, strict=True)
    ]
    return Family(lines, f"{len(lines)} of {total} shown" if len(lines) < total else None)
