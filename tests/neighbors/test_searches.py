"""Neighbour sets, read off from kernels by letting each particle contribute random labels."""

from typing import Any, ClassVar

import numpy as np
import pytest
from scipy import stats

from hpcflock import Model
from hpcflock.neighbors.cell_list import CellList, CellListSearch
from hpcflock.neighbors.search import Search
from hpcflock.rules import Nearest, RandomOthers, Voronoi
from tests.reference import neighbors
from tests.support.engines import engine_for, state_of
from tests.support.swarms import after_one_step


class Labels(Model):
    state: ClassVar = {"label": "number", "count": "number", "summed": "number"}
    among: Any

    def neighborhood(self, particles):
        return self.among

    def contribution(self, me, other):
        return 1, other.label

    def respond(self, me, total, random):
        me.count, me.summed = total


def assert_neighbors_are(table, among, position, box):
    labels = np.random.default_rng(0).integers(0, 16_000, len(position))
    result = after_one_step(
        Labels(among=among), *position.shape[::-1], box=box, position=position, label=labels
    )
    np.testing.assert_array_equal(result["count"], table.sum(axis=1))
    np.testing.assert_array_equal(result["summed"], table @ labels)


@pytest.mark.parametrize(("alpha", "beta", "side"), [(1, 2, 64), (3, 40, 64), (1, 100, None), (3, 3, 9)])
def test_voronoi_pairs_of_flocks_are_delaunay_pairs(alpha, beta, side):
    system = {"particles": 256, **({"box": side} if side else {"boundary": "open"})}
    engine, box = (
        engine_for({"name": "cohesive", "alpha": alpha, "beta": beta}, system),
        side and (side, side),
    )
    for _ in range(3):
        engine.advance(300)
        position = state_of(engine)["position"]
        table = neighbors.local_voronoi(position, box, 1.0)
        assert_neighbors_are(table, Voronoi(1.0), position, box)
        # At a flock's rim, a particle beyond two radii very rarely separates a pair.
        assert np.count_nonzero(table != neighbors.voronoi(position, box, 1.0)) <= 1


def test_voronoi_with_more_near_particles_than_lanes():
    position = np.round(np.random.default_rng(2).random((1500, 2)) * 3 * 2**23) / 2**23
    assert_neighbors_are(neighbors.voronoi(position, (3, 3), 1.0), Voronoi(1.0), position, (3, 3))


def test_a_particle_in_between_separates_a_pair():
    position = np.array([[0.0, 0.0], [0.25, 0.0], [0.5, 0.0], [5.0, 0.0], [5.0, 0.25], [5.0, 0.5]])
    chain = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert_neighbors_are(np.kron(np.eye(2, dtype=int), chain), Voronoi(1.0), position, None)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("periodic", [True, False])
def test_nearest_neighbors_of_clumps_are_those_of_a_kd_tree(dimensions, periodic):
    generator = np.random.default_rng(dimensions)
    spreads = 10 ** generator.uniform(-0.5, 1.5, (20, 1, 1))
    clumps = 400 * generator.random((20, 1, dimensions)) + spreads * generator.normal(
        size=(20, 101, dimensions)
    )
    position = np.round(clumps.reshape(-1, dimensions) % 400 * 2**23) / 2**23
    box = (400.0,) * dimensions if periodic else None
    for k in (1, 7, 40):
        assert_neighbors_are(neighbors.nearest(position, box, k), Nearest(k), position, box)


def test_random_others_are_distinct_uniform_and_new_each_step():
    count, k, steps = 13, 5, 600
    bits = 2.0 ** np.arange(count)
    model = Labels(among=RandomOthers(k))
    sums = np.array(
        [after_one_step(model, 2, count, step=step, label=bits)["summed"] for step in range(steps)]
    )
    chosen = sums.astype(int)[..., None] >> np.arange(count) & 1
    assert np.all(chosen.sum(axis=-1) == k + 1)
    times = chosen.sum(axis=0)
    assert np.all(np.diag(times) == steps)
    share = k / (count - 1)
    scores = (times[~np.eye(count, dtype=bool)] - steps * share) / np.sqrt(steps * share * (1 - share))
    assert stats.chi2(len(scores)).sf((scores**2).sum()) > 1e-3


def hard_states(dimensions):
    """Distances that tie or nearly do, particles that coincide, and scales far apart."""
    generator = np.random.default_rng(4)
    side = round(1700 ** (1 / dimensions))
    lattice = np.indices([side] * dimensions).reshape(dimensions, -1).T.astype(float)
    gas = side * generator.random(lattice.shape)
    for jitter in (0, 1e-7, 1e-6, 1e-5, 1e-3):
        yield (lattice + jitter * generator.normal(size=lattice.shape)) % side, (float(side),) * dimensions
    yield np.repeat(gas[:200], 9, axis=0), None
    yield np.concatenate([gas * 1e-3, gas[:9] * 1e5]), None
    yield (gas - side / 2) % 3e5, (3e5,) * dimensions


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_ranking_finds_the_nearest_of_the_exact_walk(dimensions, monkeypatch):
    def sums():
        for position, box in hard_states(dimensions):
            labels = np.random.default_rng(0).integers(0, 16_000, len(position))
            model = Labels(among=Nearest(7))
            yield after_one_step(model, dimensions, len(position), box=box, position=position, label=labels)[
                "summed"
            ]

    ranked = np.concatenate(list(sums()))
    monkeypatch.setattr("hpcflock.neighbors.nearest._MOST_RANKED", 0)
    np.testing.assert_array_equal(ranked, np.concatenate(list(sums())))


def test_a_clump_gets_narrower_cells_and_the_same_bits(monkeypatch):
    def run():
        model, system = {"name": "vicsek", "speed": 0.05, "eta": 0.3}, {"box": 100, "particles": 2000}
        engine = engine_for(model, system, initial={"kind": "droplet", "spacing": 0.1})
        engine.advance(100)
        return engine.swarm.workspace[CellList].bits[0], state_of(engine)["position"]

    bits, position = run()
    monkeypatch.setattr(CellListSearch, "review", Search.review)
    usual_bits, usual_position = run()
    assert bits < usual_bits
    np.testing.assert_array_equal(position, usual_position)
