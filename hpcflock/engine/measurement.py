"""The costly observables of one step. Each is a collective call, made in the same order on all ranks."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.engine.clusters import Clusters, find_clusters
from hpcflock.engine.gathering import gathered
from hpcflock.engine.probes import Distances, Probe, ProbeRule, Separation
from hpcflock.engine.records import column
from hpcflock.engine.swarm import Swarm
from hpcflock.job import Job
from hpcflock.kernels.contacts import label_clusters
from hpcflock.models.base import nominal_speed
from hpcflock.models.observables import NEED_CLUSTERS
from hpcflock.models.trackers import MET_WORDS, TAGGED
from hpcflock.models.varying import model_at
from hpcflock.parallel.sums import exact_sum
from hpcflock.rules.elements import FIXED_ONE
from hpcflock.rules.neighborhoods import Everyone, Local, Metric, Nearest, RandomOthers

_FixedInNumber = Everyone | Nearest | RandomOthers


def make_probes(job: Job, swarm: Swarm, notify: Notify) -> dict[str, Probe]:
    wanted, among = {*job.record.observables, *job.record.histograms}, job.model.neighborhood(swarm.particles)
    rules: dict[str, type[ProbeRule]] = {"alignment_range": Distances, "relative_diffusion": Separation}
    if not isinstance(among, _FixedInNumber):
        rules["mean_neighbors"] = ProbeRule
    probes = {
        name: Probe(rule(among=among), swarm.space, swarm, notify)
        for name, rule in rules.items()
        if name in wanted
    }
    if wanted & NEED_CLUSTERS:
        radius = job.record.cluster_radius or (among.radius if isinstance(among, Local) else 1.0)
        space = replace(swarm.space, length=radius)
        probes["clusters"] = Probe(ProbeRule(among=Metric(radius)), space, swarm, notify)
        probes["clusters"].swarm.parts.stage(label_clusters)
    return probes


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # Term by term, since NumPy's own products may add in another order for another number of rows.
    return sum((a[..., axis] * b[..., axis] for axis in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """In two dimensions, the z component alone."""
    pairs = [(0, 1)] if a.shape[-1] == 2 else [(1, 2), (2, 0), (0, 1)]
    return np.stack([a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in pairs], axis=-1)


class Measurement:
    def __init__(self, job: Job, swarm: Swarm, probes: dict[str, Probe]) -> None:
        self._model, self._swarm, self._probes = job.model, swarm, probes
        self._records, self._definitions = swarm.records(), job.definitions

    def stored(self, name: str) -> np.ndarray:
        return column(self._swarm.layout, self._records, name)

    @cached_property
    def speeds(self) -> np.ndarray:
        if self._swarm.motions:
            return self._swarm.motions(self._records)[1].astype(np.float64)
        if "speed" in self._model.state:
            return self.stored("speed").astype(np.float64)
        return np.full(len(self._records), nominal_speed(self._model), np.float64)

    @cached_property
    def clusters(self) -> Clusters:
        self._probes["clusters"].load(self._records)
        return find_clusters(self._probes["clusters"].swarm)

    @cached_property
    def angular_momenta(self) -> np.ndarray:
        return _cross(self._offsets, self._velocities - self._mean_velocity)

    def mean_neighbors(self) -> float:
        among = self._model.neighborhood(self._swarm.particles)
        if isinstance(among, _FixedInNumber):
            return self._swarm.particles if isinstance(among, Everyone) else among.k + 1
        self._probes["mean_neighbors"].load(self._records)
        return float(self._mean(self._probes["mean_neighbors"].run()[0]))

    def alignment_range(self) -> float:
        self._probes["alignment_range"].load(self._records)
        return self._mean_over_pairs("alignment_range") * self._swarm.space.length

    def relative_diffusion(self) -> float:
        space = self._swarm.space
        moved = space.unwrapped(self.stored("position")) - space.unwrapped(self.stored("tracked_anchor"))
        # Without the flock's common drift, what is left fits single precision.
        moved = (moved - self._mean(moved)) * (space.unit / space.length)
        self._probes["relative_diffusion"].load(self._records, "tracked_anchor", moved=moved)
        return self._mean_over_pairs("relative_diffusion")

    def angular_momentum(self) -> float:
        relative = self._velocities - self._mean_velocity
        sizes = np.sqrt(_dot(self._offsets, self._offsets) * _dot(relative, relative))
        mean = self._mean(self.angular_momenta / np.where(sizes > 0, sizes, np.inf)[:, None])
        return math.sqrt(_dot(mean, mean))

    def dispersion_parallel(self) -> float:
        return self._per_square_velocity(_dot(self._offsets, self._mean_velocity) ** 2)

    def dispersion_perpendicular(self) -> float:
        across = _cross(self._offsets, self._mean_velocity)
        return self._per_square_velocity(_dot(across, across))

    def curvature(self) -> float:
        if self._swarm.step == 0:
            return math.nan
        time_step = model_at(self._model, self._swarm.step - 1).scales().time_step
        return float(self._mean(self.stored("tracked_turning"))) / time_step

    def largest_cluster(self) -> float:
        return self.clusters.largest / self._swarm.particles

    def largest_cluster_polarization(self) -> float:
        return self.clusters.largest_polarization

    def encounters(self) -> float:
        words = np.stack([self.stored(word) for word in MET_WORDS])
        meetings = self._swarm.comm.sum(np.array([np.count_nonzero(np.unpackbits(words.view(np.uint8)))]))
        return meetings[0] / min(TAGGED, self._swarm.particles)

    def informed_fraction(self) -> float:
        return float(self._mean(self.stored("tracked_informed")))

    @cached_property
    def _velocities(self) -> np.ndarray:
        if self._swarm.motions:
            return self._swarm.motions(self._records)[0].astype(np.float64)
        return self.stored("heading") * (self.speeds / FIXED_ONE)[:, None]

    @cached_property
    def _mean_velocity(self) -> np.ndarray:
        return self._mean(self._velocities)

    @cached_property
    def _offsets(self) -> np.ndarray:
        space = self._swarm.space
        units = space.unwrapped(self.stored("position"))
        if space.box and self._definitions >= 2:
            units = gathered(self._swarm.comm, units, self.stored("id"), space.period)
        return (units - self._mean(units)) * space.unit

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return exact_sum(self._swarm.comm, values) / self._swarm.particles

    def _per_square_velocity(self, values: np.ndarray) -> float:
        mean, square = float(self._mean(values)), float(_dot(self._mean_velocity, self._mean_velocity))
        return mean / square if square else math.nan

    def _mean_over_pairs(self, probe: str) -> float:
        """Over the particles that have a neighbour besides themselves."""
        neighbors, means = self._probes[probe].run()
        accompanied = self._swarm.comm.sum(np.array([np.count_nonzero(neighbors > 1)]))[0]
        total = float(exact_sum(self._swarm.comm, means))
        return total / accompanied if accompanied else math.nan
