"""How the number of particles in a window varies."""

import numpy as np
import xarray as xr
from scipy import ndimage

from hpcflock.errors import InputError
from hpcflock.stats._frames import averaged, without_padding
from hpcflock.stats._grids import grid_of
from hpcflock.stats._space import walled_axes

_WINDOWS = 12


def number_fluctuations(data: xr.Dataset, *, cell: float | None = None) -> xr.Dataset:
    """How the number of particles in a window varies, for windows up to a quarter of the box.

    Parameters
    ----------
    data : xarray.Dataset
        A run, a state or tracks in a box. Its fields are used if it has any.
    cell : float, optional
        Put the snapshots on cells of this width instead.

    Returns
    -------
    xarray.Dataset
        `variance` and its `_error` on the mean `number`, with the `window`'s side as a coordinate; and
        `too_short`.

    Examples
    --------
    >>> position = np.random.default_rng(1).uniform(0, 40, (10, 4000, 2))
    >>> gas = xr.Dataset({"position": (("frame", "particle", "axis"), position)}, attrs={"box": 40})
    >>> counted = hpcflock.stats.number_fluctuations(gas, cell=1)
    >>> round((counted.variance / counted.number)[0].item(), 1)  # an ideal gas
    1.0
    """
    data = without_padding(data)
    grid = grid_of(data, cell, "counting number fluctuations")
    widest = min(grid.shape) // 4
    if widest < 1:
        raise InputError(
            f"number fluctuations need four cells along each side, and the box has {grid.shape}: lower cell"
        )
    windows = np.unique(np.geomspace(1, widest, _WINDOWS).round().astype(int))
    volumes = grid.widths.prod() * windows ** len(grid.shape)
    walled = walled_axes(data)

    def measure(density: np.ndarray) -> np.ndarray:
        # Between walls the placements cover the middle more often, so their own mean is not the box's.
        excess = density - density.mean(dtype=float)
        return volumes**2 * [(_placements(excess, window, walled) ** 2).mean() for window in windows]

    return averaged(grid.each_frame(measure, {"number": len(windows)}), "variance").assign_coords(
        number=volumes * grid.particles / grid.box.prod(), window=("number", volumes ** (1 / len(grid.shape)))
    )


def _placements(density: np.ndarray, window: int, walled: np.ndarray) -> np.ndarray:
    """The mean density in every placement of the window: across periodic sides too, but not through walls."""
    within = (
        slice(window // 2, cells - (window - 1) // 2) if has_walls else slice(None)
        for cells, has_walls in zip(density.shape, walled, strict=True)
    )
    return ndimage.uniform_filter(density, window, float, mode="wrap")[tuple(within)]
