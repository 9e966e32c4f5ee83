"""The space of a dataset: open, or a box whose axes are periodic or end at walls."""

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from hpcflock.errors import InputError


def box_of(data: xr.Dataset) -> np.ndarray | None:
    """A side for each axis, or None in open space."""
    if data.attrs.get("box") is None:
        return None
    box = np.atleast_1d(np.asarray(data.attrs["box"], float))
    axes = data.sizes.get("axis") or max(len(box), sum(name in data.dims for name in "xyz"))
    if len(box) not in (1, axes) or not (np.isfinite(box) & (box > 0)).all():
        raise InputError(
            f"attrs['box'] = {box.tolist()} must be one positive side, or one for each of {axes} axes"
        )
    return np.resize(box, axes)


def periods_of(data: xr.Dataset) -> np.ndarray | None:
    """The box with 0 for an axis that has walls, or None if no axis is periodic."""
    box = box_of(data)
    if box is None:
        return None
    periods = box * (np.atleast_1d(data.attrs.get("boundary", "periodic")) == "periodic")
    return periods if periods.any() else None


def require_box(data: xr.Dataset, purpose: str) -> np.ndarray:
    box = box_of(data)
    if box is None:
        raise InputError(
            f"{purpose} needs the volume of a box, and these particles are in open space; "
            "if tracks fill one, give it to open_trajectory as box"
        )
    if "disc" in np.atleast_1d(data.attrs.get("boundary", "")):
        raise InputError(f"{purpose} needs a rectangular box, and these particles are in a disc")
    return box


def walled_axes(data: xr.Dataset) -> np.ndarray:
    """A mask of the axes of a box that are not periodic."""
    periods = periods_of(data)
    return np.ones_like(box_of(data), bool) if periods is None else periods == 0


def nearest_image(offsets: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    return offsets if periods is None else offsets - periods * np.rint(offsets / _or_endless(periods))


def wrapped(position: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    if periods is None:
        return position
    inside = position - periods * np.floor(position / _or_endless(periods))
    # Rounding can leave a position on the far side itself, or just below 0.
    return np.where((periods > 0) & ((inside >= periods) | (inside < 0)), 0, inside)


def tree_of(position: np.ndarray, periods: np.ndarray | None) -> cKDTree:
    return cKDTree(wrapped(position, periods), boxsize=periods, balanced_tree=False)


def _or_endless(periods: np.ndarray) -> np.ndarray:
    return np.where(periods > 0, periods, np.inf)
