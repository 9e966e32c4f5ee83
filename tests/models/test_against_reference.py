"""One step of every rule, noise included, against its plain NumPy version."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reference.noise import Noise
from tests.support.engines import (
    CHIRAL,
    CONTRACT,
    assert_step_matches_reference,
    directions,
    engine_on,
    job_on,
    state_of,
)

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
COHESIVE = {"name": "cohesive", "alpha": 1.5, "beta": 8.0}
CORRELATED = {"name": "correlated_noise", "eta": 1.2, "kappa": 0.7}
seeds = st.integers(0, 2**32)


def random_state(seed, count, sides, corner=0):
    generator, dimensions = np.random.default_rng(seed), len(sides)
    return {
        "position": corner + generator.random((count, dimensions)) * sides,
        "heading": directions(generator, count, dimensions),
        "previous_heading": directions(generator, count, dimensions),
        "v": generator.normal(size=(count, dimensions)),
        "force": generator.normal(size=(count, dimensions)),
        **{name: generator.normal(size=count) for name in ("u", "z", "turning_rate")},
    }


PERIODIC = [
    (2, VICSEK),
    (2, VICSEK | {"update": "backward", "eta_convention": "width", "eta": 2.0, "radius": 1.7}),
    (2, VICSEK | {"noise": "vectorial", "symmetry": "nematic", "speed": 7.3}),
    (2, VICSEK | {"noise": "ball", "speed": 0.0}),
    (2, VICSEK | {"neighbors": "nearest", "k": 7}),
    (2, VICSEK | {"neighbors": "global", "eta_convention": "half_width"}),
    (2, VICSEK | {"neighbors": "global", "symmetry": "nematic"}),
    (3, VICSEK),
    (3, VICSEK | {"noise": "vectorial", "update": "backward"}),
    (3, VICSEK | {"noise": "ball", "neighbors": "nearest", "k": 19}),
    (1, {"name": "czirok_1d", "eta": 2.0}),
    (3, {"name": "acceleration_coupled", "eta": 0.11, "strategy": 0.6}),
    (2, {"name": "variable_speed", "eta": 0.5, "gamma": 6.0}),
    (2, COHESIVE | {"neighbors": "metric", "noise": "angular", "eta": 0.2, "update": "backward"}),
    (3, COHESIVE | {"neighbors": "metric"}),
    (2, {"name": CHIRAL, "eta": 0.2, "omega": 0.3}),
]


def describe(value):
    return (
        "-".join(str(each).rpartition(":")[2] for each in value.values()) if isinstance(value, dict) else None
    )


@pytest.mark.parametrize(("dimensions", "model"), PERIODIC, ids=describe)
@settings(max_examples=15)
@given(seed=seeds, count=st.integers(25, 250), sides=st.lists(st.floats(4.1, 12), min_size=3, max_size=3))
def test_in_a_box(dimensions, model, seed, count, sides):
    box = sides[:dimensions]
    # With everyone as neighbour the sum cancels for all particles or for none.
    state = random_state(seed, count, box)
    state["heading"][: count // 2 * (model.get("neighbors") == "global")] = np.eye(dimensions)[0]
    assert_step_matches_reference(model, state, box, step=seed)


@pytest.mark.parametrize("dimensions", [2, 3])
@settings(max_examples=40)
@given(seed=seeds, count=st.integers(1, 120), sides=st.lists(st.floats(0.3, 3.5), min_size=3, max_size=3))
def test_boxes_under_three_cells_count_each_neighbor_once(dimensions, seed, count, sides):
    box = sides[:dimensions]
    state = random_state(seed, count, box)
    state["heading"][::3] = np.eye(dimensions)[0]
    assert_step_matches_reference(VICSEK, state, box)


@pytest.mark.parametrize("side", [1.0, 2.0, 3.0])
def test_a_neighbor_exactly_half_a_box_away_counts_once(side):
    position = np.array([[0.0, 0.0], [min(side / 2, 1), 0.0]])
    job = job_on(VICSEK | {"eta": 0.0}, position, [side, side])
    engine = engine_on(job, {"position": position, "heading": np.eye(2)})
    engine.advance(1)
    np.testing.assert_allclose(state_of(engine)["heading"], np.sqrt(0.5), atol=1e-6)


@settings(max_examples=15)
@given(seed=seeds, count=st.integers(10, 250), side=st.floats(4.1, 9), is_open=st.booleans())
def test_cohesive_with_voronoi_neighbors(seed, count, side, is_open):
    state = random_state(seed, count, [side, side])
    assert_step_matches_reference(COHESIVE, state, None if is_open else [side, side], doubt_share=0.5)


@pytest.mark.parametrize("k", [0, 4, 60, 99])
@settings(max_examples=10)
@given(seed=seeds)
def test_correlated_noise(k, seed):
    state = random_state(seed, 100, [3, 3], corner=500)
    state["v"] += [1, 0]
    assert_step_matches_reference(CORRELATED | {"k": k}, state, None)


@pytest.mark.parametrize(
    ("dimensions", "model"),
    [(2, VICSEK), (3, VICSEK), (2, VICSEK | {"neighbors": "nearest", "k": 7})],
    ids=describe,
)
@pytest.mark.parametrize("side", [600, 1e4, 1e7, None])
@settings(max_examples=5)
@given(seed=seeds)
def test_flocks_far_apart_in_huge_and_open_spaces(dimensions, model, side, seed):
    state = random_state(seed, 300, [4] * dimensions, corner=-2)
    # Flocks 512 radii apart agree in the low 32 bits of their positions.
    state["position"][:100, 0] += 512
    state["position"][100:200] += np.random.default_rng(seed).random(dimensions) * (side or 1e6)
    assert_step_matches_reference(model, state, side and [side] * dimensions)


def test_a_long_thin_box_keeps_far_flocks_apart():
    state = random_state(1, 400, [2, 3])
    state["position"][:, 0] += np.arange(400) % 40 * 256
    assert_step_matches_reference(VICSEK, state, [40 * 256, 3])


def test_steps_beyond_32_bits_have_their_own_noise():
    state = random_state(1, 100, [8, 8])
    assert_step_matches_reference(VICSEK, state, [8, 8], step=2**32 + 5)
    early, late = (Noise(bytes(16), step, 100, 2).uniform() for step in (5, 2**32 + 5))
    assert not np.any(early == late)


def test_a_hundred_thousand_particles_within_one_radius():
    count, generator = 100_000, np.random.default_rng(3)
    angles = generator.normal(0.7, 0.3, count)
    state = {
        "position": 4.8 + 0.5 * generator.random((count, 2)),
        "heading": np.column_stack([np.cos(angles), np.sin(angles)]),
    }
    engine = engine_on(job_on(VICSEK | {"eta": 0.0}, state["position"], [10, 10]), state)
    engine.advance(1)
    total = state["heading"].sum(axis=0)
    assert abs(state_of(engine)["heading"] - total / np.linalg.norm(total)).max() < CONTRACT


def test_a_sum_of_exactly_zero_keeps_the_heading():
    state = {"position": np.array([[1.0, 1.0], [1.5, 1.0]]), "heading": np.array([[0.6, 0.8], [-0.6, -0.8]])}
    engine = engine_on(job_on(VICSEK | {"eta": 0.0}, state["position"], [8, 8]), state)
    engine.advance(1)
    np.testing.assert_allclose(state_of(engine)["heading"], state["heading"], atol=1e-6)


def test_a_coincident_pair_exerts_no_force():
    state = {"position": np.ones((2, 2)), "heading": np.eye(2)}
    engine = engine_on(job_on(COHESIVE | {"eta": 0.0}, state["position"], [8, 8]), state)
    engine.advance(1)
    np.testing.assert_allclose(state_of(engine)["heading"], np.sqrt(0.5), atol=1e-6)


def test_rounding_does_not_bias_the_speed():
    state = random_state(5, 500, [1e6, 1e6])
    engine = engine_on(job_on(VICSEK | {"eta": 0.0, "speed": 1e-3}, state["position"], None), state)
    engine.advance(1000)
    travelled = np.linalg.norm(state_of(engine)["position"] - state["position"], axis=1)
    assert abs(travelled.mean() - 1) < 1e-5
