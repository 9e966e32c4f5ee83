"""Voronoi neighbours at any distance, as (N, N) tables of truth values: by scipy, and in exact integers."""

import math
from itertools import product

import numpy as np
from scipy.spatial import Delaunay


def with_images(position, box):
    """The particles themselves come first."""
    if box is None:
        return position
    return np.concatenate(
        [position + np.multiply(laps, box) for laps in product((0, 1, -1), repeat=len(box))]
    )


def delaunay(position, box):
    """For points with no ties."""
    count = len(position)
    starts, others = Delaunay(with_images(position, box)).vertex_neighbor_vertices
    table = np.eye(count, dtype=bool)
    table[np.repeat(np.arange(count), np.diff(starts[: count + 1])), others[: starts[count]] % count] = True
    return table


def exact(units, period, radius=None):
    """For whole numbers, however they lie. With a radius: within it, judged among those within two."""
    table = np.zeros((len(units),) * 2, bool)
    for particle, here in enumerate(units):
        offsets = np.pad(with_images(units, period) - here, [(0, 0), (0, 3 - len(here))]).tolist()
        seen = [p for p in offsets if not radius or _dot(p, p) <= 4 * radius**2]
        rough = np.array(seen, float)
        for image, p in enumerate(offsets):
            if not table[particle, image % len(units)] and (not radius or _dot(p, p) <= radius**2):
                # Those in between come first, since they end most searches.
                others = (seen[k] for k in np.argsort((rough * (rough - p)).sum(axis=1)))
                table[particle, image % len(units)] = not any(p) or _has_face(p, others)
    return table


def _has_face(p, others):
    """Whether the others leave an area of the bisector, starting from a huge square in it."""
    u = _cross(p, (0, 0, 1) if p[0] or p[1] else (1, 0, 0))
    v, huge = _cross(p, u), 10**100
    # Two numerators and their denominator.
    polygon = [(huge, huge, 1), (-huge, huge, 1), (-huge, -huge, 1), (huge, -huge, 1)]
    for q in others:
        along_u, along_v, bound = _dot(q, u), _dot(q, v), _dot(q, q) - _dot(q, p)
        excess = [s * along_u + t * along_v - w * bound for s, t, w in polygon]
        if max(excess) <= 0:
            continue
        if min(excess) >= 0:
            return False
        clipped = []
        for k, (corner, over) in enumerate(zip(polygon, excess, strict=True)):
            if over * excess[k - 1] < 0:
                ends = zip(corner, polygon[k - 1], strict=True)
                crossing = [a * abs(excess[k - 1]) + b * abs(over) for a, b in ends]
                common = math.gcd(*crossing)
                clipped.append([part // common for part in crossing])
            if over <= 0:
                clipped.append(corner)
        polygon = clipped
    return True


def _dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a, b):
    return [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]
