"""Walls in pictures, and densities that allow for them."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from hpcflock.plots._frames import extent_of
from hpcflock.stats._disc import shares_inside
from hpcflock.stats._space import boundary_of, box_of, is_disc

_STYLE: dict[str, Any] = {"color": "#8c8c8c", "linewidth": 3, "zorder": 4}
# A sliver of a cell holds too few particles to have a density of its own.
_LEAST_SHARE = 0.1


def draw_walls(ax: Axes, data: xr.Dataset, shown: str = "xy") -> None:
    """Heavy lines on a picture whose limits are set. A flat one shows these axes of space."""
    box, words = box_of(data), boundary_of(data)
    if box is None:
        return
    if ax.name == "3d":
        for outline in _outlines(words):
            ax.plot(*(outline * box).T, color=_STYLE["color"], linewidth=1)
    elif is_disc(data) and len(shown) == 2:
        is_whole = np.allclose([ax.get_xlim(), ax.get_ylim()], [0, box[0]])
        circle = ax.add_patch(Circle(box[:2] / 2, box[0] / 2, fill=False, clip_on=not is_whole, **_STYLE))
        for image in ax.images:
            image.set_clip_path(circle)
    else:
        lines = zip(
            map("xyz".index, shown), (ax.axvline, ax.axhline), (ax.get_xlim(), ax.get_ylim()), strict=False
        )
        for axis, line, (low, high) in lines:
            for end in (0, box[axis]) if axis < len(box) and words[axis] != "periodic" else ():
                # A selection may leave a wall out.
                if low - 1e-6 * box[axis] <= end <= high + 1e-6 * box[axis]:
                    line(end, clip_on=False, **_STYLE)


def _outlines(words: np.ndarray) -> list[np.ndarray]:
    """In a unit cube: three great circles, or the edges of each face that is a wall."""
    if words[0] == "disc":
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = (1 + np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])) / 2
        return [np.roll(circle, axis, axis=1) for axis in range(3)]
    square = [(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]
    return [
        np.roll([(end, *corner) for corner in square], axis, axis=1)
        for axis, end in product(np.flatnonzero(words == "reflecting"), (0, 1))
    ]


def within_walls(density: xr.DataArray, fields: xr.Dataset) -> xr.DataArray:
    """A coarsened density of these fields, per volume of what its cells have within a disc."""
    box = box_of(fields)
    if box is None or not is_disc(fields):
        return density
    axes = list("xyz"[: len(box)])
    edges = [
        np.linspace(*extent_of(fields, name), density.sizes.get(name, 1) + 1)
        if name in fields.dims
        else np.array([0, box[0]])
        for name in axes
    ]
    shares = xr.DataArray(np.maximum(shares_inside(edges, box[0]), _LEAST_SHARE), dims=axes)
    return density / shares.squeeze([name for name in axes if name not in density.dims])
