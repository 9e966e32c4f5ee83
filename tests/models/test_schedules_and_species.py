import math
from typing import Annotated

import numpy as np
import pytest
from pydantic import AfterValidator

import hpcflock
from hpcflock import InputError, Simulation
from hpcflock.job import load_job
from hpcflock.models.vicsek import Vicsek

BOX = {"particles": 300, "box": 12}
TWO = BOX | {"species": [0.7, 0.3]}
RAMP = {"steps": [2, 6, 7], "values": [0.1, 0.5, 0.25]}


def job(system=BOX, record=None, **model):
    model = {"name": "vicsek", "speed": 0.5, "eta": 0.2, **model}
    return {
        "steps": 10,
        "model": model,
        "system": system,
        "record": {"observables_every": 1, **(record or {})},
    }


def moves(simulation):
    before = simulation.state()
    simulation.advance(1)
    after = simulation.state()
    return np.linalg.norm(after.position - before.position + 12 * (after.image - before.image), axis=1)


def aligned(state, weights):
    """The noiseless Vicsek headings, for a weight of each pair that may depend on its distance."""
    offsets = (state.position.values[None] - state.position.values[:, None] + 6) % 12 - 6
    sums = weights(np.linalg.norm(offsets, axis=2)) @ state.heading.values.astype(float)
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def test_a_step_uses_the_value_at_its_beginning():
    simulation = Simulation(job(speed=RAMP))
    speeds = np.interp(np.arange(11), RAMP["steps"], RAMP["values"])
    for speed in speeds[:-1]:
        np.testing.assert_allclose(np.linalg.norm(simulation.state().velocity, axis=1), speed, rtol=1e-6)
        np.testing.assert_allclose(moves(simulation), speed, atol=1e-6)
    np.testing.assert_allclose(simulation.observables().mean_speed, speeds, rtol=1e-6)


def test_a_schedule_compiles_nothing_of_the_rule_anew():
    rules = [Simulation(job(eta=eta))._engine.swarm.workspace.rule for eta in (0.3, RAMP)]
    assert rules[0] == rules[1]


def test_the_radius_may_follow_a_schedule():
    simulation = Simulation(job(eta=0.0, radius={"steps": [0, 2], "values": [0.5, 2.0]}))
    for radius in (0.5, 1.25, 2.0):
        expected = aligned(simulation.state(), lambda distance, radius=radius: distance <= radius)
        simulation.advance(1)
        np.testing.assert_allclose(simulation.state().heading, expected, atol=1e-4)


@pytest.mark.parametrize("neighbors", ["metric", "global"])
def test_row_i_of_the_coupling_is_how_species_i_weighs_the_others(neighbors):
    coupling = np.array([[1, 0.5], [-0.75, 2]])
    simulation = Simulation(job(TWO, eta=0.0, coupling=coupling, neighbors=neighbors))
    state = simulation.state()
    assert state.species.values.tolist() == [0] * 210 + [1] * 90
    weights, reach = coupling[np.ix_(state.species, state.species)], 1 if neighbors == "metric" else 99
    simulation.advance(1)
    expected = aligned(state, lambda distance: weights * (distance <= reach))
    np.testing.assert_allclose(simulation.state().heading, expected, atol=1e-4)


def test_species_have_their_own_speeds_in_all_that_is_stored_and_across_a_restart(tmp_path):
    record = {"snapshots_every": 5, "fields_every": 5, "histograms": ["speed"], "histograms_every": 5}
    mixed = job(TWO, record, speed={"species": [0.4, RAMP]}, eta=RAMP)
    hpcflock.run(mixed | {"steps": 4}, tmp_path / "resumed")
    run = hpcflock.run(mixed, tmp_path / "resumed").load()
    assert run.equals(hpcflock.run(mixed, tmp_path / "whole"))

    speeds = np.where(run.species, np.array([0.1, 0.4, 0.25])[:, None], 0.4)
    np.testing.assert_allclose(run.velocity, run.heading * speeds[..., None], atol=1e-7)
    at_frames = run.sel(step=run.frame)
    np.testing.assert_allclose(at_frames.mean_velocity, run.velocity.mean("particle"), atol=1e-6)
    np.testing.assert_allclose(run.momentum.sum(["x", "y"]) * 16, run.velocity.sum("particle"), atol=1e-4)
    assert sorted(run.speed_histogram[0].values)[-2:] == [90, 210]
    for species in (0, 1):
        mean = run.heading.where(run.species == species).mean("particle")
        found = at_frames.polarization_by_species.sel(of_species=species)
        np.testing.assert_allclose(found, np.linalg.norm(mean, axis=1), atol=1e-6)
    state = hpcflock.load_state(tmp_path / "whole")
    np.testing.assert_array_equal(state.velocity, run.velocity[-1])
    np.testing.assert_allclose(moves(Simulation(mixed, start=state)), speeds[0], atol=1e-6)


def test_species_are_mixed_on_a_lattice():
    state = Simulation(job(TWO) | {"initial": {"kind": "lattice"}}).state()
    assert len(np.unique(state.position, axis=0)) == 300
    for half in (state.position < 6).values.T:
        assert abs(state.species[half].mean() - 0.3) < 0.06


def test_schedules_and_species_are_part_of_a_job():
    jobs = [
        load_job(each)
        for each in (
            job(eta=0.5),
            job(eta=RAMP),
            job(eta=RAMP | {"steps": [2, 6, 8]}),
            job(TWO, eta=0.5),
            job(TWO, eta={"species": [0.5, 0.1]}),
            job(TWO, eta={"species": [0.1, 0.5]}),
        )
    ]
    assert len({each.stream for each in jobs}) == len(jobs)
    assert [load_job(each.to_dict()).stream for each in jobs] == [each.stream for each in jobs]


class InDegrees(Vicsek):
    turn: Annotated[float, AfterValidator(math.radians)] = 0.0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (job(eta={"steps": [0, 9], "values": [0.1, 2]}), "beyond the full circle.*at step 9"),
        (job(TWO, speed={"species": [0.1, -1]}), "model.speed = -1.0: must be at least 0 .for species 1"),
        (job(eta={"steps": [0, 9], "values": [0.1]}), "model.eta: has 2 steps and 1 values"),
        (job(eta={"steps": [9, 9], "values": [0.1, 0.2]}), "must rise"),
        (job(eta={"step": [0, 9], "values": [0.1, 0.2]}), "model.eta.step: unknown key"),
        (job(neighbors="nearest", k=RAMP), "model.k = .* whole number"),
        (job(speed={"species": [0.1, 0.2]}), "2 species, but the system has 1"),
        (job(TWO, speed={"species": [0.1, "fast"]}), "neither a number nor a schedule"),
        (job(TWO, radius={"species": [1, 2]}), "radius must be the same for all species"),
        (job(BOX, {"observables": ["mean_neighbors"]}, radius=RAMP), "needs a fixed radius"),
        (job(TWO, coupling=[[1, 0], [1]]), "must be 2 by 2"),
        (job(coupling=[[1, 0], [0, 1]]), "must be 1 by 1"),
        (job(name=InDegrees, turn=RAMP), "model.turn is computed by a validator"),
        (job(TWO, speed=[0.1, 0.2]), "write { species = "),
        (job(BOX | {"species": [0.5, 0.4]}), "add up to 0.9"),
    ],
)
def test_what_cannot_be_meant_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        load_job(given)
