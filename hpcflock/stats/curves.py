"""Curves with error bars, taken out of a summary one at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.sizes import as_numbers

# A feature must stand out by this many errors to count.
SIGNIFICANT = 3
_RESAMPLES = 400


class Curve(NamedTuple):
    """Finite points in increasing x. Data without error bars has errors of zero."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray

    def part(self, chosen: slice | np.ndarray) -> "Curve":
        return Curve(self.x[chosen], self.y[chosen], self.error[chosen])

    def resampled(self) -> np.ndarray:
        """Other measurements that the error bars allow, one a row. Seeded, so that results repeat."""
        return self.y + self.error * np.random.default_rng(0).standard_normal((_RESAMPLES, len(self.y)))

    def require(self, points: int) -> None:
        if len(self.x) < points:
            raise InputError(
                f"this needs at least {points} points with values and errors, and has {len(self.x)}"
            )


def columns(data: xr.Dataset, along: str, quantity: str) -> tuple[xr.Dataset, str]:
    """`x`, `y`, `error` and `unequilibrated` in memory and of one shape, and the dimension of x."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected a Dataset such as summarize() returns, not a {type(data).__name__}")
    if quantity not in data.data_vars:
        raise InputError(f"there is no {quantity!r} among {', '.join(map(str, data.data_vars))}")
    dim = dimension_of(data, along)
    y = data[quantity]
    if dim not in y.dims:
        raise InputError(f"{quantity} does not vary along {along}")
    table = xr.Dataset(
        {
            "y": y,
            "error": data.get(f"{quantity}_error", 0.0),
            "unequilibrated": data["equilibrated"] == 0 if "equilibrated" in data else False,
        }
    ).compute()
    table["x"] = numbers_of(data, along).variable.compute().astype(float)
    (table,) = xr.broadcast(table)
    return table, dim


def numbers_of(data: xr.Dataset, coordinate: str) -> xr.DataArray:
    numbers = as_numbers(data[coordinate])
    if numbers is None:
        raise InputError(f"{coordinate} is not numeric: it holds neither numbers nor boxes such as '64x16'")
    return numbers


def dimension_of(data: xr.Dataset, coordinate: str) -> str:
    dims = data[coordinate].dims if coordinate in data.variables else ()
    if "round" in dims:
        return "round"
    if len(dims) != 1:
        raise InputError(f"{coordinate!r} is not a swept parameter; the data varies along {list(data.dims)}")
    return str(dims[0])


def curve_of(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> Curve:
    """Several measurements at one x are averaged. One that is only repeated counts once."""
    points = np.column_stack([x, y, error])
    x, y, error = np.unique(points[np.isfinite(points).all(axis=1)], axis=0).T
    places, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return Curve(places, np.bincount(which, y) / counts, np.sqrt(np.bincount(which, error**2)) / counts)


def each_curve(
    table: xr.Dataset, dims: list[str], names: Sequence[str], measure: Callable[..., Sequence[float]]
) -> xr.Dataset:
    """Apply `measure(x, y, error)` over `dims`, wherever the other dimensions stand.

    Its refusal is raised if there is only one curve. In a grid it gives NaN, `found` False and the `reason`.
    """
    in_grid = set(table["y"].dims) != set(dims)

    def attempt(*arrays: np.ndarray) -> tuple[np.ndarray, str]:
        try:
            return np.array(measure(*arrays), float), ""
        except InputError as refusal:
            if not in_grid:
                raise
            return np.full(len(names), np.nan), str(refusal)

    items, reasons = xr.apply_ufunc(
        np.vectorize(attempt, [float, object], signature=_signature(len(dims))),
        *(table[name] for name in ("x", "y", "error")),
        input_core_dims=[dims] * 3,
        output_core_dims=[["item"], []],
        keep_attrs=False,
    )
    result = xr.Dataset({name: items.isel(item=place) for place, name in enumerate(names)})
    doubtful = (table["unequilibrated"] & table["y"].notnull()).sum(dims)
    return result.assign(found=reasons == "", reason=reasons.astype(str), unequilibrated_points=doubtful)


def _signature(dimensions: int) -> str:
    core = f"({','.join('ab'[:dimensions])})"
    return f"{core},{core},{core}->(item),()"


def with_errors(*names: str) -> list[str]:
    return [label for name in names for label in (name, f"{name}_error")]
