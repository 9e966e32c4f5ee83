"""Reads, deposits and diffusion against plain NumPy, and against exact values."""

import numpy as np
import pytest

import hpcflock
from hpcflock.errors import SimulationError
from tests.grids.rules import Marking, Reading
from tests.reference import grids
from tests.reference.neighbors import nearest_image

# Box, boundary, cells, and the parts that a step of diffusion takes.
SYSTEMS = {
    "line": ([9.0], ["reflecting"], (14,), 2),
    "plane": ([7.0, 5.3], ["periodic", "periodic"], (19, 8), 7),
    "slit": ([4.0, 3.0, 5.0], ["periodic", "reflecting", "periodic"], (5, 4, 6), 4),
    "narrower than an offset": ([0.4, 30.0], ["periodic", "periodic"], (2, 1), 17),
}


def simulation(model, box, particles=150, start=None, system=None, **parameters):
    system = {"box": box, "dimensions": len(box), "particles": particles, **(system or {})}
    return hpcflock.Simulation({"model": {"name": model, **parameters}, "system": system}, start=start)


def one_step(sim):
    before = sim.state()
    sim.advance(1)
    return before.position.values, before.heading.values, sim.state()


@pytest.mark.parametrize("name", SYSTEMS)
def test_reads_are_those_of_numpy(name):
    (box, boundary, cells, _), random = SYSTEMS[name], np.random.default_rng(1)
    space = (np.array(box), np.array(boundary) == "periodic")
    light, wind = random.normal(size=cells), random.normal(size=(*np.add(cells, 1), len(box)))
    sim = simulation(Reading, box, system={"boundary": boundary}, light=light, wind=wind)
    sim.advance(20)
    position, heading, after = one_step(sim)
    expected = {
        "value": grids.at(light, *space, position),
        "cell": grids.nearest(light, *space, position),
        "slope": grids.gradient(light, *space, position),
        "ahead": grids.at(light, *space, position + 0.9 * heading),
        "flow": grids.at(wind, *space, position),
        "cell_flow": grids.nearest(wind, *space, position),
    }
    offsets = position - position[:, None]
    is_near = np.linalg.norm(np.where(space[1], nearest_image(offsets, box), offsets), axis=-1) <= 1
    expected["seen"] = is_near @ expected["cell"]
    for key, values in expected.items():
        np.testing.assert_allclose(after[key], values, atol=2e-5, rtol=1e-5, err_msg=key)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_step_of_a_grid_that_changes_is_that_of_numpy(name):
    box, boundary, cells, parts = SYSTEMS[name]
    space, start = (np.array(box), np.array(boundary) == "periodic"), np.random.default_rng(2).random(cells)
    scent = {"start": start, "diffusion": 0.6, "decay": 0.1}
    sim = simulation(Marking, box, system={"boundary": boundary}, scent=scent, dt=0.5, ahead=-0.125)
    np.testing.assert_array_equal(sim.state().scent, start)
    sim.advance(3)
    before = sim.state().scent.values
    position, heading, after = one_step(sim)
    # Though the rule reads after it has added.
    np.testing.assert_allclose(after.value, grids.at(before, *space, position), rtol=1e-5)
    np.testing.assert_allclose(after.slope, grids.gradient(before, *space, position), atol=1e-5)
    added = grids.added(grids.added(before, *space, position, 0.25), *space, position + 0.7 * heading, -0.125)
    np.testing.assert_allclose(after.scent, grids.advanced(added, *space, 0.6, 0.1, 0.5, parts), rtol=1e-5)


def test_a_grid_too_large_for_the_cache_reads_alike():
    light, space = np.random.default_rng(4).random((1100, 300)), (np.array([7.0, 5.3]), np.ones(2, bool))
    position, _, after = one_step(simulation(Reading, [7.0, 5.3], 2000, light=light))
    np.testing.assert_allclose(after.value, grids.at(light, *space, position), atol=1e-4)


def test_deposits_add_up_exactly():
    sim = simulation(Marking, [8, 4], 999, scent={"cell": 0.5}, amount=3 * 2.0**-14, ahead=2.0**-20)
    sim.advance(16)
    assert sim.state().scent.sum() * 0.25 == 16 * 999 * (3 * 2.0**-14 + 2.0**-20)


@pytest.mark.parametrize("diffusion", [0.01, 0.2, 3.0])
def test_a_point_spreads_with_2dt_and_decays_exponentially(diffusion):
    point = np.zeros((241, 121))
    point[120, 60] = 1
    scent = {"start": point, "diffusion": diffusion, "decay": 0.3}
    sim = simulation(Marking, [120.5, 121], 1, scent=scent, amount=0, dt=0.5)
    sim.advance(12)
    scent = sim.state().scent
    assert float(scent.sum()) == pytest.approx(np.exp(-0.3 * 6), rel=1e-12)
    assert scent.min() >= 0
    for along, middle in ((scent.scent_x, 60.25), (scent.scent_y, 60.5)):
        variance = ((along - middle) ** 2 * scent).sum() / scent.sum()
        assert float(variance) == pytest.approx(2 * diffusion * 6, rel=1e-9)


def test_nothing_flows_out_of_a_disc_and_its_edge_does_not_attract():
    system = {"boundary": "disc"}
    sim = simulation(Marking, [12, 12], system=system, scent={"cell": 0.5, "diffusion": 0.4})
    sim.advance(100)
    scent = sim.state().scent
    assert float(scent.sum()) * 0.25 == pytest.approx(100 * 150 * 0.25, rel=1e-12)
    is_inside = np.hypot(scent.scent_x - 6, scent.scent_y - 6) < 6
    assert not scent.where(~is_inside, 0).any()
    level = simulation(Marking, [12, 12], system=system, scent={"start": 5.0 * is_inside.values}, amount=0)
    level.advance(1)
    np.testing.assert_allclose(level.state().value, 5, rtol=1e-6)
    np.testing.assert_array_equal(level.state().slope, 0)


@pytest.mark.parametrize(
    ("columns", "amount"), [(slice(64, 72), 0.25), (slice(62, 64), 0)], ids=["a cell", "less"]
)
def test_nothing_flows_through_a_thin_obstacle(columns, amount):
    mask, start = np.zeros((128, 64), bool), np.zeros((16, 8))
    mask[columns], start[:8] = True, 1
    position = np.random.default_rng(3).uniform(0, 7.5, (150, 2))
    particles = {"position": position, "heading": np.tile([0.6, 0.8], (150, 1))}
    system, scent = {"boundary": "reflecting", "obstacles": mask}, {"start": start, "diffusion": 1.0}
    sim = simulation(Marking, [16, 8], start=particles, system=system, scent=scent, amount=amount)
    sim.advance(200)
    scent = sim.state().scent.values
    assert scent[:8].sum() == pytest.approx(64 + 200 * 150 * amount, rel=1e-12)
    assert not scent[8:].any()


@pytest.mark.parametrize("changes", [{"amount": 2e4}, {"amount": 1.6e4, "particles": 3000}])
def test_too_large_a_deposit_ends_the_run(changes):
    sim = simulation(Marking, [2, 2], scent={"cell": 2}, **changes)
    with pytest.raises(SimulationError, match="amount added to a grid"):
        sim.advance(1)
