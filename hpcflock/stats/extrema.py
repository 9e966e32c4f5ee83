"""The dip of a Binder cumulant and the peak of a susceptibility."""

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats._curves import SIGNIFICANT, Curve, curve_of, curves_of, each_curve, with_errors

_NAMES = with_errors("location", "value")
# The lowest of many points is low by chance alone, so it has to stand out further.
_STANDS_OUT = SIGNIFICANT + 1


def binder_minimum(summary: xr.Dataset, along: str) -> xr.Dataset:
    """The dip of the Binder cumulant, which marks a discontinuous transition.

    Parameters
    ----------
    summary, along
        As for `threshold_crossing`.

    Returns
    -------
    xarray.Dataset
        `location` and `value`, with their `_error`.

    Examples
    --------
    >>> eta = xr.Dataset(coords={"eta": np.linspace(0, 1, 11)}).eta
    >>> dip = hpcflock.stats.binder_minimum(xr.Dataset({"binder": (eta - 0.43) ** 2}), "eta")
    >>> round(dip.location.item(), 3)
    0.43
    """
    curves = curves_of(summary, along, "binder")
    return each_curve(curves, _NAMES, lambda *data: _extremum(curve_of(*data), "minimum"))


def susceptibility_peak(summary: xr.Dataset, along: str) -> xr.Dataset:
    """The peak of the susceptibility.

    Parameters
    ----------
    summary, along
        As for `threshold_crossing`.

    Returns
    -------
    xarray.Dataset
        `location` and `value`, with their `_error`.

    Examples
    --------
    >>> eta = xr.Dataset(coords={"eta": np.linspace(0, 1, 11)}).eta
    >>> summary = xr.Dataset({"susceptibility": 5 - (eta - 0.43) ** 2})
    >>> round(hpcflock.stats.susceptibility_peak(summary, "eta").location.item(), 3)
    0.43
    """
    curves = curves_of(summary, along, "susceptibility")
    return each_curve(curves, _NAMES, lambda *data: _extremum(curve_of(*data), "peak"))


def _extremum(curve: Curve, kind: str) -> list[float]:
    curve.require(3)
    sign = 1 if kind == "minimum" else -1
    curve = curve._replace(y=sign * curve.y)
    lowest = int(curve.y.argmin())
    higher = curve.y - curve.y[lowest] > _STANDS_OUT * np.hypot(curve.error, curve.error[lowest])
    if not (higher[:lowest].any() and higher[lowest:].any()):
        raise InputError(f"the curve has no {kind} inside the range that stands out from its errors")
    location, value = _vertex(curve.x, curve.y)
    location_error, value_error = np.std([_vertex(curve.x, y) for y in curve.resampled()], axis=0)
    spacing = (curve.x[lowest + 1] - curve.x[lowest - 1]) / 2
    unresolved = _sharpness(curve, lowest)
    return [
        location,
        np.hypot(location_error, unresolved * spacing / np.sqrt(12)),
        sign * value,
        np.hypot(value_error, unresolved * (value - curve.y[lowest])),
    ]


def _vertex(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Of the parabola through the lowest point and its neighbours."""
    at = int(y.argmin())
    if at in (0, len(y) - 1):
        return x[at], y[at]
    before, after = np.diff(y[at - 1 : at + 2]) / np.diff(x[at - 1 : at + 2])
    curvature = (after - before) / (x[at + 1] - x[at - 1])
    slope = before + curvature * (x[at] - x[at - 1])
    return x[at] - slope / (2 * curvature), y[at] - slope**2 / (4 * curvature)


def _sharpness(curve: Curve, lowest: int) -> float:
    """0 for a parabola, which rises four times as far in two points as in one; 1 for a spike on one point."""
    if not 2 <= lowest < len(curve.y) - 2:
        return 1.0
    near, far = (curve.y[[lowest - away, lowest + away]].mean() - curve.y[lowest] for away in (1, 2))
    return float(np.clip((4 * near - far) / (3 * max(far, near)), 0, 1))
