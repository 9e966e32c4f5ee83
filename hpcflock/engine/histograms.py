"""Histograms of one step. The bins at the ends also take what lies beyond them."""

import numpy as np

from hpcflock.engine.measurement import Measurement
from hpcflock.job import Job
from hpcflock.models.observables import HISTOGRAMS
from hpcflock.parallel.communicator import Communicator

_EVEN_BINS = 50
_EXACT_COUNTS = 32
_BINS_PER_DOUBLING = 4


def _counting_edges(most: int) -> np.ndarray:
    """One bin for each small count, and ever wider ones beyond."""
    edges = list(range(1, min(most, _EXACT_COUNTS) + 2))
    while edges[-1] <= most:
        edges.append(round(edges[-1] * 2 ** (1 / _BINS_PER_DOUBLING)))
    return np.array(edges)


class Histograms:
    def __init__(self, job: Job, comm: Communicator) -> None:
        self._comm = comm
        self._dims = {name: HISTOGRAMS[name].dims[1:] for name in job.record.histograms}
        self._edges = {dim: _edges(job, dim) for dims in self._dims.values() for dim in dims}
        # Counts are labelled by the lowest in their bin, other bins by their middle.
        self.coordinates = {
            dim: edges[:-1] if edges.dtype.kind == "i" else (edges[:-1] + edges[1:]) / 2
            for dim, edges in self._edges.items()
        }

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dim]) for dim in self._dims[name])

    def count(self, name: str, measurement: Measurement) -> np.ndarray:
        bins = []
        for dim in self._dims[name]:
            bins.append(np.searchsorted(self._edges[dim][1:-1], _values(dim, measurement), side="right"))
        shape = self.shape(name)
        counts = np.bincount(np.ravel_multi_index(bins, shape), minlength=np.prod(shape))
        return self._comm.sum(counts).reshape(shape).astype(np.float64)


def _edges(job: Job, dim: str) -> np.ndarray:
    scales, system = job.model.scales(), job.system
    if dim in ("neighbors_bin", "cluster_size_bin"):
        return _counting_edges(system.particles)
    fastest = scales.top_speed or 1.0
    if dim == "speed_bin":
        return np.linspace(0, fastest, _EVEN_BINS + 1)
    compact = 2 * scales.spacing * system.particles ** (1 / system.dimensions)
    diameter = max(system.box) if system.box and job.initial.kind != "droplet" else compact
    return np.linspace(-1, 1, _EVEN_BINS + 1) * fastest * (scales.ring_diameter or diameter) / 2


def _values(dim: str, measurement: Measurement) -> np.ndarray:
    if dim == "speed_bin":
        return measurement.speeds
    if dim == "neighbors_bin":
        return measurement.stored("tracked_neighbors")
    return measurement.clusters.sizes if dim == "cluster_size_bin" else measurement.angular_momenta[:, -1]
