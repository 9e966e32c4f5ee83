"""The continuum equations of the 1D model, without noise: Czirók and Vicsek, Eqs. 13-14.

    ∂U/∂t = U − U³ + μ² ∂²U/∂x² + α (∂U/∂x)(∂ρ/∂x)/ρ
    ∂ρ/∂t = −v ∂(ρU)/∂x + D ∂²ρ/∂x²

The paper leaves the propulsion open; U − U³ has the signs that it asks for.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import integrate, sparse, special

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError, SimulationError
from hpcflock.theory._arguments import as_floats, checked_times

# Beyond this, the steps shrink without end or the arithmetic overflows.
_LARGEST = 1e12


def integrate_continuum(
    velocity: ArrayLike,
    density: ArrayLike,
    times: ArrayLike,
    *,
    length: float,
    alpha: float,
    mu: float = 1.0,
    speed: float = 0.1,
    diffusion: float = 0.1,
) -> xr.Dataset:
    """Integrate the continuum equations of the 1D model, which docs/theory.md gives.

    Parameters
    ----------
    velocity, density : array_like
        U and ρ at time 0, on equal cells.
    times : array_like
        The times to return, rising from 0 or later.
    length : float
        Of the line, which is centred on x = 0 and has closed ends.
    alpha, mu, speed, diffusion : float
        α, μ, v and D.

    Returns
    -------
    xarray.Dataset
        `velocity` and `density` on (time, x).

    Examples
    --------
    >>> fields = hpcflock.theory.integrate_continuum(np.full(20, 0.1), np.ones(20), [10], length=20, alpha=0)
    >>> round(fields.velocity.mean().item(), 3)
    1.0
    """
    velocity, density = as_floats("velocity", velocity), as_floats("density", density)
    times = checked_times(times, velocity.size)
    if velocity.ndim != 1 or velocity.size < 3 or density.shape != velocity.shape:
        raise InputError("velocity and density must be lists of one length, with at least 3 cells")
    if not (np.isfinite(velocity).all() and np.isfinite(density).all() and (density > 0).all()):
        raise InputError("velocity must be finite, and density finite and above 0")
    if not times.any():
        raise InputError("times must be a rising list that goes beyond 0")
    _check_parameters(alpha, times=times[-1], length=length, mu=mu, speed=speed, diffusion=diffusion)
    cells = velocity.size
    width = length / cells

    def rates(time: float, state: np.ndarray) -> np.ndarray:
        # The density spans many decades around a wall, so its logarithm is the variable.
        u, log_density = state.reshape(2, cells)
        u_step, log_step = np.diff(u), np.diff(log_density)
        u_rate = u - u**3
        u_rate[:-1] += u_step * (mu**2 + alpha * log_step / 2) / width**2
        u_rate[1:] -= u_step * (mu**2 - alpha * log_step / 2) / width**2
        # Exponentially fitted flux through each face, over the density on its left: exact at rest.
        drift = speed * (u[:-1] + u[1:]) / 2 * width / diffusion
        flux = -diffusion / width**2 * np.expm1(log_step - drift) / special.exprel(-drift)
        log_rate = np.append(-flux, 0)
        log_rate[1:] += flux * np.exp(-log_step)
        return np.concatenate([u_rate, log_rate])

    neighbours = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(cells, cells))
    start, sparsity = np.concatenate([velocity, np.log(density)]), sparse.kron(np.ones((2, 2)), neighbours)
    try:
        solution = integrate.solve_ivp(
            rates, (0, times[-1]), start, "BDF", times, rtol=1e-7, atol=1e-9, jac_sparsity=sparsity
        )
        if not solution.success:
            raise RuntimeError(solution.message)
    except RuntimeError as error:
        raise SimulationError(f"the continuum equations broke down ({error}); use more cells") from None
    u, log_density = solution.y.reshape(2, cells, -1)
    return xr.Dataset(
        {"velocity": (("time", "x"), u.T), "density": (("time", "x"), np.exp(log_density.T))},
        coords={"time": times, "x": _cell_centres(length, cells)},
        attrs={"alpha": alpha, "mu": mu, "speed": speed, "diffusion": diffusion},
    )


def domain_wall(
    alpha: float,
    times: ArrayLike,
    *,
    shift: float = 0.05,
    mu: float = 1.0,
    speed: float = 0.1,
    diffusion: float = 0.1,
) -> xr.Dataset:
    """Disturb the resting wall between two flocks that meet head on.

    For α < D the wall comes to rest at shift/(1 − α/D). For α > D it runs away.

    Parameters
    ----------
    alpha, times, mu, speed, diffusion
        As for `integrate_continuum`.
    shift : float
        How far the wall's U is moved at time 0.

    Returns
    -------
    xarray.Dataset
        The fields, and `wall_position` on time, which is NaN once one flock has turned the other.

    Examples
    --------
    >>> hpcflock.theory.domain_wall(0.0, [0, 10]).wall_position.values.round(2)
    array([0.05, 0.05])
    """
    _check_parameters(alpha, mu=mu, speed=speed, diffusion=diffusion)
    require_numbers(shift=shift)
    # U = −tanh(x/w) and ρ = cosh(x/w)^(−vw/D) solve the paper's Eqs. 15-16 for this width w.
    pull = alpha * speed / diffusion
    width = (pull + math.sqrt(pull**2 + 8 * mu**2)) / 2
    length, cells = 24 * width, 480
    x = _cell_centres(length, cells)
    density = np.cosh(x / width) ** (-speed * width / diffusion)
    if not density.all():
        raise InputError("the density around this wall is too steep to hold: lower alpha or speed/diffusion")
    fields = integrate_continuum(
        -np.tanh((x - shift) / width),
        density,
        times,
        length=length,
        alpha=alpha,
        mu=mu,
        speed=speed,
        diffusion=diffusion,
    )
    return fields.assign(wall_position=("time", [_falling_zero(x, u) for u in fields.velocity.values]))


def _check_parameters(alpha: float, **positive: float) -> None:
    require_numbers(alpha=alpha, **positive)
    if not 0 <= alpha <= _LARGEST:
        raise InputError(f"alpha = {alpha:g}: must be at least 0, and at most {_LARGEST:g}")
    for name, value in positive.items():
        if not 0 < value <= _LARGEST:
            raise InputError(f"{name} = {value:g}: must be above 0, and at most {_LARGEST:g}")


def _cell_centres(length: float, cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5 - cells / 2) * length / cells


def _falling_zero(x: np.ndarray, u: np.ndarray) -> float:
    for left in np.flatnonzero((u[:-1] > 0) & (u[1:] <= 0)):
        return x[left] + (x[left + 1] - x[left]) * u[left] / (u[left] - u[left + 1])
    return math.nan
