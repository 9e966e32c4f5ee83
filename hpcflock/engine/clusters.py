"""Clusters: particles linked by chains of contacts, merged across ranks and periodic borders."""

from typing import NamedTuple

import numpy as np

from hpcflock.engine.records import column
from hpcflock.engine.swarm import Swarm
from hpcflock.kernels.contacts import Labels, label_clusters
from hpcflock.kernels.state import GHOST, Domain
from hpcflock.rules.elements import FIXED_ONE

# A cluster is a row: its size, its lowest id, then its summed heading in fixed point.
_SIZE, _LOWEST_ID, _HEADING = 0, 1, slice(2, None)
_NO_ID = np.iinfo(np.int64).max


class Clusters(NamedTuple):
    # Of the clusters that this rank answers for.
    sizes: np.ndarray
    largest: int
    largest_polarization: float


def find_clusters(swarm: Swarm) -> Clusters:
    comm, axes, domain = swarm.comm, slice(swarm.space.dimensions), swarm.parts[Domain]
    records = swarm.sorted_with_ghosts()
    roots = swarm.parts[Labels].parents = np.empty(len(records), np.int32)
    swarm.parts.stage(label_clusters)()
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
