"""Finite-size scaling: the exponents that put the curves of all sizes on one."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from hpcflock.errors import InputError
from hpcflock.names import make_room
from hpcflock.stats._curves import curves_of, dimension_of, each_curve, numbers_of, with_errors
from hpcflock.stats.fits import QUALITY, least_squares, residual_scales

_FEWEST_SIZES = 3
_FEWEST_POINTS = 5
_MOST_INTERVALS = 12
_DEGREE = 3


def fit_collapse(summary: xr.Dataset, along: str, *, size: str = "box", quantity: str = "mean") -> xr.Dataset:
    """Fit quantity = size^exponent × F((along − location) × size^(1/nu)) with a free curve F.

    Parameters
    ----------
    summary, along, quantity
        As for `threshold_crossing`.
    size : str
        The swept parameter that sets the size of the system.

    Returns
    -------
    xarray.Dataset
        `location`, `nu` and `exponent` with their `_error`, and the `reduced_chi2` and `p_value` of the fit.
        `exponent` is −β/ν for the mean and γ/ν for the susceptibility, and is held at 0 for "binder". The
        collapsed points are `scaled_parameter`, `scaled_value` and `scaled_value_error`.

    Examples
    --------
    >>> grid = xr.Dataset(coords={"eta": np.linspace(0.3, 0.7, 20), "box": [8, 16, 32]})
    >>> grid["mean"] = (2 - np.tanh((grid.eta - 0.5) * grid.box / 3)) / grid.box**0.25
    >>> fit = hpcflock.stats.fit_collapse(grid, "eta")
    >>> round(fit.nu.item(), 1), round(fit.exponent.item(), 2)
    (1.0, -0.25)
    """
    names = with_errors("location", "nu", "exponent") + QUALITY
    points = ["scaled_parameter", *with_errors("scaled_value")]
    curves, size_dim = curves_of(summary, along, quantity), dimension_of(summary, size)
    sizes = numbers_of(summary, size).astype(float)
    if size_dim == curves.dim or not (sizes > 0).all():
        raise InputError(f"{size} must be a positive number, swept apart from {along}")

    def measure(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> list[float]:
        return _collapse(x, y, error, sizes.values, free_exponent=quantity != "binder")

    result = each_curve(curves, names, measure, size_dim, points)
    # The collapsed points bring back the two dimensions that the fit has reduced.
    x, y, error, lengths = (
        make_room(each, [*result, *points]) for each in (*curves[:3], sizes.broadcast_like(curves.y))
    )
    height = lengths ** result["exponent"]
    return result.assign(
        scaled_parameter=(x - result["location"]) * lengths ** (1 / result["nu"]),
        scaled_value=y / height,
        scaled_value_error=error / height,
    )


class _Points(NamedTuple):
    # x runs from 0 to 1, and sizes are relative to their geometric mean, so that all parameters are near 1.
    x: np.ndarray
    y: np.ndarray
    scales: np.ndarray
    sizes: np.ndarray
    intervals: int

    def residuals(self, guess: np.ndarray) -> np.ndarray:
        """About the best spline through the scaled points, in units of their errors."""
        scaled = (self.x - guess[0]) * self.sizes ** (1 / guess[1])
        height = self.sizes ** (guess[2] if len(guess) > 2 else 0)
        breaks = np.quantile(scaled, np.linspace(0, 1, self.intervals + 1))
        basis = BSpline.design_matrix(scaled, np.pad(breaks, _DEGREE, mode="edge"), _DEGREE).toarray()
        design, target = basis * (height / self.scales)[:, None], self.y / self.scales
        return design @ np.linalg.lstsq(design, target, rcond=None)[0] - target


def _collapse(
    x: np.ndarray, y: np.ndarray, error: np.ndarray, sizes: np.ndarray, free_exponent: bool
) -> list[float]:
    usable = np.isfinite(x + y + error)
    usable &= usable.sum(axis=1, keepdims=True) >= _FEWEST_POINTS
    curves = usable.any(axis=1).sum()
    if curves < _FEWEST_SIZES:
        raise InputError(
            f"a collapse needs {_FEWEST_SIZES} sizes of {_FEWEST_POINTS} points each, and has {curves}"
        )
    x, y, error, sizes = x[usable], y[usable], error[usable], np.broadcast_to(sizes[:, None], x.shape)[usable]
    # Fewer coefficients than one curve has points, so that the spline cannot follow each size on its own.
    intervals = min(_MOST_INTERVALS, len(x) // curves - _DEGREE)
    origin, span = x.min(), np.ptp(x)
    points = _Points(
        (x - origin) / span, y, residual_scales(error), sizes / np.exp(np.log(sizes).mean()), intervals
    )

    free = 3 if free_exponent else 2
    grid = {
        (location, nu, exponent)[:free]
        for location in np.linspace(0.1, 0.9, 7)
        for nu in (0.6, 1.5)
        for exponent in (-0.5, 0.0, 1.5)
    }
    starts = sorted(grid, key=lambda guess: (points.residuals(np.array(guess)) ** 2).sum())[:3]
    bounds = ([0, 0.15, -5][:free], [1, 10, 5][:free])
    fit = least_squares(points.residuals, starts, error.any(), bounds, hidden_parameters=intervals + _DEGREE)
    if fit.errors[0] > 0.25 or fit.errors[1] > fit.values[1] / 2:
        raise InputError("the curves do not determine a collapse; add sizes, or points near the transition")
    location, nu, exponent = np.pad(fit.values, (0, 3 - free))
    return fit.converted([origin + span * location, nu, exponent], np.diag([span, 1, 1])[:, :free])
