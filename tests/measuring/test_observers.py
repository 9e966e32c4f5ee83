"""Observers against NumPy on the same state."""

import numpy as np
import pytest
import xarray as xr

import hpcflock
from hpcflock import InputError, Observer, Simulation
from hpcflock.job import load_job
from hpcflock.rules import Metric, Vector, field, histogram
from tests.measuring.instruments import Crowding
from tests.measuring.jobs import job_with
from tests.support.commands import VICSEK


def after(job, steps):
    simulation = Simulation(job)
    simulation.advance(steps)
    return simulation.state(), simulation.observables()


def offsets(state):
    box, position = np.array(state.attrs["box"]), state.position.values
    return (position[None] - position[:, None] + box / 2) % box - box / 2


def test_means_histograms_fields_and_profiles_are_numpys():
    state, series = after(job_with("near"), 21)
    assert series.near_step.values.tolist() == series.near_now.values.tolist() == [0, 7, 14, 21]
    found, offset, (x, y) = series.sel(near_step=21), offsets(state), state.position.values.T
    is_near = np.linalg.norm(offset, axis=-1) <= 1.5
    count, heading = is_near.sum(1), state.heading.values.astype(float)
    assert found.near_count == count.mean()
    np.testing.assert_allclose(found.near_pull, (offset * is_near[..., None]).sum(1)[:50].mean(0), atol=1e-5)
    assert (count > 25).any() and (count == 25).any()
    np.testing.assert_array_equal(found.near_counts, np.histogram(count, 10, (5, 25))[0])
    np.testing.assert_array_equal(found.near_counts_bin, np.arange(6, 25, 2))
    cos2 = np.histogram2d(x, y, (6, 4), [(0, 12), (0, 9)], weights=heading[:, 0] ** 2 - heading[:, 1] ** 2)[0]
    np.testing.assert_allclose(found.near_cos2, cos2 / (2 * 2.25), atol=1e-6)
    flow = [np.histogram(y, 3, (0, 9), weights=0.5 * each * (count > 12))[0] for each in heading.T]
    np.testing.assert_allclose(found.near_flow, np.transpose(flow) / 36, atol=1e-6)
    assert found.near_flow.dims == ("near_flow_y", "axis")


def test_an_observer_has_its_own_neighbors_and_parameters():
    state, series = after(job_with(measure={"c": {"use": Crowding, "every": 5, "k": 4}}), 5)
    nearest = np.sort(np.linalg.norm(offsets(state), axis=-1))[:, 1:5]
    assert float(series.c_gap[-1]) == pytest.approx(nearest.mean(), rel=1e-5)


def test_measuring_changes_neither_the_trajectory_nor_the_observables():
    plain_state, plain = after(job_with(), 45)
    state, series = after(job_with("near", "own", "top", "sk"), 45)
    xr.testing.assert_equal(state, plain_state)
    xr.testing.assert_equal(series[list(plain)], plain)


class Drifting(hpcflock.Model):
    speed: float = 0.1
    state = {"age": "number"}  # noqa: RUF012

    def contribution(self, me, other):
        return 0

    def respond(self, me, total, random):
        me.age = me.age + me.id
        me.move(me.velocity)

    def velocity_of(self, me):
        return me.speed * me.heading + Vector(0.25, 0)


class Inside(Observer):
    def contribution(self, me, other):
        return other.age

    def observe(self, me, total):
        return {
            "ages": total,
            "velocity": me.velocity,
            "speed": me.speed,
            "second": me.species,
            "spread": me.from_center.dot(me.from_center),
            "huge": me.age * 1e12,
        }


def test_an_observer_sees_the_models_state_velocity_species_and_neighbors_in_open_space():
    model = {"name": Drifting, "speed": {"species": [0.1, {"steps": [0, 6], "values": [0, 0.6]}]}}
    system = {"particles": 40, "boundary": "open", "species": [0.75, 0.25]}
    job = {"model": model, "system": system, "measure": {"in": {"use": Inside, "every": 3}}}
    state, series = after(job, 3)
    found, position = series.isel(in_step=-1), state.position.values
    is_near = np.linalg.norm(position[None] - position[:, None], axis=-1) <= 1
    np.testing.assert_allclose(found.in_ages, (is_near @ state.age.values).mean(), rtol=1e-6)
    np.testing.assert_allclose(found.in_velocity, state.velocity.mean("particle"), atol=1e-6)
    np.testing.assert_allclose([found.in_speed, found.in_second], [0.15, 0.25], rtol=1e-6)
    np.testing.assert_allclose(found.in_spread, position.var(0).sum(), rtol=1e-5)
    np.testing.assert_allclose(found.in_huge, 3 * 19.5e12, rtol=1e-6)


class Alone(Observer):
    def observe(self, me, total):
        assert total is None
        return {"density": field(1, cell=4.0), "broken": field(1 / (me.id - 3.0), cell=4.0)}


def test_a_field_of_ones_is_the_recorded_density_and_a_nan_spoils_only_its_cell():
    _, series = after(job_with(measure={"a": {"use": Alone(), "every": 9}}, record={"fields_every": 9}), 18)
    np.testing.assert_allclose(series.a_density, series.density.values, rtol=1e-6)
    assert series.a_broken.isnull().sum(["a_broken_x", "a_broken_y"]).values.tolist() == [1, 1, 1]


def observer(observe, **members):
    return type("Mine", (Observer,), {"observe": lambda self, me, total: observe(me), **members})


def moving(me):
    me.heading = -me.heading


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (observer(moving), r"test_observers.py, line \d+: a particle can be changed only"),
        (observer(lambda me: me.speed), "must return a dict"),
        (observer(lambda me: {}), "with a result"),
        (observer(lambda me: {"a b": 1}), "cannot name a result"),
        (observer(lambda me: {"step": 1}), "the name m_step is taken"),
        (observer(lambda me: {"h": histogram(me.heading, 0, 1, 5)}), "must be of a number"),
        (observer(lambda me: {"h": histogram(me.speed, 1, 1, 5)}), "low below high"),
        (observer(lambda me: {"h": histogram(me.speed, 0, 1, 10**9)}), "bins from 1 to"),
        (observer(lambda me: {"f": field(1, cell=1, axes="z")}), "has only x, y"),
        (observer(lambda me: {"f": field(1, cell=1e-300)}), "larger cells"),
        (observer(lambda me: {"r": me.speed * np.random.random()}), "something else each time"),
        (
            observer(
                lambda me: {"one": 1},
                neighborhood=lambda self, particles: Metric(0),
                contribution=lambda self, me, other: 1,
            ),
            "must be above 0",
        ),
    ],
)
def test_a_faulty_observer_is_refused_with_its_name(use, message):
    with pytest.raises(InputError, match=f"(?s)measure.m.*{message}"):
        load_job(job_with(measure={"m": {"use": use, "every": 1}}))


def test_the_models_radius_is_not_borrowed_while_it_changes():
    model = VICSEK | {"radius": {"steps": [0, 10], "values": [1, 2]}}
    use = observer(lambda me: {"one": 1}, contribution=lambda self, me, other: 1)
    with pytest.raises(InputError, match="give the Observer a neighborhood"):
        load_job(job_with(model=model, measure={"m": {"use": use, "every": 1}}))
