"""Histograms of one step. The bins at the ends also take what lies beyond them."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.observables.base import Measured
from hpcflock.observables.measurement import Measurement

if TYPE_CHECKING:
    from hpcflock.job import Job

EVEN_BINS = 50
_EXACT_COUNTS = 32
_BINS_PER_DOUBLING = 4


class Histogram(Measured):
    @property
    def variable(self) -> str:
        return f"{self.name}_histogram"

    @abstractmethod
    def edges(self, job: Job) -> list[np.ndarray]:
        """Of the bins, for each dimension after the time."""

    @abstractmethod
    def values(self, now: Measurement) -> list[np.ndarray]:
        """What this rank counts, for each of them."""

    def every(self, job: Job) -> int:
        return job.record.histograms_every

    def interval(self, job: Job) -> int:
        return self.every(job)

    def coordinates(self, job: Job) -> dict[str, np.ndarray]:
        # Counts are labelled by the lowest in their bin, other bins by their middle.
        return {
            dim: edges[:-1] if edges.dtype.kind == "i" else (edges[:-1] + edges[1:]) / 2
            for dim, edges in zip(self.dims[1:], self.edges(job), strict=True)
        }

    def measure(self, now: Measurement) -> float | np.ndarray:
        axes = self.edges(now.job)
        shape = [len(edges) - 1 for edges in axes]
        bins = [
            np.searchsorted(edges[1:-1], values, side="right")
            for edges, values in zip(axes, self.values(now), strict=True)
        ]
        counts = np.bincount(np.ravel_multi_index(bins, shape), minlength=math.prod(shape))
        return now.swarm.comm.sum(counts).reshape(shape)


def counting_edges(most: int) -> np.ndarray:
    """One bin for each small count, and ever wider ones beyond."""
    edges = list(range(1, min(most, _EXACT_COUNTS) + 2))
    while edges[-1] <= most:
        edges.append(round(edges[-1] * 2 ** (1 / _BINS_PER_DOUBLING)))
    return np.array(edges)
