"""Grids in plain NumPy and double precision."""

from itertools import product

import numpy as np


def corners(shape, box, periodic, position):
    """The cells around each position, with their weights."""
    along = position / box * shape - 0.5
    along = np.where(periodic, along, along.clip(0, np.array(shape) - 1))
    low = np.floor(along).astype(int)
    for corner in product((0, 1), repeat=len(shape)):
        cells = np.where(periodic, (low + corner) % shape, np.minimum(low + corner, np.array(shape) - 1))
        yield tuple(cells.T), np.where(corner, along - low, 1 - (along - low)).prod(axis=1)


def at(values, box, periodic, position):
    around = corners(values.shape[: len(box)], box, periodic, position)
    return sum((values[cells].T * weights).T for cells, weights in around)


def nearest(values, box, periodic, position):
    shape = np.array(values.shape[: len(box)])
    cells = np.floor(position / box * shape).astype(int)
    return values[tuple(np.where(periodic, cells % shape, cells.clip(0, shape - 1)).T)]


def _beside(values, axis, is_periodic):
    cells = np.arange(values.shape[axis])
    return [values.take(cells + step, axis, mode="wrap" if is_periodic else "clip") for step in (-1, 1)]


def gradient(values, box, periodic, position):
    slopes = []
    for axis, width in enumerate(np.divide(box, values.shape)):
        before, after = _beside(values, axis, periodic[axis])
        slopes.append((after - before) / (2 * width))
    return at(np.stack(slopes, axis=-1), box, periodic, position)


def added(values, box, periodic, position, amount):
    values, volume = values.copy(), np.prod(box) / values.size
    for cells, weights in corners(values.shape, box, periodic, position):
        np.add.at(values, cells, amount * weights / volume)
    return values


def advanced(values, box, periodic, diffusion, decay, time, parts):
    widths = np.divide(box, values.shape)
    for _ in range(parts):
        curvatures = (
            (sum(_beside(values, axis, periodic[axis])) - 2 * values) / width**2
            for axis, width in enumerate(widths)
        )
        values = values + diffusion * time / parts * sum(curvatures)
    return values * np.exp(-decay * time)
