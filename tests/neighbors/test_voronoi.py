"""Voronoi neighbours with no radius, and with one in three dimensions."""

import copy
import pickle
from itertools import product

import numpy as np
import pytest

from hpcflock.errors import SimulationError
from hpcflock.fixed_point import RADIUS
from hpcflock.rules import Voronoi
from tests.neighbors.test_searches import Labels, assert_neighbors_are
from tests.reference import neighbors, voronoi
from tests.support.swarms import after_one_step

pytestmark = pytest.mark.parametrize("dimensions", [2, 3])
in_any_space = pytest.mark.parametrize("periodic", [True, False])


def on_the_grid(position):
    return np.floor(position * RADIUS) / RADIUS


def lattice(side, dimensions):
    return np.array(list(product(range(side), repeat=dimensions)))


def assert_exact(units, period, radius=None):
    table = voronoi.exact(units, period, radius and radius * RADIUS)
    assert radius or np.array_equal(table, table.T)
    box = None if period is None else tuple(np.divide(period, RADIUS))
    assert_neighbors_are(table, Voronoi(radius), units / RADIUS, box)


@in_any_space
@pytest.mark.parametrize("kind", ["uniform", "clumps", "void", "narrow"])
def test_neighbors_are_those_of_scipy(dimensions, periodic, kind):
    generator, count = np.random.default_rng(dimensions), {2: 3000, 3: 600}[dimensions]
    box = np.array([700, 1.5, 2] if kind == "narrow" else [40, 50, 30])[:dimensions]
    position = generator.random((count, dimensions)) * box
    if kind == "clumps":
        spreads = 10 ** generator.uniform(-1, 0.5, (12, 1, 1))
        position = position[:12, None] + spreads * generator.normal(size=(12, count // 12, dimensions))
    elif kind == "void":
        position = position[np.linalg.norm(position - box / 2, axis=1) > 19]
    position, box = on_the_grid(position.reshape(-1, dimensions) % box), tuple(box) if periodic else None
    assert_neighbors_are(voronoi.delaunay(position, box), Voronoi(), position, box)


@in_any_space
@pytest.mark.parametrize("spacing", [1 / RADIUS, 1, 1000.125])
def test_cells_of_a_lattice_that_meet_in_a_corner_or_an_edge_are_not_adjacent(dimensions, periodic, spacing):
    position, box = lattice(7, dimensions) * spacing, (7 * spacing,) * dimensions if periodic else None
    assert_neighbors_are(neighbors.metric(position, box, 1.1 * spacing), Voronoi(), position, box)


@in_any_space
@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_few_particles_count_once_each(dimensions, periodic, count):
    period = np.array([RADIUS // 50, 3 * RADIUS, RADIUS])[:dimensions]
    units = np.random.default_rng(count).integers(0, period, (count, dimensions))
    assert_exact(units, period if periodic else None)


@in_any_space
@pytest.mark.parametrize("spacing", [5, RADIUS + 1, 100_003 * RADIUS + 1])
def test_ties_near_ties_and_shared_places(dimensions, periodic, spacing):
    generator, side, count = np.random.default_rng(spacing), *{2: (5, 24), 3: (3, 8)}[dimensions]
    for nudged in (0, 0.3):
        units = spacing * generator.integers(0, side, (count, dimensions))
        units += generator.random(units.shape) < nudged
        units[-2:] = units[0]
        assert_exact(units, np.full(dimensions, side * spacing) if periodic else None)


@in_any_space
def test_points_on_a_line_a_plane_or_a_circle(dimensions, periodic):
    generator, scale = np.random.default_rng(0), RADIUS // 7
    line = generator.integers(0, 20, (8, 1)) * [1, 2, 3]
    plane = generator.integers(0, 10, (9, 2)) @ [[1, 0, 2], [0, 1, 3]]
    circle = np.array([(x, y, 0) for x, y in product(range(-5, 6), repeat=2) if x * x + y * y == 25]) + 5
    for points in (line, line * [1, 0, 0], plane, circle, np.vstack([circle, [5, 5, 5]])):
        assert_exact(scale * points[:, :dimensions], np.full(dimensions, 64 * scale) if periodic else None)


def test_a_cell_with_very_many_faces_and_a_crowd_in_one_place(dimensions):
    around = np.random.default_rng(0).normal(size=(400, dimensions))
    around = on_the_grid(around * 1000 / np.linalg.norm(around, axis=1, keepdims=True))
    count = after_one_step(
        Labels(among=Voronoi()), dimensions, 1000, position=np.vstack([around, np.zeros((600, dimensions))])
    )["count"]
    assert np.all(count[400:] == 1000) and np.all(count[:400] > 600)


def test_particles_too_far_apart_to_be_exact_are_refused(dimensions):
    with pytest.raises(SimulationError, match="spread over more space"):
        after_one_step(Labels(among=Voronoi()), dimensions, dimensions, position=np.eye(dimensions) * 1e9)


@in_any_space
def test_a_radius_in_three_dimensions(dimensions, periodic):
    """The particles fill a plane or all of space."""
    generator, period = np.random.default_rng(1), np.array([9, 10, 14]) * RADIUS // 4
    filled = np.arange(3) < dimensions
    scattered = generator.integers(0, period, (60, 3))
    tied = generator.integers(0, 4, (40, 3)) * (RADIUS // 2)
    for units in (scattered, tied):
        assert_exact(units * filled, period if periodic else None, radius=1)


def test_a_neighborhood_keeps_its_kind_when_copied(dimensions):
    for among in (Voronoi(), Voronoi(dimensions), Voronoi(radius=dimensions)):
        assert copy.deepcopy(among) == pickle.loads(pickle.dumps(among)) == among
