"""The shape of travelling bands, seen from a frame that moves with them."""

import numpy as np
import xarray as xr
from scipy import fft

from hpcflock.errors import InputError
from hpcflock.stats.frames import averaged
from hpcflock.stats.grids import grid_of

_FEWEST_CELLS = 8


def band_profile(data: xr.Dataset, axis: str | None = None, *, cell: float | None = None) -> xr.Dataset:
    """`density` and forward `momentum` on `offset` from a band, which moves towards positive offsets.

    `axis` defaults to the one nearest the last frame's motion. `bands` is the mean number of bands, and
    `contrast` the relative amplitude of their density wave. Uses the recorded fields, or snapshots if there
    are none or `cell` is given.
    """
    grid = grid_of(data, cell, "a band profile", with_momentum=True)
    axes = list("xyz"[: len(grid.shape)])
    if axis is None:
        axis = axes[abs(grid.last_frame()[1].reshape(-1, len(axes)).sum(axis=0)).argmax()]
    if axis not in axes:
        raise InputError(f"axis must be one of {', '.join(axes)}, not {axis!r}")
    along = axes.index(axis)
    across, cells = tuple(other for other in range(len(axes)) if other != along), grid.shape[along]
    if cells < _FEWEST_CELLS:
        raise InputError(f"a band profile needs {_FEWEST_CELLS} cells along {axis}, and there are {cells}")

    def measure(density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        return _aligned(
            density.mean(axis=across, dtype=float), momentum[..., along].mean(axis=across, dtype=float)
        )

    items = grid.each_frame(measure, {"offset": 2 * cells + 2})
    parts = {"density": slice(cells), "momentum": slice(cells, -2), "bands": -2, "contrast": -1}
    means = [averaged(items.isel(offset=part), name) for name, part in parts.items()]
    result = xr.merge([each.drop_vars("too_short") for each in means]).assign(
        too_short=averaged(items, "all")["too_short"]
    )
    offset = (np.arange(cells) - cells // 2) * grid.widths[along]
    return result.assign_coords(offset=offset).assign_attrs(axis=axis)


def _aligned(density: np.ndarray, momentum: np.ndarray) -> np.ndarray:
    if momentum.sum() < 0:
        density, momentum = density[::-1], -momentum[::-1]
    cells, waves = len(density), fft.rfft(density)
    # The crest of the strongest wave is steadier than the fullest cell, and invents no spike out of noise.
    order = 1 + int(abs(waves[1:]).argmax())
    crest = -np.angle(waves[order]) / (2 * np.pi) * cells / order
    crests = np.rint(crest + np.arange(order) * cells / order).astype(int) % cells
    shift = cells // 2 - crests[density[crests].argmax()]
    contrast = 2 * abs(waves[order]) / waves[0].real
    return np.concatenate([np.roll(density, shift), np.roll(momentum, shift), [_count(density), contrast]])


def _count(density: np.ndarray) -> int:
    """Rises from below the mean to a third of the way to the highest crest. Bands may be unevenly spaced."""
    excess = density - density.mean()
    is_crest = excess[(excess < 0) | (excess > excess.max() / 3)] > 0
    return int(np.count_nonzero(is_crest & ~np.roll(is_crest, 1)))
