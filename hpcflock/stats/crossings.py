"""Where a curve crosses a level, or another curve."""

import numpy as np
import xarray as xr

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError
from hpcflock.names import coordinate_named
from hpcflock.stats._curves import (
    SIGNIFICANT,
    Curve,
    curve_of,
    curves_of,
    dimension_of,
    each_curve,
    numbers_of,
    with_errors,
)

_PAIR = "<pair>"


def threshold_crossing(
    summary: xr.Dataset, along: str, level: float = 0.5, *, quantity: str = "mean"
) -> xr.Dataset:
    """Where a curve passes through a level.

    Parameters
    ----------
    summary : xarray.Dataset
        What `summarize` gives, or any Dataset with a variable and, if known, its `_error`.
    along : str
        The swept parameter.
    level : float
        The value to pass through.
    quantity : str
        The variable that makes the curve.

    Returns
    -------
    xarray.Dataset
        `location` and its `_error`. As for all functions of a curve, there are also `found`, `reason` and
        `unequilibrated_points`. A lone curve that gives no answer raises InputError.

    Examples
    --------
    >>> eta = xr.Dataset(coords={"eta": np.linspace(0, 1, 11)}).eta
    >>> found = hpcflock.stats.threshold_crossing(xr.Dataset({"mean": 1 - eta}), "eta", 0.25)
    >>> round(found.location.item(), 3)
    0.75
    """
    require_numbers(level=level)
    curves = curves_of(summary, along, quantity)
    return each_curve(curves, with_errors("location"), lambda *data: _only_crossing(curve_of(*data), level))


def binder_crossing(summary: xr.Dataset, along: str, *, size: str = "box") -> xr.Dataset:
    """Where each size's Binder cumulant crosses that of the next smaller size.

    Parameters
    ----------
    summary, along
        As for `threshold_crossing`.
    size : str
        The swept parameter that sets the size of the system.

    Returns
    -------
    xarray.Dataset
        `location` and `value` with their `_error`, on the larger size. A coordinate such as `smaller_box`
        names the other.

    Examples
    --------
    >>> grid = xr.Dataset(coords={"eta": np.linspace(0.3, 0.7, 20), "box": [8, 16, 32]})
    >>> grid["binder"] = 0.5 - np.tanh((grid.eta - 0.5) * grid.box) / 6
    >>> hpcflock.stats.binder_crossing(grid, "eta").location.values.round(3)
    array([0.5, 0.5])
    """
    curves = curves_of(summary, along, "binder")
    size_dim = dimension_of(summary, size)
    if summary.sizes[size_dim] < 2 or size_dim == curves.dim:
        raise InputError(f"a Binder crossing needs at least two values of {size}, swept apart from {along}")
    sizes = numbers_of(summary, size).values
    order = np.argsort(sizes)
    if np.isclose(sizes[order][1:], sizes[order][:-1], rtol=1e-12).any():
        raise InputError(f"two values of {size} are equally large: select one of each size, with .sel()")
    pairs = xr.Variable((_PAIR, size_dim), [order[:-1], order[1:]])
    smaller = summary[coordinate_named(summary, size)].values[order[:-1]]

    def paired(values: xr.DataArray) -> xr.DataArray:
        return xr.DataArray(
            values.variable.isel({size_dim: pairs}), values.isel({size_dim: order[1:]}).coords
        )

    result = each_curve(
        curves.map(paired), with_errors("location", "value"), _binder_crossing, _PAIR, [f"smaller_{size}"]
    )
    return result.assign_coords({f"smaller_{size}": (coordinate_named(result, size_dim), smaller)})


def hysteresis(
    summary: xr.Dataset, along: str, level: float | None = None, *, quantity: str = "mean"
) -> xr.Dataset:
    """The loop between the two directions of a continuation.

    Parameters
    ----------
    summary, along, quantity
        As for `threshold_crossing`.
    level : float, optional
        Where to measure the width. By default half way up the loop.

    Returns
    -------
    xarray.Dataset
        Each with its `_error`: the `area`, positive if the branches lag behind the parameter; the places `up`
        and `down` where they pass the level; and the `width` between these. `is_open` says that the area
        exceeds three errors.

    Examples
    --------
    >>> loop = xr.Dataset(coords={"eta": np.linspace(0, 1, 11), "direction": ["up", "down"]})
    >>> loop["mean"] = 1 - loop.eta + xr.DataArray([0.1, -0.1], dims="direction")
    >>> round(hpcflock.stats.hysteresis(loop, "eta").width.item(), 3)
    0.2
    """
    require_numbers(level=level)
    curves = curves_of(summary, along, quantity)
    if "direction" not in curves.y.dims or not {"up", "down"} <= set(summary["direction"].values):
        raise InputError('hysteresis needs a continuation, with a dimension direction of "up" and "down"')
    result = each_curve(
        curves.map(lambda values: values.sel(direction=["up", "down"])),
        with_errors("area", "up", "down", "width"),
        lambda *data: _loop(*_on_common_points(*data), level),
        across="direction",
        more=["is_open"],
    )
    return result.assign(is_open=result["area"] > SIGNIFICANT * result["area_error"])


def _on_common_points(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[Curve, Curve]:
    if not np.array_equal(x[0], x[1], equal_nan=True):
        raise InputError("the two curves were not measured at the same parameter values")
    shared = np.where(np.isfinite(y + error).all(axis=0), x[0], np.nan)
    return curve_of(shared, y[0], error[0]), curve_of(shared, y[1], error[1])


def _binder_crossing(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> list[float]:
    small, large = _on_common_points(x, y, error)
    small.require(2)
    gap = Curve(small.x, large.y - small.y, np.hypot(small.error, large.error))
    # The ordered side has the highest cumulant, and there the larger system is the higher.
    # Beyond a dip they cross again, the other way round.
    upper = np.maximum(small.y, large.y)
    brackets = [
        (first, last)
        for first, last in _brackets(gap)
        if (gap.y[first] > 0) == (upper[: first + 1].max() > upper[last:].max())
    ]
    if not brackets:
        raise InputError(
            "the cumulants do not cross by more than their errors; widen the range or run longer"
        )
    first, last = max(brackets, key=lambda ends: large.y[list(ends)].max())
    location, location_error = _locate(gap, first, last)
    value, below, above = np.interp(location + location_error * np.array([0, -1, 1]), small.x, small.y)
    return [
        location,
        location_error,
        value,
        np.hypot((above - below) / 2, np.interp(location, small.x, small.error)),
    ]


def _loop(up: Curve, down: Curve, level: float | None) -> list[float]:
    up.require(3)
    middle = (up.y + down.y) / 2
    weights = np.convolve(np.diff(up.x), [0.5, 0.5])
    area = weights @ (up.y - down.y) * (1 if middle[0] >= middle[-1] else -1)
    area_error = np.sqrt(weights**2 @ (up.error**2 + down.error**2))
    places = []
    for branch in (up, down):
        try:
            places.append(
                _only_crossing(branch, (middle.min() + middle.max()) / 2 if level is None else level)
            )
        except InputError:
            # A branch that never jumps within the range still encloses an area.
            places.append((np.nan, np.nan))
    (rise, rise_error), (fall, fall_error) = places
    return [area, area_error, *places[0], *places[1], rise - fall, np.hypot(rise_error, fall_error)]


def _only_crossing(curve: Curve, level: float) -> tuple[float, float]:
    curve.require(2)
    gap = curve._replace(y=curve.y - level)
    brackets = _brackets(gap)
    if not brackets:
        raise InputError(
            f"the curve does not cross {level:g} by more than its errors; widen the range or run longer"
        )
    if len(brackets) > 1:
        raise InputError(
            f"the curve crosses {level:g} {len(brackets)} times; select a range with one crossing"
        )
    return _locate(gap, *brackets[0])


def _brackets(gap: Curve) -> list[tuple[int, int]]:
    """Points surely on opposite sides of zero, with no sure point between them."""
    sure = np.flatnonzero(abs(gap.y) > SIGNIFICANT * gap.error)
    turns = np.flatnonzero(np.diff(np.sign(gap.y[sure])))
    return [(sure[turn], sure[turn + 1]) for turn in turns]


def _locate(gap: Curve, first: int, last: int) -> tuple[float, float]:
    inside = gap.part(slice(first, last + 1))
    side = np.sign(inside.y[0])
    location = _zero(inside.x, side * inside.y)
    spread = _zero(inside.x, side * inside.resampled()).std()
    return float(location), np.hypot(spread, _interpolation_error(gap, float(location)))


def _zero(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The start plus the length over which y is positive: the zero itself, or the balance of several."""
    swing = abs(y[..., :-1]) + abs(y[..., 1:])
    positive = np.maximum(y[..., :-1], 0) + np.maximum(y[..., 1:], 0)
    return x[0] + np.divide(positive, swing, out=np.full_like(swing, 0.5), where=swing > 0) @ np.diff(x)


def _interpolation_error(curve: Curve, location: float) -> float:
    """Nothing on a straight stretch. A jump may lie anywhere between two points: spacing/√12."""
    spacings = np.diff(curve.x)
    slopes = np.diff(curve.y) / spacings
    noises = np.hypot(curve.error[:-1], curve.error[1:]) / spacings
    here = min(int(np.searchsorted(curve.x, location, side="right")) - 1, len(slopes) - 1)
    beside = [place for place in (here - 1, here + 1) if 0 <= place < len(slopes)]
    bends = abs(slopes[beside] - slopes[here]) - 2 * (noises[beside] + noises[here])
    bend = np.clip(bends.max() / abs(slopes[here]), 0, 1) if beside and slopes[here] else 1
    return bend * spacings[here] / np.sqrt(12)
