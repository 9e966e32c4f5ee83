"""Means over each particle's neighbours: their number, their distance, and how fast they part."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcflock.domain.collectives import exact_sum
from hpcflock.observables.base import Measured, OverAnInterval
from hpcflock.observables.measurement import Measurement
from hpcflock.observables.observer import Observer
from hpcflock.observables.probes import Probe, Probes
from hpcflock.rules import Particle
from hpcflock.rules.functions import maximum
from hpcflock.rules.vectors import where

if TYPE_CHECKING:
    from hpcflock.job import Job

# The lag in open space is that of a box at the density of Grégoire, Chaté and Tu.
_VOLUME_PER_PARTICLE = 16


class Neighbors(Observer):
    def contribution(self, me: Particle, other: Particle) -> Any:
        return 1

    def observe(self, me: Particle, total: Any) -> dict[str, Any]:
        return {"number": total}


class _Distances(Observer):
    def contribution(self, me: Particle, other: Particle) -> Any:
        return 1, other.distance


class _Separation(Observer):
    """Grégoire, Chaté and Tu's Eq. 6, on particles that are placed where they were a lag ago."""

    def contribution(self, me: Particle, other: Particle) -> Any:
        then, now = other.offset, other.offset + (other.moved - me.moved)
        # The floor keeps a pair that has all but met within the range of the sums.
        return 1, where(then.dot(then) > 0, 1 - then.dot(then) / maximum(now.dot(now), 1e-4), 0)


def _mean_over_pairs(probe: Probe) -> float:
    """Over the particles that have a neighbour besides themselves."""
    (_, neighbors, sums), comm = probe.totals(), probe.swarm.comm
    accompanied = comm.sum(np.array([np.count_nonzero(neighbors > 1)]))[0]
    total = float(exact_sum(comm, sums / np.maximum(neighbors - 1, 1)))
    return total / accompanied if accompanied else math.nan


class MeanNeighbors(Measured):
    name, description = "mean_neighbors", "mean number of neighbours, the particle itself included"
    uses_radius = True

    def probe(self, job: Job, probes: Probes) -> Probe | None:
        return None if job.search.count else probes.get(Neighbors())

    def measure(self, now: Measurement) -> float:
        if now.job.search.count:
            return now.job.search.count
        now.probes[self].load()
        return float(now.probes[self].results()["number"])


class AlignmentRange(Measured):
    name, description = "alignment_range", "mean distance to the neighbours"
    uses_radius = True

    def probe(self, job: Job, probes: Probes) -> Probe:
        return probes.get(_Distances())

    def measure(self, now: Measurement) -> float:
        now.probes[self].load()
        return _mean_over_pairs(now.probes[self]) * now.swarm.space.length


class RelativeDiffusion(OverAnInterval):
    name, description = "relative_diffusion", "how far neighbours have drifted apart over diffusion_lag"
    needs_radius = True
    key = "diffusion_lag"
    # The position at the start of the lag.
    state: ClassVar = {"tracked_anchor": "position"}

    def default_interval(self, job: Job) -> float:
        if job.space.box:
            return math.prod(side / job.space.length for side in job.space.box)
        return _VOLUME_PER_PARTICLE * job.system.particles

    def probe(self, job: Job, probes: Probes) -> Probe:
        return probes.get(_Separation(), state={"moved": "vector"}, position="tracked_anchor")

    def measure(self, now: Measurement) -> float:
        value = self._separation(now) if now.swarm.step else math.nan
        now.swarm.column("tracked_anchor")[:] = now.swarm.column("position")
        return value

    def _separation(self, now: Measurement) -> float:
        space = now.swarm.space
        moved = space.unwrapped(now.stored("position")) - space.unwrapped(now.stored("tracked_anchor"))
        # Without the flock's common drift, what is left fits single precision.
        moved = (moved - now.mean(moved)) * (space.unit / space.length)
        now.probes[self].load(moved=moved)
        return _mean_over_pairs(now.probes[self])
