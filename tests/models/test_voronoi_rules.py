"""Whole jobs with Voronoi neighbours at any distance, and with cohesion in three dimensions."""

import numpy as np
import pytest

from hpcflock.errors import InputError
from tests.reference import neighbors, voronoi
from tests.support.engines import (
    assert_step_matches_reference,
    directions,
    engine_for,
    late_mean,
    series_of,
    state_of,
)

VICSEK = {"name": "vicsek", "neighbors": "voronoi", "noise": "vectorial", "speed": 0.5, "eta": 0.3}
COHESIVE = {"name": "cohesive", "alpha": 3, "beta": 20}


@pytest.mark.parametrize(
    ("model", "box", "periodic"),
    [(VICSEK, [9, 30], True), (VICSEK, [5, 5, 5], False), (COHESIVE, [4.5, 5, 5], True)],
)
def test_a_step_is_that_of_the_reference(model, box, periodic):
    generator = np.random.default_rng(3)
    state = {
        "position": generator.random((300, len(box))) * box,
        "heading": directions(generator, 300, len(box)),
    }
    assert_step_matches_reference(model, state, box if periodic else None)


def test_observables_of_a_flock():
    record = {"observables": ["mean_neighbors", "alignment_range", "largest_cluster"], "costly_every": 10}
    engine = engine_for(VICSEK, {"box": [40, 25], "density": 2}, record=record | {"observables_every": 10})
    engine.advance(100)
    position, series = state_of(engine)["position"], series_of(engine)
    # Euler's formula on a torus: one wrong pair in any step would show.
    assert series["mean_neighbors"].tolist() == [7] * 11
    others = voronoi.delaunay(position, (40, 25)) & ~np.eye(len(position), dtype=bool)
    ranges = (others * neighbors.distances(position, (40, 25))).sum(axis=1) / others.sum(axis=1)
    assert series["alignment_range"][-1] == pytest.approx(ranges.mean(), rel=1e-5)
    assert 0 < series["largest_cluster"][-1] <= 1


@pytest.mark.parametrize(("eta", "expected"), [(0.5, 0.89), (0.6, 0.80), (0.7, 0.09)])
def test_order_is_that_of_a_separate_program(eta, expected):
    system, start = {"box": 16, "density": 1}, {"kind": "ordered"}
    assert late_mean(VICSEK | {"eta": eta}, system, 2000, initial=start) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("model", "record", "cause"),
    [
        ({"radius": 2}, {}, "radius"),
        ({"k": 3}, {}, "nearest"),
        ({}, {"observables": ["encounters"]}, "within a radius"),
    ],
)
def test_what_needs_a_radius_or_a_number_is_refused(model, record, cause):
    with pytest.raises(InputError, match=cause):
        engine_for(VICSEK | model, {"box": 8, "density": 1}, record=record)
