"""The second sum over all within a radius, and the hard core of correlated_noise that is made of it."""

from typing import Any, ClassVar

import numpy as np
import pytest

from hpcflock import InputError, Model
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.job import load_job
from hpcflock.rules import Everyone, Nearest
from tests.reference import neighbors
from tests.support.engines import (
    assert_step_matches_reference,
    directions,
    engine_for,
    engine_on,
    job_on,
    series_of,
    state_of,
)
from tests.support.swarms import after_one_step

PLAIN = {"name": "correlated_noise", "k": 4, "eta": 1.5}
CORE = PLAIN | {"core_radius": 0.1}
FLOCK = {"particles": 200}


class Counting(Model):
    state: ClassVar = dict.fromkeys(("label", "heard", "touched", "labels"), "number")
    speed: float = 0.0
    among: Any

    def neighborhood(self, particles):
        return self.among

    def contribution(self, me, other):
        return other.label

    def contact(self, me, other):
        return other.heading[0], other.label

    def respond(self, me, total, random, contacts):
        me.heard, (me.touched, me.labels) = total, contacts


class Untouchable(Counting):
    contact: ClassVar = None


def nearest_distances(engine):
    return np.sort(neighbors.distances(state_of(engine)["position"], None), axis=1)[:, 1]


@pytest.mark.parametrize("radius", [0.25, 1.5])
def test_contacts_are_all_others_within_the_radius_in_a_periodic_box(radius):
    """At the larger radius there are more than a 32-bit sum of headings can hold."""
    generator, box = np.random.default_rng(0), (2.0, 3.0, 4.0)
    position = np.round(generator.random((1500, 3)) * box * 2**23) / 2**23
    label = generator.integers(0, 1000, len(position))
    model = Counting(among=Nearest(3, contact_radius=radius))
    result = after_one_step(model, 3, len(position), box=box, position=position, label=label)
    touching = neighbors.metric(position, box, radius) & ~np.eye(len(position), dtype=bool)
    np.testing.assert_array_equal(result["touched"], touching.sum(axis=1))
    np.testing.assert_array_equal(result["labels"], touching @ label)
    np.testing.assert_array_equal(result["heard"], neighbors.nearest(position, box, 3) @ label)


@pytest.mark.parametrize("k", [0, 4, 99])
def test_a_step_with_a_core_matches_the_reference(k):
    generator = np.random.default_rng(k)
    state = {
        "position": 500 + 2 * generator.random((100, 2)),
        "heading": directions(generator, 100, 2),
        "v": generator.normal([1, 0], size=(100, 2)),
        "force": generator.normal(size=(100, 2)),
        "z": generator.normal(size=100),
    }
    assert np.median(neighbors.metric(state["position"], None, 0.4).sum(axis=1)) > 8
    # A force is the stiffness times a rounded distance, so only a soft core is within the contract.
    assert_step_matches_reference(
        CORE | {"k": k, "kappa": 0.25, "core_radius": 0.4, "core_stiffness": 3.0}, state, None
    )


def test_a_coincident_pair_exerts_no_force():
    along_x = np.array([[1.0, 0.0]] * 3)
    state = {"position": np.array([[0, 0], [0, 0], [0, 0.0625]]), "heading": along_x, "v": along_x}
    engine = engine_on(job_on(CORE | {"k": 1, "eta": 0.0, "kappa": 0.0}, state["position"], None), state)
    engine.advance(1)
    np.testing.assert_allclose(state_of(engine)["force"], [[0, -3.75], [0, -3.75], [0, 7.5]], atol=1e-5)


def test_an_ordered_start_is_a_packed_disc_that_translates():
    engine = engine_for(CORE, FLOCK)
    state = state_of(engine)
    np.testing.assert_allclose(state["v"] - [1, 0], 0, atol=0.01)
    assert 0.065 < nearest_distances(engine).min() < nearest_distances(engine).max() < 0.1
    # Touching discs would fill a circle of radius 0.74, and the tether presses them together a little.
    assert 0.6 < np.linalg.norm(state["position"] - state["position"].mean(axis=0), axis=1).max() < 0.74


def test_an_ordered_start_comes_to_rest_at_the_limits_of_load_and_time_step():
    """Pulled together at full strength, this flock boils."""
    state = state_of(engine_for(CORE | {"kappa": 2.6, "core_stiffness": 132}, {"particles": 500}))
    np.testing.assert_allclose(state["v"] - [1, 0], 0, atol=0.05)


def test_a_ring_start_keeps_circling():
    state = state_of(engine_for(CORE, FLOCK, initial={"kind": "ring", "clockwise_share": 0.0}))
    (x, y), (vx, vy) = (state["position"] - state["position"].mean(axis=0)).T, state["v"].T
    assert np.mean(x * vy - y * vx) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("model", "lowest", "highest"), [(PLAIN, 0, 0.02), (CORE, 0.06, 0.1)])
def test_a_core_keeps_a_noisy_flock_apart_and_leaves_its_order(model, lowest, highest):
    engine = engine_for(model, FLOCK, steps=6000)
    engine.advance(6000)
    assert lowest <= np.quantile(nearest_distances(engine), 0.1) <= highest
    assert series_of(engine)["polarization"][-200:].mean() == pytest.approx(0.63, abs=0.05)


def test_observables_count_the_neighbors_that_align():
    engine = engine_for(CORE, FLOCK, record={"observables": ["mean_neighbors", "alignment_range"]})
    series, apart = series_of(engine), np.sort(neighbors.distances(state_of(engine)["position"], None))
    assert series["mean_neighbors"][0] == 5
    assert series["alignment_range"][0] == pytest.approx(apart[:, 1:5].mean(), rel=1e-4)


def test_only_a_core_enters_the_identity_of_a_job():
    plain, zero, core = (
        load_job({"model": model, "system": FLOCK}) for model in (PLAIN, PLAIN | {"core_radius": 0}, CORE)
    )
    assert plain.identity() == zero.identity()
    assert plain.identity()["model"].keys() == {*PLAIN, "kappa", "correlation_time", "dt"}
    assert core.identity()["model"] == plain.identity()["model"] | {"core_radius": 0.1, "core_stiffness": 100}


def test_a_sweep_down_to_no_core_names_its_runs_as_single_jobs_are_named():
    sweep = {
        "model.core_radius": [0.1, 0.05, 0],
        "model.eta": [1.0, 1.2, 1.4],
        "model.kappa": [0.5, 1.0, 1.5],
    }
    protocol = load_campaign({"model": PLAIN, "system": FLOCK, "sweep": sweep})
    assert protocol.points == [protocol.plan.point(point.settings) for point in protocol.points]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CORE | {"dt": 0.1}, r"keep dt below 0\.0576\d*, or core_stiffness below 33\.1"),
        (CORE | {"kappa": 6}, r"too soft for 200 particles.* at least 120, with dt below 0\.052"),
        (PLAIN | {"core_stiffness": 50}, "only with core_radius above 0"),
        (CORE | {"core_radius": {"steps": [0, 9], "values": [0, 0.1]}}, "cannot follow a schedule"),
        ({"name": Untouchable, "among": Everyone(contact_radius=1)}, r"needs a method contact\("),
        ({"name": Counting, "among": Nearest(1, contact_radius=-1)}, "0 or more"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        load_job({"model": model, "system": FLOCK | {"boundary": "open"}})
