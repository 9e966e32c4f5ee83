"""Walls and obstacles in pictures, and densities that allow for them.

Any shape follows from `Boundary.contains`.
"""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy import ndimage

from hpcflock.boundaries import Boundary
from hpcflock.plots._frames import extent_of
from hpcflock.stats._space import boundary_of, box_of, walled_axes

_STYLE: dict[str, Any] = {"color": "#8c8c8c", "linewidth": 3, "zorder": 4}
# A sliver of a cell holds too few particles to have a density of its own.
_LEAST_SHARE = 0.1
_OUTLINE_CELLS = 600
_OBSTACLE_PIXELS, _OBSTACLE_DOTS = 1000, 48
_SAMPLES, _LEAST_SAMPLES_PER_CELL = 2_000_000, 16


def draw_walls(ax: Axes, data: xr.Dataset, shown: str = "xy") -> None:
    """Heavy lines on a picture whose limits are set. A flat one shows these axes of space."""
    box, boundary, walled = box_of(data), boundary_of(data), walled_axes(data)
    if box is None:
        return
    if boundary.obstacles:
        (_dot_obstacles if ax.name == "3d" else _fill_obstacles)(ax, boundary, tuple(box), shown[: len(box)])
        boundary = boundary.without_obstacles
    if ax.name == "3d":
        if boundary.fills_box:
            square = [(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]
            faces = product(np.flatnonzero(walled), (0, 1))
            lines = [
                np.roll([(end, *corner) for corner in square], axis, axis=1) * box for axis, end in faces
            ]
        else:
            lines = [
                line for plane in ((0, 1), (0, 2), (1, 2)) for line in _section(boundary, tuple(box), plane)
            ]
        for line in lines:
            ax.plot(*line.T, color=_STYLE["color"], linewidth=1)
    elif not boundary.fills_box and len(shown) == 2 <= len(box):
        is_whole = np.allclose([ax.get_xlim(), ax.get_ylim()], [[0, side] for side in box[:2]])
        loops = (Path(line[:, :2], closed=True) for line in _section(boundary, tuple(box), (0, 1)))
        outline = PathPatch(Path.make_compound_path(*loops), fill=False, clip_on=not is_whole, **_STYLE)
        ax.add_patch(outline)
        for image in ax.images:
            image.set_clip_path(outline)
    else:
        rules = zip(
            map("xyz".index, shown), (ax.axvline, ax.axhline), (ax.get_xlim(), ax.get_ylim()), strict=False
        )
        for axis, rule, (low, high) in rules:
            for end in (0, box[axis]) if axis < len(box) and walled[axis] else ():
                # A selection may leave a wall out.
                if low - 1e-6 * box[axis] <= end <= high + 1e-6 * box[axis]:
                    rule(end, clip_on=False, **_STYLE)


def _fill_obstacles(ax: Axes, boundary: Boundary, box: tuple[float, ...], shown: str) -> None:
    """Where axes of space are left out, they are shadows behind all else."""
    limits = dict(zip(map("xyz".index, shown), (ax.get_xlim(), ax.get_ylim()), strict=False))
    extents = tuple(limits.get(axis, (0, side)) for axis, side in enumerate(box))
    is_whole = len(shown) == len(box)
    longest = max(high - low for low, high in limits.values())
    shape = tuple(
        max(round(_OBSTACLE_PIXELS * (high - low) / longest / (1 if is_whole else 4)), 8)
        if axis in limits
        else _OBSTACLE_DOTS
        for axis, (low, high) in enumerate(extents)
    )
    blocked = _blocked(boundary, box, extents, shape).mean(axis=tuple({*range(len(box))} - {*limits}))
    pixels = np.empty((*np.atleast_2d(blocked.T).shape, 4), np.float32)
    pixels[..., :3], pixels[..., 3] = to_rgb(_STYLE["color"]), blocked.T
    # Not through imshow, which would change the limits and the aspect.
    image = AxesImage(ax, origin="lower", zorder=0.5 if is_whole else -1, label="obstacles")
    image.set(data=pixels, extent=(*ax.get_xlim(), *ax.get_ylim()))
    if len(shown) == 1:
        limits_of_y = ax.get_ylim()
        image.set(extent=(*ax.get_xlim(), 0, 1), transform=ax.get_xaxis_transform())
        image.sticky_edges.y.clear()
        ax.set_ylim(limits_of_y)
    ax.add_image(image).set_clip_path(ax.patch)


def _dot_obstacles(ax: Axes, boundary: Boundary, box: tuple[float, ...], shown: str) -> None:
    """Their surfaces, through which the particles show."""
    shape = tuple(max(round(_OBSTACLE_DOTS * side / max(box)), 8) for side in box)
    blocked = _blocked(boundary, box, tuple((0, side) for side in box), shape)
    cells = np.argwhere(blocked & ~ndimage.binary_erosion(blocked, border_value=1))
    dots = {"s": 14, "color": _STYLE["color"], "alpha": 0.25, "linewidths": 0, "rasterized": True}
    ax.scatter(*((cells + 0.5) / shape * box).T, label="obstacles", **dots)


@lru_cache(2)
def _blocked(
    boundary: Boundary,
    box: tuple[float, ...],
    extents: tuple[tuple[float, float], ...],
    shape: tuple[int, ...],
) -> np.ndarray:
    """Whether the middle of each cell of a grid lies in an obstacle."""
    (low, high), cells = np.transpose(extents), np.indices(shape).reshape(len(shape), -1).T
    pieces = (low + (piece + 0.5) * (high - low) / shape for piece in np.array_split(cells, 16))
    found = [
        boundary.without_obstacles.contains(each, box) & ~boundary.contains(each, box) for each in pieces
    ]
    return np.concatenate(found).reshape(shape)


@lru_cache(8)
def _section(boundary: Boundary, box: tuple[float, ...], plane: tuple[int, int]) -> list[np.ndarray]:
    """The closed lines in which the wall cuts this plane through the middle of the box."""
    shares = (np.arange(-8, _OUTLINE_CELLS + 8) + 0.5) / _OUTLINE_CELLS

    def placed(points: np.ndarray) -> np.ndarray:
        whole = np.full((len(points), len(box)), 0.5)
        whole[:, plane] = points
        return whole * box

    grid = np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
    inside = boundary.contains(placed(grid), box) & (abs(grid - 0.5) < 0.5).all(axis=1)
    smooth = ndimage.gaussian_filter(inside.reshape(len(shares), -1).astype(float), 2)
    return [placed(np.asarray(line)) for line in contour_generator(shares, shares, smooth).lines(0.5)]


def within_walls(density: xr.DataArray, fields: xr.Dataset) -> xr.DataArray:
    """A coarsened density of these fields, per volume of the free space in its cells."""
    box, boundary = box_of(fields), boundary_of(fields)
    if box is None or boundary.fills_box:
        return density
    sides = dict(zip("xyz", box, strict=False))
    extents = tuple(
        extent_of(fields, name) if name in fields.dims else (0, side) for name, side in sides.items()
    )
    shares = _shares_inside(
        boundary, tuple(box), extents, tuple(density.sizes.get(name, 1) for name in sides)
    )
    volumes = xr.DataArray(np.maximum(shares, _LEAST_SHARE), dims=list(sides))
    return density / volumes.squeeze([name for name in sides if name not in density.dims])


@lru_cache(2)
def _shares_inside(
    boundary: Boundary,
    box: tuple[float, ...],
    extents: tuple[tuple[float, float], ...],
    shape: tuple[int, ...],
) -> np.ndarray:
    """Of each cell of a grid, from the same evenly scattered points within all of them."""
    from scipy.stats.qmc import Halton

    (low, high), cells = np.transpose(extents), np.indices(shape).reshape(len(shape), -1).T
    offsets = Halton(len(shape), scramble=False).random(max(_LEAST_SAMPLES_PER_CELL, _SAMPLES // len(cells)))
    inside = np.zeros(len(cells))
    for batch in np.array_split(offsets, _LEAST_SAMPLES_PER_CELL):
        points = low + (cells + batch[:, None]) * (high - low) / shape
        inside += boundary.contains(points.reshape(-1, len(shape)), box).reshape(len(batch), -1).sum(axis=0)
    return inside.reshape(shape) / len(offsets)
