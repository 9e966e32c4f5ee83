"""Closed forms. Each takes numbers, arrays or DataArrays, and broadcasts as they do."""

import inspect
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError
from hpcflock.models.alignment import HALF_WIDTH, check_angular_eta
from hpcflock.theory._arguments import require_at_least

_MOST_EXACT_GAMMA = 200


def global_polarization(eta: Any, particles: Any = None, eta_convention: str = "fraction") -> Any:
    """The polarization sin(a)/a when everyone aligns with everyone, and noise turns by up to ±a.

    From Dossetti, Sevilla and Kenkre, Eqs. A4 and A8.

    Parameters
    ----------
    eta : array_like
        The noise.
    particles : array_like, optional
        With it the result is the exact root mean square, from ⟨φ²⟩ = 1/N + (1 − 1/N)(sin(a)/a)².
    eta_convention : str
        As in the job. `correlated_noise` has "half_width".

    Returns
    -------
    float, array or xarray.DataArray
        Broadcast over the arguments.

    Examples
    --------
    >>> hpcflock.theory.global_polarization([0.1, 0.5, 1.0], particles=100).round(3)
    array([0.984, 0.641, 0.1  ])
    """
    if eta_convention not in HALF_WIDTH:
        raise InputError(f"eta_convention = {eta_convention!r}: choose from {', '.join(HALF_WIDTH)}")

    def one(eta: float, particles: float) -> float:
        require_at_least(0, eta=eta)
        require_at_least(1, particles=particles)
        try:
            check_angular_eta(eta, eta_convention)
        except ValueError as error:
            raise InputError(str(error)) from None
        mean = np.sinc(eta * HALF_WIDTH[eta_convention] / math.pi)
        return math.sqrt(1 / particles + (1 - 1 / particles) * mean**2)

    return _elementwise(one, eta, math.inf if particles is None else particles)


def disordered_speed(neighbors: Any, gamma: Any, *, exact: bool = False) -> Any:
    """The speed m^(−γ/2) of `variable_speed` in disorder, as a share of its maximum.

    From Mishra, Tunstrøm, Couzin and Huepe, Eq. 12.

    Parameters
    ----------
    neighbors, gamma : array_like
        m, which counts the particle itself, and the model's γ.
    exact : bool
        Give the mean of χ^γ over independent headings, for whole m and even γ up to 200. It tends to
        (γ/2)!·m^(−γ/2).

    Returns
    -------
    float, array or xarray.DataArray
        Broadcast over the arguments.

    Examples
    --------
    >>> float(hpcflock.theory.disordered_speed(4, 2))
    0.25
    """

    def one(neighbors: float, gamma: float) -> float:
        require_at_least(1, neighbors=neighbors)
        require_at_least(0, gamma=gamma)
        if not exact:
            return neighbors ** (-gamma / 2)
        if neighbors % 1 or gamma % 2 or gamma > _MOST_EXACT_GAMMA:
            raise InputError(
                f"exact needs whole neighbors and an even gamma up to {_MOST_EXACT_GAMMA}, "
                f"not {neighbors:g} and {gamma:g}"
            )
        return float(_walk_moment(int(neighbors), int(gamma) // 2) / int(neighbors) ** int(gamma))

    return _elementwise(one, neighbors, gamma)


def mean_field_order(eta: Any, neighbors: Any) -> Any:
    """The uniform polarization √(2(1 − 2η² − 1/√m)) of `variable_speed` for any γ, or 0 beyond the onset.

    It holds near the onset only, and exceeds 1 at low noise. From Mishra, Tunstrøm, Couzin and Huepe, Eq. 14.

    Parameters
    ----------
    eta, neighbors : array_like
        The noise η, and m, which counts the particle itself.

    Returns
    -------
    float, array or xarray.DataArray
        Broadcast over the arguments.

    Examples
    --------
    >>> hpcflock.theory.mean_field_order([0.5, 0.7], 16).round(3)
    array([0.707, 0.   ])
    """

    def one(eta: float, neighbors: float) -> float:
        require_at_least(0, eta=eta)
        require_at_least(1, neighbors=neighbors)
        return math.sqrt(max(0, 2 * (1 - 2 * eta**2 - neighbors**-0.5)))

    return _elementwise(one, eta, neighbors)


def bessel_polarization(coupling: Any) -> Any:
    """The stable solution of φ = I₁(Kφ)/I₀(Kφ), which is zero up to K = 2.

    Parameters
    ----------
    coupling : array_like
        K = π·r²·ρ·α·v²/kT in the mean field of Grégoire, Chaté and Tu, Eqs. 10-11.

    Returns
    -------
    float, array or xarray.DataArray
        Broadcast over the arguments.

    Examples
    --------
    >>> hpcflock.theory.bessel_polarization([2, 4]).round(2)
    array([0.  , 0.83])
    """

    def one(coupling: float) -> float:
        require_at_least(0, coupling=coupling)

        def excess(order: float) -> float:
            # Dividing by the order removes the root at zero.
            field = coupling * order
            return special.i1e(field) / special.i0e(field) / order - 1 if order else coupling / 2 - 1

        if coupling <= 2:
            return 0.0
        return 1.0 if math.isinf(coupling) else optimize.brentq(excess, 0, 1, xtol=1e-14)

    return _elementwise(one, coupling)


def noise_correlation(time: Any, eta: Any, correlation_time: Any = 10.0) -> Any:
    """The autocorrelation ⟨φ(0)φ(t)⟩ = (2η²/π)·asin(exp(−|t|/t_c)/2) of the noise of `correlated_noise`.

    Parameters
    ----------
    time, eta, correlation_time : array_like
        t, and the model's η and t_c.

    Returns
    -------
    float, array or xarray.DataArray
        Broadcast over the arguments.

    Examples
    --------
    >>> hpcflock.theory.noise_correlation([0, 10], eta=1).round(3)
    array([0.333, 0.118])
    """

    def one(time: float, eta: float, correlation_time: float) -> float:
        if not correlation_time > 0:
            raise InputError(f"correlation_time = {correlation_time:g}: must be above 0")
        return 2 * eta**2 / math.pi * math.asin(math.exp(-abs(time) / correlation_time) / 2)

    return _elementwise(one, time, eta, correlation_time)


def _walk_moment(steps: int, power: int) -> Fraction:
    """⟨|S|^(2·power)⟩ of a sum S of unit vectors in the plane: power!² times a term of I₀(2√x)^steps."""
    bessel = [Fraction(1, math.factorial(order) ** 2) for order in range(power + 1)]
    raised = [Fraction(1)]
    # Euler's recurrence for the coefficients of a power of a series.
    for n in range(1, power + 1):
        terms = ((k * (steps + 1) - n) * bessel[k] * raised[n - k] for k in range(1, n + 1))
        raised.append(sum(terms, Fraction(0)) / n)
    return raised[power] / bessel[power]


def _elementwise(function: Callable[..., float], *arguments: Any) -> Any:
    names = list(inspect.signature(function).parameters)

    def gaps_stay(*values: float) -> float:
        require_numbers(**dict(zip(names, values, strict=True)))
        # Points of a campaign that have not run yet are NaN.
        return math.nan if any(map(math.isnan, values)) else function(*map(float, values))

    vectorized = np.vectorize(gaps_stay, otypes=[float])
    return xr.apply_ufunc(
        lambda *arrays: vectorized(*arrays)[()], *arguments, dask="parallelized", output_dtypes=[float]
    )
