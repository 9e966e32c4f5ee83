"""Who is whose neighbour, by brute force and by scipy. Each gives an (N, N) table of truth values."""

from itertools import product

import numpy as np
from scipy.spatial import Delaunay, cKDTree


def nearest_image(offsets, box):
    return offsets if box is None else offsets - np.rint(offsets / box) * box


def offsets(position, box):
    """[i, j] points from i to j."""
    return nearest_image(position[None] - position[:, None], box)


def distances(position, box):
    return np.linalg.norm(offsets(position, box), axis=-1)


def metric(position, box, radius):
    return distances(position, box) <= radius


def nearest(position, box, k):
    found = cKDTree(position, boxsize=box).query(position, k + 1)[1].reshape(len(position), -1)
    table = np.zeros((len(position),) * 2, bool)
    np.put_along_axis(table, found, True, axis=1)
    return table


def voronoi(position, box, radius):
    """Delaunay pairs within the radius."""
    count = len(position)
    shifts = [(0, 0)] if box is None else [np.multiply(shift, box) for shift in product((0, 1, -1), repeat=2)]
    points = np.concatenate([position + shift for shift in shifts])
    starts, others = Delaunay(points).vertex_neighbor_vertices
    table = np.eye(count, dtype=bool)
    for particle in range(count):
        adjacent = others[starts[particle] : starts[particle + 1]]
        near = np.linalg.norm(points[adjacent] - position[particle], axis=1) <= radius
        table[particle, adjacent[near] % count] = True
    return table


def local_voronoi(position, box, radius):
    """The same, judged for each particle among those within two radii."""
    table = np.eye(len(position), dtype=bool)
    triangle = [[1, 0.1], [-0.5, 0.9], [-0.6, -0.8]]
    corners = triangle if position.shape[1] == 2 else [*([x, y, -0.4] for x, y in triangle), [0, 0.1, 1]]
    far_frame = 1e3 * radius * np.array(corners)
    for particle, offset in enumerate(offsets(position, box)):
        distance = np.linalg.norm(offset, axis=1)
        seen = np.flatnonzero((distance <= 2 * radius) & (distance > 0))
        starts, others = Delaunay(
            np.vstack([offset[particle], offset[seen], far_frame])
        ).vertex_neighbor_vertices
        adjacent = others[: starts[1]] - 1
        adjacent = seen[adjacent[adjacent < len(seen)]]
        table[particle, adjacent[distance[adjacent] <= radius]] = True
    return table
