"""The space of a dataset: open, or a box whose axes are periodic or end at walls."""

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from hpcflock.errors import InputError

_FOR_AN_AXIS = {"periodic", "reflecting"}
# Each takes 16 bytes.
_MOST_PAIRS = 500_000_000
_SCOUTS = 200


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


def boundary_of(data: xr.Dataset) -> np.ndarray:
    """A word for each axis of the box, and none in open space."""
    box, given = box_of(data), data.attrs.get("boundary", "periodic")
    if box is None:
        return np.array([], str)
    words = np.atleast_1d(given).tolist()
    is_round = words == ["disc"] and len(box) > 1 and not np.ptp(box)
    if not (is_round or words == ["open"] or (set(words) <= _FOR_AN_AXIS and len(words) in (1, len(box)))):
        raise InputError(
            f'attrs[\'boundary\'] = {given!r} must be "periodic" or "reflecting", once or for each of '
            f'{len(box)} axes, or "disc" in a box with equal sides'
        )
    return np.resize(words, len(box))


def is_disc(data: xr.Dataset) -> bool:
    return "disc" in boundary_of(data).tolist()


def periods_of(data: xr.Dataset) -> np.ndarray | None:
    """The box with 0 for an axis that has walls, or None if no axis is periodic."""
    box = box_of(data)
    if box is None:
        return None
    periods = box * (boundary_of(data) == "periodic")
    return periods if periods.any() else None


def require_box(data: xr.Dataset, purpose: str, allows_disc: bool = False) -> np.ndarray:
    box = box_of(data)
    if box is None:
        raise InputError(
            f"{purpose} needs the volume of a box, and these particles are in open space; "
            "if tracks fill one, give it to open_trajectory as box"
        )
    if is_disc(data) and not allows_disc:
        raise InputError(f"{purpose} needs a rectangular box, and these particles are in a disc")
    return box


def walled_axes(data: xr.Dataset) -> np.ndarray:
    """A mask of the axes of a box that are not periodic."""
    return boundary_of(data) != "periodic"


def minimum_image(offsets: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    return offsets if periods is None else offsets - periods * np.rint(offsets / _or_endless(periods))


def wrapped(position: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    if periods is None:
        return position
    inside = position - periods * np.floor(position / _or_endless(periods))
    # Rounding can leave a position on the far side itself, or just below 0.
    return np.where((periods > 0) & ((inside >= periods) | (inside < 0)), 0, inside)


def kd_tree(position: np.ndarray, periods: np.ndarray | None) -> cKDTree:
    return cKDTree(wrapped(position, periods), boxsize=periods, balanced_tree=False)


def estimated_pairs(tree: cKDTree, reach: float, rng: np.random.Generator) -> float:
    """How many pairs lie within reach, judged by the neighbours of a few particles."""
    scouts = tree.data[rng.choice(np.arange(tree.n), _SCOUTS)]
    return tree.n * (tree.query_ball_point(scouts, reach, return_length=True).mean() - 1) / 2


def pairs_within(position: np.ndarray, periods: np.ndarray | None, reach: float, remedy: str) -> np.ndarray:
    """A row of two indices for each pair. `remedy` names the argument to lower if they are too many."""
    tree = kd_tree(position, periods)
    if tree.n**2 > 2 * _MOST_PAIRS and estimated_pairs(tree, reach, np.random.default_rng(0)) > _MOST_PAIRS:
        raise InputError(f"a frame has more than {_MOST_PAIRS:,} pairs within {reach:g}; lower {remedy}")
    return tree.query_pairs(reach, output_type="ndarray")


def _or_endless(periods: np.ndarray) -> np.ndarray:
    return np.where(periods > 0, periods, np.inf)
