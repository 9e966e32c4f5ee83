"""Power laws: of a critical line, and of an order parameter near its critical point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, special

from hpcflock.errors import InputError
from hpcflock.stats._curves import Curve, curve_of, curves_of, each_curve, with_errors

QUALITY = ["reduced_chi2", "p_value"]


class Fit(NamedTuple):
    values: np.ndarray
    covariance: np.ndarray
    reduced_chi2: float
    p_value: float

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def converted(self, values: Sequence[float], slopes: np.ndarray) -> list[float]:
        """Functions of the parameters, each followed by its error from its row of `slopes`; then QUALITY."""
        errors = np.sqrt(np.diag(slopes @ self.covariance @ slopes.T))
        return [*np.column_stack([values, errors]).ravel(), self.reduced_chi2, self.p_value]


def fit_power_law(data: xr.Dataset, along: str, *, quantity: str = "location") -> xr.Dataset:
    """Fit quantity = amplitude × along^exponent to the points where both are positive.

    Parameters
    ----------
    data, along, quantity
        As for `threshold_crossing`, whose result is such data.

    Returns
    -------
    xarray.Dataset
        `exponent` and `amplitude` with their `_error`, and the `reduced_chi2` and `p_value` of the fit.

    Examples
    --------
    >>> onset = xr.Dataset({"location": ("density", [0.2, 0.4, 0.8])}, {"density": [1, 4, 16]})
    >>> round(hpcflock.stats.fit_power_law(onset, "density").exponent.item(), 3)
    0.5
    """
    curves = curves_of(data, along, quantity)
    names = with_errors("exponent", "amplitude") + QUALITY
    return each_curve(curves, names, lambda *data: _power_law(curve_of(*data)))


def fit_critical_point(summary: xr.Dataset, along: str, *, quantity: str = "mean") -> xr.Dataset:
    """Fit quantity = amplitude × |along − location|^exponent on the ordered side, and 0 on the other.

    Every point counts, so first select the range where the law should hold, without the finite-size tail.

    Parameters
    ----------
    summary, along, quantity
        As for `threshold_crossing`.

    Returns
    -------
    xarray.Dataset
        `location`, `exponent` (β) and `amplitude` with their `_error`, and the `reduced_chi2` and `p_value`
        of the fit.

    Examples
    --------
    >>> eta = xr.Dataset(coords={"eta": np.linspace(0.1, 0.45, 8)}).eta
    >>> fit = hpcflock.stats.fit_critical_point(xr.Dataset({"mean": (0.5 - eta) ** 0.45}), "eta")
    >>> round(fit.location.item(), 3), round(fit.exponent.item(), 3)
    (0.5, 0.45)
    """
    curves = curves_of(summary, along, quantity)
    names = with_errors("location", "exponent", "amplitude") + QUALITY
    return each_curve(curves, names, lambda *data: _critical_point(curve_of(*data)))


def _power_law(curve: Curve) -> list[float]:
    curve = curve.part((curve.x > 0) & (curve.y > 0))
    curve.require(3)
    x, y, relative = np.log(curve.x), np.log(curve.y), curve.error / curve.y
    scales = residual_scales(relative)
    start = np.polyfit(x, y, 1, w=1 / scales)
    fit = least_squares(lambda line: (line[0] * x + line[1] - y) / scales, [start], relative.any())
    exponent, amplitude = fit.values[0], np.exp(fit.values[1])
    return fit.converted([exponent, amplitude], np.diag([1, amplitude]))


def _critical_point(curve: Curve) -> list[float]:
    curve.require(5)
    scales, span, height = residual_scales(curve.error), np.ptp(curve.x), abs(curve.y).max() or 1.0
    # Fitted in a frame where x runs from 0, deep in the ordered phase, to 1.
    origin, sense = (curve.x[0], 1) if curve.y[0] > curve.y[-1] else (curve.x[-1], -1)
    x = sense * (curve.x - origin) / span

    def residuals(guess: np.ndarray) -> np.ndarray:
        edge, beta, top = guess
        return (top * height * np.maximum(1 - x / edge, 0) ** beta - curve.y) / scales

    bounds = ([1e-3, 0.01, 0], [4, 5, np.inf])
    fit = least_squares(
        residuals, [(edge, 0.5, 1) for edge in (0.31, 0.62, 0.93, 1.05, 1.5)], curve.error.any(), bounds
    )
    (edge, beta, top), (edge_error, beta_error, _) = fit.values, fit.errors
    if (x < edge).sum() < 4 or beta_error > beta / 2 or edge_error > edge / 2:
        raise InputError("the points do not determine the critical point and beta; add points nearer to it")
    reach = edge * span
    amplitude = top * height / reach**beta
    slopes = [[sense * span, 0, 0], [0, 1, 0], amplitude * np.array([-beta / edge, -np.log(reach), 1 / top])]
    return fit.converted([origin + sense * reach, beta, amplitude], np.array(slopes))


def residual_scales(errors: np.ndarray) -> np.ndarray:
    """Error bars fit to divide by: a noiseless point must not take all the weight."""
    if not errors.any():
        return np.ones_like(errors)
    return np.maximum(errors, np.median(errors[errors > 0]) / 30)


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray],
    starts: Sequence[Sequence[float] | np.ndarray],
    has_errors: bool | np.bool_,
    bounds: tuple = (-np.inf, np.inf),
    hidden_parameters: int = 0,
) -> Fit:
    """The best of the fits from `starts`. A misfit widens the errors; a lucky fit does not narrow them."""
    attempts = [optimize.least_squares(residuals, start, bounds=bounds, max_nfev=200) for start in starts]
    best = min(attempts, key=lambda attempt: attempt.cost)
    at_bound = any(np.isclose(best.x, bound, rtol=1e-3).any() for bound in bounds)
    _, strengths, directions = np.linalg.svd(best.jac, full_matrices=False)
    if not best.success or at_bound or strengths[-1] <= 1e-7 * strengths[0]:
        raise InputError(
            "the fit does not converge; the points do not follow this law, or do not determine it"
        )
    freedom = len(best.fun) - len(best.x) - hidden_parameters
    misfit = 2 * best.cost / freedom
    covariance = directions.T / strengths**2 @ directions
    if not has_errors:
        return Fit(best.x, covariance * misfit, np.nan, np.nan)
    return Fit(best.x, covariance * max(1, misfit), misfit, special.chdtrc(freedom, 2 * best.cost))
