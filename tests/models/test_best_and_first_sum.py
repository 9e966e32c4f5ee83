"""`best`, `other.uniform()` and a first sum, against plain NumPy."""

import numpy as np
import pytest
from scipy import stats

import hpcflock
from hpcflock.rules import Everyone, Nearest, best
from tests.models.followers import Followers
from tests.reference import neighbors
from tests.support.commands import assert_same_run, call, write_toml
from tests.support.engines import ROOT, directions
from tests.support.swarms import after_one_step

BOX, COUNT = (25.0, 9.0), 300
GENERATOR = np.random.default_rng(5)
POSITION = np.round(GENERATOR.random((COUNT, 2)) * BOX * 2**23) / 2**23
HEADING = directions(GENERATOR, COUNT, 2)
DISTANCE = np.linalg.norm(neighbors.nearest_image(POSITION[None] - POSITION[:, None], BOX), axis=-1)


def stepped(model, step=0):
    return after_one_step(model, 2, COUNT, box=BOX, step=step, position=POSITION, heading=HEADING)


@pytest.mark.parametrize("among", [None, pytest.param(Nearest(5), marks=pytest.mark.slow)])
def test_the_totals_are_those_of_numpy(among):
    table = neighbors.nearest(POSITION, BOX, 5) if among else DISTANCE <= 1
    found, others = stepped(Followers(among=among)), table & ~np.eye(COUNT, dtype=bool)
    crowd, has_others = (table & (DISTANCE < 0.8)).sum(axis=1), others.any(axis=1)
    np.testing.assert_array_equal(found["crowd"], crowd)
    np.testing.assert_array_equal(found["crowds"], table @ crowd)
    # Crowds often tie, and argmax takes the lowest id.
    leader = np.where(others, crowd, -1).argmax(axis=1)
    assert among or not has_others.all()
    np.testing.assert_array_equal(found["leader"], (leader + 1) * has_others)
    np.testing.assert_allclose(found["seen"], HEADING[leader] * has_others[:, None], atol=1e-6)
    np.testing.assert_allclose(
        found["gap"], np.where(has_others, np.where(others, DISTANCE, 9).min(axis=1), 0), atol=1e-6
    )
    assert table[np.arange(COUNT), found["chosen"].astype(int)].all()


def test_the_numbers_of_pairs_are_uniform_and_new_for_each_pair_call_and_step():
    steps, table = 400, DISTANCE <= 1
    found = [stepped(Followers(), step) for step in range(steps)]
    chosen, draws = (np.array([each[name] for each in found]) for name in ("chosen", "draws"))
    times, counts = (chosen[..., None] == np.arange(COUNT)).sum(axis=0), table.sum(axis=1)
    expected = (steps / counts)[:, None] * table
    assert stats.chi2((counts - 1).sum()).sf(((times - expected)[table] ** 2 / expected[table]).sum()) > 1e-3
    scores = (draws - counts / 2) / np.sqrt(counts / 12)
    assert abs(scores.mean()) < 0.015 and abs(scores.var() - 1) < 0.02
    # Were (i, j) and (j, i) one number, neighbours' sums would be correlated by about 0.15.
    assert abs(np.corrcoef(scores.T)[table & (DISTANCE > 0)].mean()) < 0.01
    # Were the two calls one, so would be the choice of oneself and a sum.
    assert (
        abs(
            np.corrcoef((chosen == np.arange(COUNT))[:, counts == 2].ravel(), scores[:, counts == 2].ravel())[
                0, 1
            ]
        )
        < 0.05
    )


def test_a_neighbor_beyond_a_shrunken_radius_does_not_compete():
    model = {"name": Followers, "radius": {"steps": [0, 9], "values": [0.4, 1.0]}}
    simulation = hpcflock.Simulation({"model": model, "system": {"particles": COUNT, "box": list(BOX)}})
    simulation.advance(1)
    assert 0.3 < simulation.state().gap.max() <= 0.4


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_kept_lists_and_a_restart_change_no_bit(tmp_path):
    model = {"name": f"{ROOT}/tests/models/followers.py:Followers"}
    job = write_toml(
        tmp_path / "job.toml", {"steps": 150, "model": model, "system": {"box": 20, "density": 1}}
    )
    hpcflock.run(job, tmp_path / "whole")
    for steps, ranks in ((50, 3), (150, 2)):
        result = call("run", job, "-o", tmp_path / "parts", "--set", f"steps={steps}", "--ranks", ranks)
        assert result.returncode == 0, result.stderr
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


class Plain(hpcflock.Model):
    speed: float = 0.1

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.heading = total.unit(if_zero=me.heading)


def everyone(self, particles):
    return Everyone()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"first_contribution": lambda self, me, other: 1}, "needs both"),
        (
            {
                "first_contribution": lambda self, me, other: 1,
                "first_response": lambda self, me, total: me.move(me.heading),
            },
            "only sets state",
        ),
        (
            {"contribution": lambda self, me, other: best(other.heading, by=other.heading)},
            "`by` needs a number",
        ),
        (
            {"contribution": lambda self, me, other: best(other.heading, 1, where=other.id)},
            "needs a comparison",
        ),
        ({"contribution": lambda self, me, other: best(best(other.heading, 1), 1)}, "value of another"),
        ({"contribution": lambda self, me, other: 2 * best(other.heading, 1)}, "cannot be calculated with"),
        ({"contribution": lambda self, me, other: me.uniform() * other.heading}, "for each pair"),
        (
            {"contribution": lambda self, me, other: best(other.heading, 1), "neighborhood": everyone},
            "Nearest",
        ),
    ],
)
def test_a_misuse_is_refused_with_its_cause(members, message):
    with pytest.raises(hpcflock.InputError, match=message):
        hpcflock.Simulation(
            {"model": {"name": type("Faulty", (Plain,), members)}, "system": {"box": 4, "density": 1}}
        )


class Unscored(Plain):
    def contribution(self, me, other):
        return best(other.heading, by=other.distance / other.distance)


def test_a_score_that_is_not_a_number_stops_the_run():
    with pytest.raises(hpcflock.SimulationError, match="not a number"):
        stepped(Unscored())
