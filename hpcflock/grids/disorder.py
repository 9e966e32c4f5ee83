"""Frozen random numbers, which depend on a seed and the number of cells alone."""

import math

import numpy as np


def random_values(kind: str, seed: int, cells: tuple[int, ...], rows: slice) -> np.ndarray:
    """Some rows along x. NumPy promises the raw bits of a generator for all time, but no distribution."""
    shape = (rows.stop - rows.start, *cells[1:], *[len(cells)] * (kind == "direction"))
    bits = np.random.PCG64(seed).advance(rows.start * math.prod(shape[1:])).random_raw(shape)
    if kind == "uniform":
        return (bits >> np.uint64(40)).astype(np.float32) / np.float32(1 << 24)

    from scipy.special import ndtri

    normal = ndtri(((bits >> np.uint64(12)) + 0.5) / (1 << 52))
    if kind == "direction":
        normal /= np.sqrt((normal * normal).sum(axis=-1, keepdims=True))
    return normal.astype(np.float32)
