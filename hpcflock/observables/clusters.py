"""Clusters: particles linked by chains of contacts, merged across ranks and periodic borders."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.subdomain import Subdomain
from hpcflock.neighbors.cell_list import CellList, cell_of, is_within_radius, range_around
from hpcflock.observables.base import Measured
from hpcflock.observables.histograms import Histogram, counting_edges
from hpcflock.observables.measurement import Measurement
from hpcflock.observables.observer import Observer
from hpcflock.observables.probes import Probe, Probes
from hpcflock.particles.data import GHOST, ParticleData
from hpcflock.particles.records import column
from hpcflock.particles.sorting import WideKeys
from hpcflock.particles.space import check_box
from hpcflock.rules.elements import FIXED_ONE

if TYPE_CHECKING:
    from hpcflock.job import Job

# A cluster is a row: its size, its lowest id, then its summed heading in fixed point.
_SIZE, _LOWEST_ID, _HEADING = 0, 1, slice(2, None)
_NO_ID = np.iinfo(np.int64).max


class Clusters(NamedTuple):
    # Of the clusters that this rank answers for.
    sizes: np.ndarray
    largest: int
    largest_polarization: float


class Labels(Group):
    parents: Int32s  # for each entry of `order`


@kernel
def _root(parents: Writes[Int32s], entry: int) -> int:
    while parents[entry] != entry:
        parents[entry] = parents[parents[entry]]
        entry = parents[entry]
    return entry


@kernel
def label_clusters(
    geometry: Geometry,
    rows: ParticleData,
    cells: CellList,
    wide: WideKeys,
    labels: Writes[Labels],
) -> None:
    """Give each entry of `order` the first one that a chain of contacts links it to."""
    parents = labels.parents
    for entry in range(rows.ordered):
        row, root, parents[entry] = rows.order[entry], entry, entry
        cell = cell_of(geometry, rows, cells, row)
        for line in range(cells.lines):
            start, stop = range_around(rows, cells, wide, cell, line)
            for other in range(start, min(stop, entry)):
                if parents[other] != root and is_within_radius(geometry, rows, row, rows.order[other]):
                    other_root = _root(parents, other)
                    parents[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)
    for entry in range(rows.ordered):
        parents[entry] = _root(parents, entry)


def find_clusters(probe: Probe) -> Clusters:
    probe.load()
    swarm = probe.swarm
    comm, axes, domain = swarm.comm, slice(swarm.space.dimensions), swarm.workspace[Subdomain]
    records = swarm.sorted_with_ghosts()
    roots = swarm.workspace[Labels].parents = np.empty(len(records), np.int32)
    swarm.workspace.stage(label_clusters)()
    labels = (np.cumsum(roots == np.arange(len(roots))) - 1)[roots]

    position = column(swarm.layout, records, "position") & swarm.space.local_mask
    inner = ((position >= domain.inner_low[axes]) & (position < domain.inner_high[axes])).all(axis=1)
    marked = column(swarm.layout, records, "id")
    owned, ids = marked >= 0, (marked & ~GHOST).astype(np.int64)
    members = np.column_stack([np.ones_like(ids), ids, column(swarm.layout, records, "heading")])
    pieces = _merged(members[owned], labels[owned], labels.max(initial=-1) + 1)

    # Pieces that reach a border are the same cluster if they share a particle.
    at_border, border_labels = np.unique(labels[~inner], return_inverse=True)
    first_label = sum(comm.collect(len(at_border))[: comm.rank])
    links = comm.concatenate(np.column_stack([first_label + border_labels, ids[~inner]]))
    joined = _join(comm.concatenate(pieces[at_border]), links)
    own = np.concatenate([np.delete(pieces, at_border, axis=0), joined[comm.share(len(joined))]])

    largest = _largest(comm.concatenate(_largest(own)))[0]
    heading = largest[_HEADING] / (largest[_SIZE] * FIXED_ONE)
    return Clusters(own[:, _SIZE], int(largest[_SIZE]), min(float(np.sqrt((heading**2).sum())), 1.0))


def _merged(parts: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    merged = np.zeros((parts.shape[1], count), np.int64)
    merged[_LOWEST_ID] = _NO_ID
    for index, values in enumerate(parts.T):
        (np.minimum if index == _LOWEST_ID else np.add).at(merged[index], labels, values)
    return merged.T


def _join(pieces: np.ndarray, links: np.ndarray) -> np.ndarray:
    if not len(pieces):
        return pieces
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = links[np.argsort(links[:, 1])]
    same = np.flatnonzero(links[1:, 1] == links[:-1, 1])
    graph = coo_array((np.ones(len(same)), (links[same, 0], links[same + 1, 0])), shape=(len(pieces),) * 2)
    count, labels = connected_components(graph, directed=False)
    return _merged(pieces, labels, count)


def _largest(clusters: np.ndarray) -> np.ndarray:
    """One row, or none. Among equals the lowest id wins, whichever rank holds it."""
    equals = clusters[clusters[:, _SIZE] == clusters[:, _SIZE].max(initial=0)]
    return equals[np.argsort(equals[:, _LOWEST_ID])[:1]]


class _OfClusters(Measured):
    def check(self, job: Job) -> None:
        if job.record.cluster_radius is None:
            self.refuse_changing_radius(job, "give record.cluster_radius")
        else:
            check_box(job.system.box, job.record.cluster_radius, "record.cluster_radius")

    def probe(self, job: Job, probes: Probes) -> Probe:
        probe = probes.get(Observer(), job.record.cluster_radius or job.search.radius or 1.0)
        probe.swarm.workspace.stage(label_clusters)
        return probe

    def clusters(self, now: Measurement) -> Clusters:
        return now.once(find_clusters, now.probes[self])


class LargestCluster(_OfClusters):
    name, description = "largest_cluster", "share of the particles in the largest cluster"

    def measure(self, now: Measurement) -> float:
        return self.clusters(now).largest / now.swarm.particles


class LargestClusterPolarization(_OfClusters):
    name, description = "largest_cluster_polarization", "polarization of the largest cluster"

    def measure(self, now: Measurement) -> float:
        return self.clusters(now).largest_polarization


class ClusterSizes(_OfClusters, Histogram):
    name, description = "cluster_size", "clusters by size"
    dims = ("histogram_step", "cluster_size_bin")

    def edges(self, job: Job) -> list[np.ndarray]:
        return [counting_edges(job.system.particles)]

    def values(self, now: Measurement) -> list[np.ndarray]:
        return [self.clusters(now).sizes]
