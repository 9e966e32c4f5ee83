"""The smooth outline of a mask, as the zeros of a level that is interpolated between the pixels' centres."""

from itertools import combinations, product

import numpy as np

# A level rises by about 2 from one pixel to the next across the outline, and stays within these sizes.
LOWEST, HIGHEST = 0.05, 4.0
# A blur is a moving average over so many pixels, three times over.
_BLURS = (2, 3, 5, 9)
# How far a blurred outline may pass on the wrong side of a pixel's centre, as a level.
_SLACK = 0.25
_FINENESS = 2.0**20


def levels_of(blocked: np.ndarray, periodic: list[bool]) -> np.ndarray:
    """Positive at each free pixel, and negative at each blocked one.

    The outline follows the widest blur of the picture that still leaves the pixels nearby on their own sides.
    So a curve loses its steps, while corners and thin walls stay.
    """
    from scipy import ndimage

    modes = ["wrap" if wraps else "nearest" for wraps in periodic]
    sides = np.where(blocked, -1.0, 1.0)
    # How many of its neighbours differ from a pixel. The outline should pass half way to each.
    edges = np.zeros(blocked.shape, np.int8)
    for axis, step in product(range(blocked.ndim), (-1, 1)):
        edges += _shifted(blocked, {axis: step}, periodic) != blocked
    levels = sides
    for width in _BLURS:
        blur, weight = _blurred(sides, width, modes), np.maximum(_blurred(edges, width, modes), 1e-6)
        # The level half way between such pixels nearby, and its distance from theirs. Taken at 0 instead,
        # the outline would shrink a disc and drop a thin wall.
        middle = _blurred(edges * blur, width, modes) / weight
        rise = _blurred(edges * blur * sides, width, modes) / weight
        blur = (blur - middle) / np.maximum(rise, 1e-3)
        is_wrong = (edges > 0) & ((blur * sides < -_SLACK) | (rise < 1e-3))
        doubt = _blurred(ndimage.maximum_filter(is_wrong, 2 * (width // 2) + 1, mode=modes), width, modes)
        trust = (1 - 2 * doubt).clip(0)
        levels = levels + trust * (sides * (blur * sides).clip(-1, HIGHEST) - levels)
    return _sealed(sides * (levels * sides).clip(LOWEST, HIGHEST), blocked, periodic)


def _blurred(values: np.ndarray, width: int, modes: list[str]) -> np.ndarray:
    """It sums whole numbers, so that every machine rounds alike."""
    from scipy import ndimage

    weights = np.convolve(np.ones(width), np.ones(width))
    weights = np.convolve(weights, np.ones(width)) if width % 2 else weights
    values = values * _FINENESS
    for axis, mode in enumerate(modes):
        values = ndimage.correlate1d(np.rint(values), weights, axis, mode=mode) / weights.sum()
    return values / _FINENESS


def _sealed(levels: np.ndarray, blocked: np.ndarray, periodic: list[bool]) -> np.ndarray:
    """Close the way between free pixels that share no side, so that a slanted line of pixels is tight."""
    for count in range(2, blocked.ndim + 1):
        for axes, steps in product(combinations(range(blocked.ndim), count), product((-1, 1), repeat=count)):
            diagonal = dict(zip(axes, steps, strict=True))
            depth = -np.max([_shifted(levels, {axis: diagonal[axis]}, periodic) for axis in axes], axis=0)
            is_pinched = (depth > 0) & ~blocked & ~_shifted(blocked, diagonal, periodic)
            levels[is_pinched] = np.minimum(levels[is_pinched], 0.7 * depth[is_pinched])
    return levels


def _shifted(values: np.ndarray, steps: dict[int, int], periodic: list[bool]) -> np.ndarray:
    for axis, step in steps.items():
        values = values.take(
            np.arange(values.shape[axis]) + step, axis, mode="wrap" if periodic[axis] else "clip"
        )
    return values
