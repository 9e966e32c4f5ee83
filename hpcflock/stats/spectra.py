"""Fluctuations of density and velocity by wavevector, along the flock's motion and across it."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy import fft

from hpcflock.errors import InputError
from hpcflock.stats._arguments import require_counts, require_positive
from hpcflock.stats._frames import averaged, without_padding
from hpcflock.stats._grids import Grid, grid_of
from hpcflock.stats._space import walled_axes

_NAMES = ["density", "transverse_velocity"]
# By default, so many of the box's longest wave, by the number of dimensions.
_STATIC_ORDERS, _DYNAMIC_ORDERS = {2: 32, 3: 10}, {2: 16, 3: 6}
_LEAST_ORDERS_ACROSS = 4
_DEFAULT_WINDOW = 1024
_FEWEST_FRAMES = 8
_FEWEST_WINDOWS = 3
_MOST_NUMBERS = 30_000_000


def directional_structure_factor(
    data: xr.Dataset, max_wavenumber: float | None = None, *, cell: float | None = None
) -> xr.Dataset:
    """Static spectra along the flock's motion and across it. Each frame is turned to its own mean velocity.

    Parameters
    ----------
    data : xarray.Dataset
        A run, a state or tracks in a box. Its fields are used if it has any.
    max_wavenumber : float, optional
        By default 32 times 2π/L in 2D, and 10 times in 3D.
    cell : float, optional
        Put the snapshots on cells of this width instead.

    Returns
    -------
    xarray.Dataset
        `density`, which is |Σ exp(ik·x)|²/N, and `transverse_velocity`, which is |Σ v⊥ exp(ik·x)|²/N, with
        their `_error`, on the wavenumbers `parallel` and `perpendicular`. Also `too_short`.

    Examples
    --------
    >>> position = np.random.default_rng(1).uniform(0, 10, (10, 400, 2))
    >>> gas = xr.Dataset({"position": (("frame", "particle", "axis"), position)}, attrs={"box": 10})
    >>> spectra = hpcflock.stats.directional_structure_factor(gas.assign(velocity=0 * gas.position + 1))
    >>> round(spectra.density.mean().item(), 1)
    1.0
    """
    data = without_padding(data)
    grid = grid_of(data, cell, "a directional structure factor", with_momentum=True)
    waves = _Waves(grid, walled_axes(data), max_wavenumber, _STATIC_ORDERS, frames=1)

    def measure(density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        amplitudes = waves.amplitudes(density, momentum)[None]
        return waves.spectra(amplitudes, waves.direction(amplitudes))[:, 0].reshape(2, *waves.bins)

    sizes = {"field": 2, "parallel": waves.bins[0], "perpendicular": waves.bins[1]}
    means = averaged(grid.each_frame(measure, sizes), "mean")
    result = _by_field(means["mean"], means["mean_error"]).assign(too_short=means["too_short"])
    return result.assign_coords(parallel=waves.middles, perpendicular=waves.middles)


def dynamic_structure_factor(
    data: xr.Dataset,
    max_wavenumber: float | None = None,
    *,
    window: int | None = None,
    cell: float | None = None,
) -> xr.Dataset:
    """The spectra of `directional_structure_factor` by frequency, which show a flock's sound.

    Parameters
    ----------
    data, cell
        As for `directional_structure_factor`. The frames must be evenly spaced.
    max_wavenumber : float, optional
        By default 16 times 2π/L in 2D, and 6 times in 3D.
    window : int, optional
        The frames of one stretch, by default up to 1,024. Stretches overlap by half, and are averaged.

    Returns
    -------
    xarray.Dataset
        `density` and `transverse_velocity` with their `_error`, on the angular `frequency` and on
        `wavevector`, whose coordinates are `parallel` and `perpendicular`. `steadiness` is 1 if the flock
        keeps its direction within each stretch.

    Examples
    --------
    >>> step, x, _ = np.indices((32, 16, 16))
    >>> density = 2 + np.cos(2 * np.pi * (x - step) / 16)
    >>> dims = ("field_frame", "x", "y", "axis")
    >>> fields = {"density": (dims[:3], density), "momentum": (dims, density[..., None] * [1, 0])}
    >>> wave = xr.Dataset(fields, attrs={"box": 16})
    >>> lines = hpcflock.stats.dynamic_structure_factor(wave).density.max("wavevector")
    >>> round(lines.idxmax().item() * 16 / (2 * np.pi), 2)  # the speed of the wave
    1.0
    """
    data = without_padding(data)
    grid = grid_of(data, cell, "a dynamic structure factor", with_momentum=True)
    times = grid.inputs[0]["frame"].values
    window = min(len(times), _DEFAULT_WINDOW) if window is None else window
    require_counts(window=window)
    if not _FEWEST_FRAMES <= window <= len(times):
        raise InputError(
            f"a dynamic structure factor needs a window of at least {_FEWEST_FRAMES} frames, "
            f"and enough frames to fill it; the window has {window}, and there are {len(times)}"
        )
    interval = (times[-1] - times[0]) / (len(times) - 1)
    if not interval > 0 or not np.allclose(np.diff(times), interval, rtol=0.02, atol=0):
        raise InputError("a dynamic structure factor needs evenly spaced frames, in increasing order")
    waves = _Waves(grid, walled_axes(data), max_wavenumber, _DYNAMIC_ORDERS, frames=window)
    hann = np.hanning(window + 1)[:-1, None, None]
    parallel, perpendicular = (
        each.ravel() for each in np.meshgrid(waves.middles, waves.middles, indexing="ij")
    )
    kept = np.flatnonzero(np.hypot(parallel, perpendicular) <= waves.reach * (1 + 1e-9))[1:]

    def in_window(parts: np.ndarray) -> tuple[np.ndarray, float, float]:
        # An empty frame gets no weight, and the others more, which keeps the integral over the frequency.
        seen = np.isfinite(parts).all(axis=(1, 2), keepdims=True)
        amplitudes = np.ascontiguousarray(np.where(seen, parts, 0)).view(complex)
        weight = ((hann * seen) ** 2).sum()
        taper = hann * np.sqrt(interval / (weight or np.nan))
        # The inverse transform has the sign that gives exp(i(k·x − ωt)) a positive frequency.
        lines = fft.fftshift(fft.ifft(amplitudes * taper, axis=0, norm="forward"), axes=0)
        motions = amplitudes[:, 1:, 0].real
        steadiness = np.linalg.norm(motions.sum(axis=0)) / (np.linalg.norm(motions, axis=1).sum() or np.nan)
        return waves.spectra(lines, waves.direction(amplitudes))[..., kept], steadiness, weight

    sizes = {"component": 1 + len(grid.shape), "part": 2 * len(waves.vectors)}
    parts = grid.each_frame(lambda *fields: waves.amplitudes(*fields).view(float), sizes).drop_vars("frame")
    starts = np.linspace(0, len(times) - window, 1 + round(2 * (len(times) - window) / window)).astype(int)
    stretches = xr.concat([parts.isel(frame=slice(start, start + window)) for start in starts], "window")
    spectra, steadiness, weights = xr.apply_ufunc(
        in_window,
        stretches.chunk(window=1, frame=-1) if stretches.chunks else stretches,
        input_core_dims=[["frame", *sizes]],
        output_core_dims=[["field", "frequency", "wavevector"], [], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"output_sizes": {"field": 2, "frequency": window, "wavevector": len(kept)}},
    )
    # Sums and not means, which would warn of each wavevector that the box does not have.
    known = spectra.notnull()
    count, weight, total, squares = (
        each.sum("window") for each in (known, known * weights, spectra * weights, spectra**2 * weights)
    )
    mean = total / weight.where(count > 0)
    variance = (squares - total * mean).clip(min=0) / (weight * (count - 1)).where(count >= _FEWEST_WINDOWS)
    return (
        _by_field(mean, variance**0.5)
        .assign(steadiness=steadiness.weighted(weights).mean())
        .assign_coords(
            frequency=2 * np.pi * fft.fftshift(fft.fftfreq(window, interval)),
            parallel=("wavevector", parallel[kept]),
            perpendicular=("wavevector", perpendicular[kept]),
        )
    )


def _by_field(mean: xr.DataArray, error: xr.DataArray) -> xr.Dataset:
    endings = {"": mean, "_error": error}
    return xr.Dataset(
        {
            name + ending: values.isel(field=at)
            for at, name in enumerate(_NAMES)
            for ending, values in endings.items()
        }
    )


class _Waves:
    """The waves that fit the box, the first of them k = 0, and square bins for them in the flock's frame."""

    def __init__(
        self, grid: Grid, walled: np.ndarray, reach: float | None, default_orders: dict[int, int], frames: int
    ) -> None:
        if len(grid.shape) < 2:
            raise InputError("on a line nothing is transverse: use structure_factor")
        if walled.all():
            raise InputError(
                "plane waves need a periodic axis, and all of these end at walls: use structure_factor"
            )
        require_positive(max_wavenumber=reach)
        # Waves across walls stand, with other wavelengths, and would leak into all plane waves.
        longest, resolved = 2 * np.pi / grid.box, (np.array(grid.shape) - 1) // 2 * ~walled
        self._grid, self._width = grid, longest[~walled].min()
        if reach is None:
            usual = max(
                default_orders[len(grid.shape)] * self._width, _LEAST_ORDERS_ACROSS * longest[~walled].max()
            )
            reach = min(usual, (resolved * longest)[resolved > 0].min(initial=np.inf))
        elif reach > (finest := np.pi / grid.widths[~walled].min()):
            raise InputError(f"max_wavenumber = {reach:g} is beyond what the cells resolve, {finest:g}")
        self.reach = reach
        self._highest = np.minimum((reach / longest + 1e-9).astype(int), resolved)
        if not self._highest.any():
            raise InputError(f"no wave fits the box and its cells below a wavenumber of {reach:g}")
        self.middles = self._width * np.arange(int(reach / self._width + 1e-9) + 1)
        self.bins = (len(self.middles),) * 2
        if frames * max(np.prod(2.0 * self._highest + 1), np.prod(self.bins)) > _MOST_NUMBERS:
            raise InputError(f"max_wavenumber = {reach:g} takes too many waves for the memory; lower it")

    @cached_property
    def _orders(self) -> list[np.ndarray]:
        return [np.roll(np.arange(-most, most + 1), -most) for most in self._highest]

    @cached_property
    def vectors(self) -> np.ndarray:
        orders = np.stack(np.meshgrid(*self._orders, indexing="ij"), axis=-1)
        return 2 * np.pi * orders.reshape(-1, len(self._orders)) / self._grid.box

    def amplitudes(self, density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        """Σ exp(−ik·x)/√N, and the same weighted by each component of the velocity, on (component, wave)."""
        fields = (density, *np.moveaxis(momentum, -1, 0))
        sums = np.array([fft.fftn(field.astype(float))[np.ix_(*self._orders)].ravel() for field in fields])
        if not (np.isfinite(sums).all() and sums[0, 0].real > 0):
            return np.full_like(sums, np.nan)
        return sums * np.sqrt(self._grid.widths.prod() / sums[0, 0].real)

    def direction(self, amplitudes: np.ndarray) -> np.ndarray:
        """Of the mean velocity over these frames; x if there is none."""
        motion = amplitudes[:, 1:, 0].real.sum(axis=0)
        length = np.linalg.norm(motion)
        return motion / length if length > 0 else np.eye(len(motion))[0]

    def spectra(self, amplitudes: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """From (row, component, wave) to the mean power on (field, row, bin). An empty bin is NaN."""
        parallel = self.vectors @ direction
        perpendicular = np.linalg.norm(self.vectors - np.outer(parallel, direction), axis=1)
        places = np.rint(np.array([parallel, perpendicular]) / self._width).astype(int)
        # A backward wave repeats the forward one. Left and right are taken to be alike.
        used = np.flatnonzero(
            (places[0] >= 0) & (np.hypot(*places) * self._width <= self.reach * (1 + 1e-9))
        )[1:]
        bins = np.ravel_multi_index(tuple(places[:, used]), self.bins)
        density, momentum = amplitudes[:, 0, used], amplitudes[:, 1:, used]
        across = momentum - direction[:, None] * (direction @ momentum)[:, None]
        powers = np.array([abs(density) ** 2, (abs(across) ** 2).sum(axis=1) / (len(direction) - 1)])
        sums, counts = (
            np.zeros((*powers.shape[:2], np.prod(self.bins))),
            np.bincount(bins, minlength=np.prod(self.bins)),
        )
        np.add.at(sums.T, bins, powers.T)
        return sums / np.where(counts, counts, np.nan)
