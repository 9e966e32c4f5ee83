"""The shape of travelling bands, seen from a frame that moves with them."""

from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import fft

from hpcflock.errors import InputError
from hpcflock.stats._frames import averaged, without_padding
from hpcflock.stats._grids import Grid, grid_of
from hpcflock.stats._space import walled_axes

_FEWEST_CELLS = 8
# The power of a wave over that of noise. Chance gives so much to one wave in a million.
_STANDS_OUT = 14


def band_profile(data: xr.Dataset, axis: str | None = None, *, cell: float | None = None) -> xr.Dataset:
    """The mean profile of one travelling band, which moves towards positive offsets.

    Parameters
    ----------
    data : xarray.Dataset
        A run, a state or tracks in a box. Its fields are used if it has any.
    axis : {"x", "y", "z"}, optional
        A periodic axis. By default the one that most frames move along, which costs one pass at once.
    cell : float, optional
        Put the snapshots on cells of this width instead.

    Returns
    -------
    xarray.Dataset
        Each with its `_error`: `density` and forward `momentum` on the `offset` from the crest, the mean
        number of `bands`, and the `contrast`, which is their density wave's relative amplitude. Also
        `too_short`.

    Examples
    --------
    >>> position = np.random.default_rng(1).normal(20, 2, (1, 4000, 1))
    >>> band = xr.Dataset({"position": (("frame", "particle", "axis"), position)}, attrs={"box": 40})
    >>> hpcflock.stats.band_profile(band.assign(velocity=0 * band.position + 1), cell=1).bands.item()
    1.0
    """
    data = without_padding(data)
    grid = grid_of(data, cell, "a band profile", with_momentum=True)
    axes = list("xyz"[: len(grid.shape)])
    axis = axes[_usual_axis(grid)] if axis is None else axis
    if axis not in axes:
        raise InputError(f"axis must be one of {', '.join(axes)}, not {axis!r}")
    along = axes.index(axis)
    across, cells = tuple(other for other in range(len(axes)) if other != along), grid.shape[along]
    if walled_axes(data)[along]:
        raise InputError(f"bands travel around a periodic axis, and {axis} ends at walls")
    if cells < _FEWEST_CELLS:
        raise InputError(
            f"a band profile needs {_FEWEST_CELLS} cells along {axis}, and there are {cells}: lower cell"
        )

    def measure(density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        fields = np.array([each.mean(axis=across, dtype=float) for each in (density, momentum[..., along])])
        return _one_band(fields) if np.isfinite(fields).all() else np.full(2 * cells + 2, np.nan)

    means = averaged(grid.each_frame(measure, {"offset": 2 * cells + 2}), "mean")
    parts = {"density": slice(cells), "momentum": slice(cells, -2), "bands": -2, "contrast": -1}
    result = {
        name + ending: means["mean" + ending].isel(offset=part)
        for name, part in parts.items()
        for ending in ("", "_error")
    }
    offset = (np.arange(cells) - cells // 2) * grid.widths[along]
    return xr.Dataset(result | {"too_short": means["too_short"]}, {"offset": offset}, {"axis": axis})


def _usual_axis(grid: Grid) -> int:
    def vote(density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        motion = abs(momentum.reshape(-1, len(grid.shape)).sum(axis=0, dtype=float))
        return (motion == motion.max()).astype(float)

    return int(grid.each_frame(vote, {"along": len(grid.shape)}).sum("frame").values.argmax())


def _one_band(fields: np.ndarray) -> np.ndarray:
    """From one frame's density and momentum: both about the crest, the number of bands, and the contrast."""
    if fields[1].sum() < 0:
        fields = fields[:, ::-1] * [[1], [-1]]
    cells, waves = fields.shape[1], fft.rfft(fields[0])
    excess = _without_noise(fields[0], waves)
    profiles, stretches = [], _stretches(excess)
    for stretch in stretches:
        # The centre of the crest is steadier than its fullest cell, and makes no spike out of noise.
        weights = np.maximum(excess[stretch % cells], 0) ** 2
        crest = round(np.average(stretch, weights=weights))
        # Where the other bands lie, the gas stands in.
        alone = np.median(fields[:, excess < 0], axis=1, keepdims=True).repeat(cells, axis=1)
        alone[:, (stretch - crest + cells // 2) % cells] = fields[:, stretch % cells]
        profiles.append(alone)
    contrast = 2 * abs(waves[1:]).max() / waves[0].real
    return np.append(np.mean(profiles or [fields], axis=0), [len(stretches), contrast])


def _without_noise(density: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The density less its mean, from the waves up to the last that stands out from the cells' scatter."""
    bends = np.diff(density, 2, prepend=density[-1], append=density[0])
    # Of independent normal values, the median second difference is 1.65 standard deviations.
    scatter = max(np.median(abs(bends)) / 1.65, 1e-6 * density.mean())
    orders = np.arange(len(waves))
    last = orders[abs(waves) ** 2 > _STANDS_OUT * scatter**2 * len(density)].max(initial=0)
    return fft.irfft(np.where((orders > 0) & (orders <= last), waves, 0), len(density))


def _stretches(excess: np.ndarray) -> list[np.ndarray]:
    """The cells of each band from trough to trough, counted on past the end of the box.

    A band is a rise from below the mean to a third of the way to the highest crest.
    """
    cells, first = len(excess), int(excess.argmin())
    turned = np.roll(excess, -first)
    decided = np.flatnonzero((turned < 0) | (turned > turned.max() / 3))
    rises = decided[1:][np.diff(np.sign(turned[decided])) > 0]
    troughs = [0, *(start + turned[start:stop].argmin() for start, stop in pairwise(rises)), cells]
    return [first + np.arange(start, stop) for start, stop in pairwise(troughs)] if len(rises) else []
