"""Jobs that must give the same bits on any number of ranks."""

import time

from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from tests.support.engines import CHIRAL, ROOT

RANK_COUNTS = (1, 2, 3, 4, 5, 6)
# Past several balancings. Half of it falls inside a lag, a window and the spread of news.
STEPS = 54

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.2}
VORONOI = VICSEK | {"neighbors": "voronoi"}
LEAPING = f"{ROOT}/tests/domain/leaping.py:Leaping"
OPEN = {"particles": 200, "boundary": "open"}
WITH_RADIUS = {"encounters", "relative_diffusion"}
IN_A_PLANE = {"nematic_order", "angular_momentum", "dispersion_perpendicular", "curvature"}
CHEAP = {
    "observables": ["polarization", "mean_velocity", "mean_speed", "center_of_mass"],
    "observables_every": 3,
}


def everything(without=frozenset(), fields=True):
    record = {
        "observables": [name for name in OBSERVABLES if name not in {*without, "wall_pressure"}],
        "histograms": [name for name in HISTOGRAMS if name not in without],
        **{"observables_every": 3, "costly_every": 48, "histograms_every": 48, "informed_from": 20},
    }
    if not without & WITH_RADIUS:
        record |= {"diffusion_lag": 48, "encounter_window": 48}
    return record | ({"fields_every": 10, "field_cell": 5.0} if fields else {})


def case(model, system, record=CHEAP, **initial):
    return {"seed": 7, "steps": STEPS, "model": model, "system": system, "record": record, "initial": initial}


CASES = {
    "vicsek": case(VICSEK, {"box": [23.7, 19.1], "density": 1.5}, everything()),
    "vicsek in 3D": case(VICSEK | {"noise": "vectorial"}, {"dimensions": 3, "box": 7, "density": 1}),
    "faster than a domain is wide": case(VICSEK | {"speed": 17.3}, {"box": 8, "density": 3}),
    "faster than its speed says": case({"name": LEAPING}, {"box": [90, 12], "density": 1}),
    "nearest, from a droplet into a void": case(
        VICSEK | {"neighbors": "nearest", "k": 7, "eta": 0.6, "speed": 3.0},
        {"box": 300, "particles": 500},
        kind="droplet",
    ),
    "discs across the sides": case(
        VICSEK | {"speed": 2.3},
        {
            "box": [20, 14],
            "density": 2,
            "obstacles": [{"center": [x, x / 2], "radius": 2} for x in (0, 9, 11)],
        },
        CHEAP | {"observables": ["polarization", "wall_pressure"]},
    ),
    "a mask in a channel, from a lattice": case(
        VICSEK | {"speed": 0.1},
        {
            **{"box": [20, 10], "density": 2, "boundary": ["periodic", "reflecting"]},
            "obstacles": [[(x + y) % 13 < 2 and y > 3 for y in range(13)] for x in range(26)],
        },
        CHEAP | {"observables": ["polarization", "wall_pressure"]},
        kind="lattice",
    ),
    "channel": case(
        VICSEK | {"speed": 3.1}, {"box": [20, 9], "density": 2, "boundary": ["periodic", "reflecting"]}
    ),
    "nearest in a disc": case(
        VICSEK | {"neighbors": "nearest", "k": 7}, {"box": 14, "density": 2, "boundary": "disc"}
    ),
    "narrow box": case(VICSEK | {"update": "backward"}, {"box": [1.5, 40], "density": 4}),
    "fewer particles than ranks": case(VICSEK, {"box": 7, "particles": 3}, everything()),
    "droplet in a huge box": case(VICSEK, {"box": 1e6, "particles": 3000}, kind="droplet", spacing=0.1),
    "nearest": case(
        VICSEK | {"neighbors": "nearest", "k": 7}, {"box": 9, "density": 2}, everything(WITH_RADIUS)
    ),
    "voronoi": case(VORONOI, {"box": [30, 17], "density": 2}, everything(WITH_RADIUS)),
    "voronoi in open space": case(VORONOI, OPEN),
    "voronoi around a void": case(VORONOI, {"box": 300, "particles": 400}, kind="droplet", spacing=0.3),
    "voronoi on a lattice": case(VORONOI | {"speed": 0}, {"box": 12, "particles": 144}, kind="lattice"),
    "voronoi in 3D": case(VORONOI, {"dimensions": 3, "box": [20, 4, 3], "density": 1}),
    "voronoi among three": case(VORONOI, {"box": 7, "particles": 3}),
    "random": case(VICSEK | {"neighbors": "random", "k": 3}, {"box": 9, "particles": 70}),
    "global": case(VICSEK | {"neighbors": "global"}, {"box": 9, "density": 2}),
    "czirok_1d": case({"name": "czirok_1d", "eta": 2}, {"box": 60, "density": 2}, everything(IN_A_PLANE)),
    "acceleration_coupled": case(
        {"name": "acceleration_coupled", "eta": 0.1, "strategy": 0.6},
        {"box": [6, 7, 8], "density": 1},
        everything(),
    ),
    "variable_speed": case({"name": "variable_speed", "eta": 0.5, "gamma": 6}, {"box": 20, "density": 1}),
    "cohesive": case({"name": "cohesive", "alpha": 3, "beta": 2}, OPEN, everything(fields=False)),
    "cohesive across a border": case(
        {"name": "cohesive", "alpha": 3, "beta": 9}, {"box": 8, "particles": 200}
    ),
    "cohesive in 3D": case(
        {"name": "cohesive", "alpha": 3, "beta": 9},
        {"dimensions": 3, "box": 5.1, "particles": 150},
        everything(),
    ),
    "active_brownian": case(
        {"name": "active_brownian", "speed": 40.0, "diffusion": 1.0, "dt": 1e-4}, {"box": 16, "density": 0.9}
    ),
    "correlated_noise": case(
        {"name": "correlated_noise", "k": 4, "eta": 1.5}, OPEN, everything(WITH_RADIUS, False), relax_time=0.5
    ),
    "correlated_noise, global": case(
        {"name": "correlated_noise", "k": 199, "eta": 1.5}, OPEN, kind="ring", relax_time=0.5
    ),
    "species, schedules and own observables": case(
        {
            "name": f"{ROOT / 'tests/support/drifters.py'}:Drifters",
            "speed": {"species": [0.5, {"steps": [5, 40], "values": [0.1, 1.5]}]},
            "radius": {"steps": [0, 30], "values": [1.0, 0.7]},
        },
        {"box": 15, "density": 2, "species": [0.8, 0.2]},
        {"observables_every": 3, "fields_every": 10},
    ),
    "own model": case(
        {"name": CHIRAL, "eta": 0.1, "omega": 0.1, "omega_spread": 0.1}, {"box": 15, "density": 2}
    ),
    "correlated_noise with a core": case(
        {"name": "correlated_noise", "k": 4, "eta": 1.5, "core_radius": 0.3},
        OPEN,
        kind="ring",
        relax_time=0.5,
    ),
    "global, with a core wider than the first halo": case(
        {"name": "correlated_noise", "k": 199, "eta": 1.5, "core_radius": 5.0}, OPEN, kind="random", extent=40
    ),
}


ON_ALL_COUNTS, TAKING_TURNS = tuple(CASES)[:4], tuple(CASES)[4:]


def rank_counts(name):
    """The first few cases run on all counts. The others take turns, to save time."""
    return RANK_COUNTS if name in ON_ALL_COUNTS else (1, 3, (4, 5, 6)[list(CASES).index(name) % 3])


def wait_quietly(world):
    """A barrier that leaves the cores to the ranks at work."""
    request = world.Ibarrier()
    while not request.Test():
        time.sleep(0.02)
