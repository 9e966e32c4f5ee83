from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

from hpcflock import Model
from tests.reference.noise import threefry
from tests.support.engines import directions
from tests.support.swarms import after_one_step

COUNT = 100_000
HALF_WIDTH = 1.3


class Draws(Model):
    state: ClassVar = {
        **dict.fromkeys(["first", "second", "gaussian"], "number"),
        **dict.fromkeys(["pointing", "in_ball", "turned"], "vector"),
    }

    def contribution(self, me, other):
        return 1

    def respond(self, me, total, random):
        me.first, me.second, me.gaussian = random.uniform(), random.uniform(-2, 3), random.normal()
        me.pointing, me.in_ball = random.direction(), random.in_ball()
        me.turned = random.turned(me.heading, HALF_WIDTH)


def assert_uniform(values, low, high):
    assert stats.kstest(values, "uniform", (low, high - low)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_the_reference_generator_gives_the_known_answers_of_salmon_et_al(key, counter, expected):
    # The kernels are held to the reference by every test of a rule.
    assert tuple(int(word[0]) for word in threefry(key, counter)) == expected


def test_numbers():
    drawn = after_one_step(Draws(), 2, COUNT)
    assert_uniform(drawn["first"], 0, 1)
    assert_uniform(drawn["second"], -2, 3)
    assert stats.kstest(drawn["gaussian"], "norm").pvalue > 1e-3


def test_draws_particles_steps_and_streams_are_independent():
    drawn = after_one_step(Draws(), 2, COUNT)
    others = [{"step": 1}, {"step": 2**32}, {"step": -1}, {"stream": b"\1" + bytes(15)}]
    series = [drawn["first"], drawn["second"], np.roll(drawn["first"], 1)]
    series += [after_one_step(Draws(), 2, COUNT, **other)["first"] for other in others]
    assert abs(np.corrcoef(series) - np.eye(len(series))).max() < 4 / np.sqrt(COUNT)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_directions_and_balls(dimensions):
    drawn = after_one_step(Draws(), dimensions, COUNT)
    np.testing.assert_allclose(np.linalg.norm(drawn["pointing"], axis=1), 1, atol=1e-6)
    radius = np.linalg.norm(drawn["in_ball"], axis=1)
    assert_uniform(radius**dimensions, 0, 1)
    for unit in (drawn["pointing"], drawn["in_ball"] / radius[:, None]):
        assert_uniform(np.arctan2(unit[:, 1], unit[:, 0]), -np.pi, np.pi)
        if dimensions == 3:
            assert_uniform(unit @ [0.6, 0, 0.8], -1, 1)


def test_a_turn_in_the_plane():
    turned = after_one_step(Draws(), 2, COUNT)["turned"]
    assert_uniform(np.arctan2(turned[:, 1], turned[:, 0]), -HALF_WIDTH, HALF_WIDTH)


@pytest.mark.parametrize(
    "heading", [(0, 0, 1), (0, 0, -1), (1, 0, 0), directions(np.random.default_rng(1), 1, 3)[0]]
)
def test_a_turn_in_space_has_a_uniform_angle_and_a_uniform_side(heading):
    turned = after_one_step(Draws(), 3, COUNT, heading=np.tile(heading, (COUNT, 1)).astype(float))["turned"]
    across = turned @ np.linalg.svd([heading])[2][1:].T
    assert_uniform(np.arctan2(np.linalg.norm(across, axis=1), turned @ heading), 0, HALF_WIDTH)
    assert_uniform(np.arctan2(*across.T), -np.pi, np.pi)
