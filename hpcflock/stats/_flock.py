"""Who belongs to a flock, and to which part of it."""

import numpy as np
from scipy import sparse

from hpcflock.stats._space import minimum_image, pairs_within

SECTORS = ["all", "core", "head", "tail", "sides"]
_HALF_OPENING = np.pi / 8


def members(position: np.ndarray, periods: np.ndarray | None, cluster_radius: float | None) -> np.ndarray:
    """A mask of the largest cluster, or of everyone who is seen if there is no radius."""
    mask = np.isfinite(position).all(axis=1)
    if cluster_radius is not None and mask.any():
        pairs = pairs_within(position[mask], periods, cluster_radius, "cluster_radius")
        links = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(mask.sum(),) * 2)
        _, labels = sparse.csgraph.connected_components(links, directed=False)
        mask[np.flatnonzero(mask)] = labels == np.bincount(labels).argmax()
    return mask


def from_center(position: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    if periods is not None:
        # The circular mean lies inside a flock that straddles a side; the plain mean does not.
        waves = np.exp(2j * np.pi * position / np.where(periods > 0, periods, 1))
        position = minimum_image(position - np.angle(waves.mean(axis=0)) * periods / (2 * np.pi), periods)
    return position - position.mean(axis=0)


def sectors(position: np.ndarray, velocity: np.ndarray, periods: np.ndarray | None) -> np.ndarray:
    """A mask for each of SECTORS, after Fig. 4 of Grégoire, Chaté and Tu."""
    offsets = from_center(position, periods)
    distances = np.linalg.norm(offsets, axis=1)
    radius = np.sqrt((distances**2).mean())
    motion = np.nansum(velocity, axis=0, dtype=float)
    outer = (distances > radius) & motion.any()
    ahead = offsets @ motion / (np.linalg.norm(motion) or 1)
    return np.array(
        [
            np.ones(len(position), bool),
            distances < radius / 4,
            outer & (ahead > distances * np.cos(_HALF_OPENING)),
            outer & (-ahead > distances * np.cos(_HALF_OPENING)),
            outer & (abs(ahead) < distances * np.sin(_HALF_OPENING)),
        ]
    )
