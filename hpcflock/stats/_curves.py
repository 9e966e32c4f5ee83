"""Curves with error bars, taken out of a summary one at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.names import coordinate_named
from hpcflock.stats._sizes import as_numbers
from hpcflock.stats._transient import ITEM, named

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


class Curves(NamedTuple):
    """All the curves of a summary, as arrays in memory and of one shape. They run along `dim`."""

    x: xr.DataArray
    y: xr.DataArray
    error: xr.DataArray
    unequilibrated: xr.DataArray
    dim: str

    def map(self, change: Callable[[xr.DataArray], xr.DataArray]) -> "Curves":
        x, y, error, unequilibrated = map(change, self[:4])
        return Curves(x, y, error, unequilibrated, self.dim)


def curves_of(data: xr.Dataset, along: str, quantity: str) -> Curves:
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected a Dataset such as summarize() returns, not a {type(data).__name__}")
    if quantity not in data.data_vars:
        raise InputError(f"there is no {quantity!r} among {', '.join(map(str, data.data_vars))}")
    dim = dimension_of(data, along)
    if dim not in data[quantity].dims:
        raise InputError(f"{quantity} does not vary along {along}")
    error = f"{quantity}_error"
    used = data[[name for name in (quantity, error, "equilibrated") if name in data.data_vars]].compute()
    y, errors, flags, x = xr.broadcast(
        used[quantity],
        used.data_vars.get(error, xr.DataArray(0.0)),
        used.data_vars.get("equilibrated", xr.DataArray(1)) == 0,
        numbers_of(data, along).compute().astype(float),
    )
    return Curves(x, y, errors, flags, dim)


def numbers_of(data: xr.Dataset, coordinate: str) -> xr.DataArray:
    numbers = as_numbers(data[coordinate_named(data, coordinate)])
    if numbers is None:
        raise InputError(f"{coordinate} is not numeric: it holds neither numbers nor boxes such as '64x16'")
    return numbers


def dimension_of(data: xr.Dataset, coordinate: str) -> str:
    name = coordinate_named(data, coordinate)
    dims = data[name].dims if name in data.variables else ()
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
    curves: Curves,
    names: Sequence[str],
    measure: Callable[..., Sequence[float]],
    across: str | None = None,
    more: Sequence[str] = (),
) -> xr.Dataset:
    """Apply `measure(x, y, error)` to each curve, or to each family of curves that lie along `across`.

    Its refusal is raised if there is only one. In a grid it gives NaN, `found` False and the `reason`.
    `more` are the names that the caller will add to the result.
    """
    dims = [across, curves.dim] if across else [curves.dim]
    in_grid = set(curves.y.dims) != set(dims)

    def attempt(*arrays: np.ndarray) -> tuple[np.ndarray, str]:
        try:
            return np.array(measure(*arrays), float), ""
        except InputError as refusal:
            if not in_grid:
                raise
            return np.full(len(names), np.nan), str(refusal)

    core = "(a,b)" if across else "(b)"
    items, reasons = xr.apply_ufunc(
        np.vectorize(attempt, [float, object], signature=f"{core},{core},{core}->(item),()"),
        *curves[:3],
        input_core_dims=[dims] * 3,
        output_core_dims=[[ITEM], []],
        keep_attrs=False,
    )
    verdicts = {
        "found": reasons == "",
        "reason": reasons.astype(str),
        "unequilibrated_points": (curves.unequilibrated & curves.y.notnull()).sum(dims),
    }
    result = named(items, names, [*verdicts, *more])
    # The result's dimensions may have been renamed, and keep their order.
    return result.assign({name: (result[names[0]].dims, each.values) for name, each in verdicts.items()})


def with_errors(*names: str) -> list[str]:
    return [label for name in names for label in (name, f"{name}_error")]
