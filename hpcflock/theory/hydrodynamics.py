"""The Toner-Tu equations in a periodic plane: Czirók and Vicsek, Eqs. 11-12.

∂v/∂t + (v·∇)v = αv − β|v|²v − ∇P + D_L ∇(∇·v) + D₁∇²v + D₂ (v·∇)((v·∇)v) + ξ
∂ρ/∂t + ∇·(ρv) = 0,  P = Σ σₙ (ρ − ρ₀)ⁿ

Derivatives are taken in Fourier space, and steps are those of the classical Runge-Kutta method.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import fft

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError, SimulationError
from hpcflock.theory._arguments import as_floats, checked_times, require_at_least, require_finite

# The step times the fastest rate of each kind. Diffusion and waves are fastest at the grid's scale, and need
# only be stable there. Noise feeds that scale too. Propulsion acts on all scales, and must be accurate.
_DIFFUSION_STEP, _NOISY_DIFFUSION_STEP, _WAVE_STEP, _PROPULSION_STEP = 2.5, 1.0, 1.0, 0.25
_BLOWN_UP = 100
# Steps times cells: about a day. A small grid costs as much as one of so many cells.
_MOST_WORK, _LEAST_CELLS = 1e11, 1000
# As shares of the mean density, and of a field's root mean square.
_NEGATIVE_DENSITY = _UNRESOLVED = 0.01


def toner_tu(
    density: ArrayLike,
    velocity: ArrayLike,
    times: ArrayLike,
    *,
    box: float | Sequence[float],
    alpha: float,
    beta: float,
    sigma: float | Sequence[float],
    d_l: float,
    d_1: float,
    d_2: float,
    noise: float = 0,
    seed: int = 0,
    dt: float | None = None,
) -> xr.Dataset:
    """Integrate the Toner-Tu equations in a periodic plane. docs/theory.md gives them.

    Parameters
    ----------
    density, velocity : array_like
        At time 0, on (x, y) and (x, y, axis), at the middles of equal cells.
    times : array_like
        The times to return, rising from 0 or later.
    box : float or (float, float)
        One side, or two.
    alpha, beta, d_l, d_1, d_2 : float
        α, β, D_L, D₁ and D₂. Only α may be negative.
    sigma : float or sequence of float
        σ₁, σ₂, … of the pressure.
    noise : float
        Δ in ⟨ξᵢ(r, t) ξⱼ(r′, t′)⟩ = Δ δᵢⱼ δ(r − r′) δ(t − t′).
    seed : int
        The same seed and times give the same fields.
    dt : float, optional
        The longest step. By default each is as long as stability allows.

    Returns
    -------
    xarray.Dataset
        `density` and `momentum` on `field_frame`, like a run's fields.

    Examples
    --------
    >>> constants = {"alpha": 4, "beta": 1, "sigma": 1, "d_l": 1, "d_1": 1, "d_2": 0}
    >>> start = np.ones((4, 4)), np.full((4, 4, 2), [0.1, 0])
    >>> fields = hpcflock.theory.toner_tu(*start, [5], box=16, **constants)
    >>> round(fields.momentum.max().item(), 3)  # √(α/β)
    2.0
    """
    state = _checked_state(density, velocity)
    times = checked_times(times, state[0].size)
    sides, sigmas = np.atleast_1d(as_floats("box", box)), np.atleast_1d(as_floats("sigma", sigma))
    if sides.shape not in [(1,), (2,)] or not ((sides > 0) & (sides < math.inf)).all():
        raise InputError(f"box = {box}: must be one side or two, above 0")
    if sigmas.ndim != 1 or not np.isfinite(sigmas).all():
        raise InputError(f"sigma = {sigma}: must be the list σ₁, σ₂, … of finite numbers")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r}: must be a whole number from 0 up")
    require_numbers(dt=dt)
    if dt is not None and not dt > 0:
        raise InputError(f"dt = {dt:g}: must be above 0")
    require_finite(alpha=alpha, beta=beta, d_l=d_l, d_1=d_1, d_2=d_2, noise=noise)
    require_at_least(0, beta=beta, d_l=d_l, d_1=d_1, d_2=d_2, noise=noise)
    sides, shape = np.resize(sides, 2), state.shape[1:]
    pressure = Polynomial([0, *sigmas])
    flow = _Flow(shape, sides / shape, state[0].mean(), alpha, beta, pressure, d_l, d_1, d_2, noise)

    frames = _integrated(flow, state, times, dt or math.inf, np.random.default_rng(seed))
    if not noise and max(map(_finest_share, (frames[-1, :1], frames[-1, 1:]))) > _UNRESOLVED:
        warnings.warn(
            "the last fields vary from cell to cell, so they are not resolved: use more cells", stacklevel=2
        )
    dims = ("field_frame", "x", "y")
    momentum = np.moveaxis(frames[:, :1] * frames[:, 1:], 1, -1)
    middles = {name: (np.arange(shape[axis]) + 0.5) * flow.widths[axis] for axis, name in enumerate("xy")}
    return xr.Dataset(
        {"density": (dims, frames[:, 0]), "momentum": ((*dims, "axis"), momentum)},
        {"field_frame": times, **middles, "axis": ["x", "y"]},
        {"model": "toner_tu", "dimensions": 2, "boundary": "periodic", "box": sides.tolist()},
    )


@dataclass(frozen=True)
class _Flow:
    """A state is ρ, vx and vy, stacked."""

    shape: tuple[int, ...]
    widths: np.ndarray
    mean_density: float
    alpha: float
    beta: float
    pressure: Polynomial
    d_l: float
    d_1: float
    d_2: float
    noise: float

    @cached_property
    def _waves(self) -> np.ndarray:
        along = fft.fftfreq(self.shape[0], self.widths[0]), fft.rfftfreq(self.shape[1], self.widths[1])
        return 2 * np.pi * np.array(np.meshgrid(*along, indexing="ij"))

    @cached_property
    def _nabla(self) -> np.ndarray:
        # The shortest wave has no slope at the cells' middles.
        is_shortest = np.isclose(abs(self._waves) * self.widths[:, None, None], np.pi, rtol=1e-9, atol=0)
        return np.where(is_shortest, 0, 1j * self._waves)

    @cached_property
    def _laplacian(self) -> np.ndarray:
        return -(self._waves**2).sum(axis=0)

    def rates(self, state: np.ndarray) -> np.ndarray:
        density, velocity, nabla = state[0], state[1:], self._nabla
        waves = fft.rfft2(velocity)
        potential = self.d_l * (nabla * waves).sum(axis=0) - fft.rfft2(
            self.pressure(density - self.mean_density)
        )
        outflow = (nabla * fft.rfft2(density * velocity)).sum(axis=0)
        rates = fft.irfft2([-outflow, *(nabla * potential + self.d_1 * self._laplacian * waves)], self.shape)
        carried = self._along(velocity, waves)
        rates[1:] += (self.alpha - self.beta * (velocity**2).sum(axis=0)) * velocity - carried
        if self.d_2:
            rates[1:] += self.d_2 * self._along(velocity, fft.rfft2(carried))
        return rates

    def steps_per_time(self, state: np.ndarray) -> float:
        density, shortest = state[0], math.sqrt(-self._laplacian.min())
        # At least the speed that propulsion leads to.
        square = max((state[1:] ** 2).sum(axis=0).max(), self.alpha / self.beta if self.beta else 0)
        sound = math.sqrt(abs(density * self.pressure.deriv()(density - self.mean_density)).max())
        diffusion = (self.d_l + self.d_1 + self.d_2 * square) * shortest**2
        return (
            diffusion / (_NOISY_DIFFUSION_STEP if self.noise else _DIFFUSION_STEP)
            + (math.sqrt(square) + sound) * shortest / _WAVE_STEP
            + max(abs(self.alpha), 3 * self.beta * square - self.alpha) / _PROPULSION_STEP
        )

    def stepped(self, state: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
        # The noise is a force that lasts for the step.
        force = np.zeros_like(state)
        if self.noise:
            force[1:] = rng.normal(0, math.sqrt(self.noise / self.widths.prod() / step), force[1:].shape)
        first = self.rates(state) + force
        second = self.rates(state + step / 2 * first) + force
        third = self.rates(state + step / 2 * second) + force
        fourth = self.rates(state + step * third) + force
        return state + step / 6 * (first + 2 * (second + third) + fourth)

    def _along(self, velocity: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """(v·∇) of the vector field that has these waves."""
        return (velocity[:, None] * fft.irfft2(self._nabla[:, None] * waves, self.shape)).sum(axis=0)


def _integrated(
    flow: _Flow, state: np.ndarray, times: np.ndarray, longest: float, rng: np.random.Generator
) -> np.ndarray:
    frames, now, rate = np.empty((len(times), *state.shape)), 0.0, flow.steps_per_time(state)
    needed, most = float(times[-1]) * max(rate, 1 / longest), _MOST_WORK / max(state[0].size, _LEAST_CELLS)
    if not needed <= most:
        raise InputError(
            f"this takes {needed:.2g} steps, and the limit on these cells is {most:.2g}: "
            "use shorter times, wider cells, smaller constants or a longer dt"
        )
    too_fast = _BLOWN_UP * max(rate, 1 / (times[-1] or 1))
    for frame, time in zip(frames, times, strict=True):
        while now < time:
            steps = max(1, math.ceil((time - now) * max(rate, 1 / longest) - 1e-9))
            with np.errstate(over="ignore", invalid="ignore"):
                state = flow.stepped(state, (time - now) / steps, rng)
                rate = flow.steps_per_time(state)
            now = time if steps == 1 else now + (time - now) / steps
            if not (rate < too_fast and state[0].min() > -_NEGATIVE_DENSITY * flow.mean_density):
                cause = "the density fell below 0" if rate < too_fast else "the fields grew without bound"
                raise SimulationError(
                    f"the Toner-Tu equations blew up at time {now:.6g}: {cause}. Use more cells, "
                    "more diffusion or less noise, and a pressure that rises with the density"
                )
        frame[:] = state
    return frames


def _checked_state(density: ArrayLike, velocity: ArrayLike) -> np.ndarray:
    density, velocity = as_floats("density", density), as_floats("velocity", velocity)
    if density.ndim != 2 or not density.size or velocity.shape != (*density.shape, 2):
        raise InputError(
            f"density must be on (x, y) and velocity on (x, y, axis), with the same cells and two axes; "
            f"their shapes are {density.shape} and {velocity.shape}"
        )
    state = np.array([density, *np.moveaxis(velocity, -1, 0)])
    if not (np.isfinite(state).all() and density.min() >= 0 and density.any()):
        raise InputError("velocity must be finite, and density finite, nowhere below 0 and somewhere above")
    return state


def _finest_share(fields: np.ndarray) -> float:
    """The root mean square of the waves of under three cells, over that of all."""
    power = (abs(fft.fft2(fields)) ** 2).sum(axis=0)
    x, y = (abs(fft.fftfreq(cells)) > 1 / 3 for cells in power.shape)
    return math.sqrt(power[x[:, None] | y].sum() / (power.sum() or 1))
