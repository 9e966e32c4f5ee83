"""Fields with no more cells than a picture has pixels, made one chunk at a time."""

import math

import numpy as np
import xarray as xr


def coarsened(field: xr.DataArray, most: dict[str, int]) -> xr.DataArray:
    """Means over runs of cells, so that these dimensions have at most so many. The result is in memory."""
    widths = [math.ceil(size / most.get(str(dim), size)) for dim, size in field.sizes.items()]
    sums = np.zeros([math.ceil(size / width) for size, width in zip(field.shape, widths, strict=True)])
    data = field.chunk().data
    corners = [np.cumsum([0, *lengths]) for lengths in data.chunks]
    for index, task in np.ndenumerate(data.to_delayed()):
        block, place = task.compute(scheduler="synchronous"), []
        for axis, width in enumerate(widths):
            start, stop = corners[axis][index[axis] : index[axis] + 2]
            place.append(slice(start // width, math.ceil(stop / width)))
            if width > 1:
                cuts = np.maximum(np.arange(-(start % width), stop - start, width), 0)
                block = np.add.reduceat(block, cuts, axis=axis, dtype=float)
        sums[tuple(place)] += block
    means, coords = xr.DataArray(sums, dims=field.dims), {}
    for (dim, size), width in zip(field.sizes.items(), widths, strict=True):
        cuts = np.arange(0, size, width)
        counts = np.diff(cuts, append=size)
        means /= xr.DataArray(counts, dims=[dim])
        coords[dim] = np.add.reduceat(field[dim].values, cuts) / counts if width > 1 else field[dim].values
    return means.assign_coords(coords)
