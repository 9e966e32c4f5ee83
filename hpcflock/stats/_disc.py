"""What an even gas looks like in a disc, or in three dimensions a ball."""

import numpy as np
from scipy import special

_SAMPLES = 200


def volume(box: np.ndarray) -> float:
    return float(box.prod() * np.pi / (2 * len(box)))


def overlap(distances: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The share of it that a copy covers, if shifted so far."""
    shift = distances / box[0]
    if len(box) == 2:
        return 2 / np.pi * (np.arccos(shift) - shift * np.sqrt(1 - shift**2))
    return 1 - 1.5 * shift + 0.5 * shift**3


def mean_wave(wavenumbers: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The mean of exp(ik·x) over it, with x measured from its centre."""
    return special.hyp0f1(len(box) / 2 + 1, -((wavenumbers * box[0] / 4) ** 2))


def shares_inside(edges: list[np.ndarray], diameter: float) -> np.ndarray:
    """Of each cell of a grid. It is exact along the last axis, and sampled along the others."""
    *across, last = (each / (diameter / 2) - 1 for each in edges)
    samples = [-(-_SAMPLES // (len(each) - 1)) for each in across]
    points = [
        (each[:-1, None] + np.diff(each)[:, None] * (np.arange(count) + 0.5) / count).ravel()
        for each, count in zip(across, samples, strict=True)
    ]
    half_chord = np.sqrt(np.maximum(1 - sum(each**2 for each in np.ix_(*points)), 0))[..., None]
    shares = np.diff(np.clip(last, -half_chord, half_chord)) / np.diff(last)
    split = [size for each, count in zip(across, samples, strict=True) for size in (len(each) - 1, count)]
    return shares.reshape(*split, -1).mean(axis=tuple(range(1, len(split), 2)))
