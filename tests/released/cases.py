"""Short runs of every released model, neighbourhood and observable, and their digests."""

import hashlib
from pathlib import Path

import numpy as np

import hpcflock

HERE = Path(__file__).parent
STEPS = 24

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.2}
NEAREST = VICSEK | {"neighbors": "nearest", "k": 7}
COHESIVE = {"name": "cohesive", "alpha": 3, "beta": 9}
COUPLED = {"name": "acceleration_coupled", "eta": 0.1, "strategy": 0.6}
CORRELATED = {"name": "correlated_noise", "eta": 1.5}
VORONOI = VICSEK | {"neighbors": "voronoi"}
BROWNIAN = {"name": "active_brownian", "speed": 24.0, "diffusion": 0.3, "dt": 5e-5}
EVERYTHING = {"name": f"{HERE / 'everything.py'}:Everything"}
AWARE, TOUCHING = ({"name": f"{HERE / 'aware.py'}:{name}"} for name in ("Aware", "Touching"))
PLANE, CUBE = {"box": [23.7, 19.1], "density": 2}, {"dimensions": 3, "box": [6, 7, 8.5], "density": 1}
OPEN = {"particles": 300, "boundary": "open"}
WALLS, CHANNEL = PLANE | {"boundary": "reflecting"}, PLANE | {"boundary": ["periodic", "reflecting"]}
DISC, TWO_SPECIES = {"box": 21, "density": 2, "boundary": "disc"}, PLANE | {"species": [0.7, 0.3]}

CHEAP = ["polarization", "mean_velocity", "mean_speed", "center_of_mass"]
ANYWHERE = [*CHEAP, "mean_neighbors", "alignment_range", "informed_fraction"]
ANYWHERE += ["largest_cluster", "largest_cluster_polarization"]
TURNING = ["nematic_order", "curvature"]
WITH_RADIUS = ["encounters", "relative_diffusion"]
# In a periodic box these were wrong in release 3cda591.
SHAPE = ["angular_momentum", "dispersion_parallel", "dispersion_perpendicular"]


def case(model, system, observables=CHEAP, steps=STEPS, **initial):
    record = {"observables": observables, "observables_every": 3}
    if "mean_neighbors" in observables:
        histograms = ["speed", "speed_neighbors", "cluster_size"]
        histograms += ["angular_momentum"] * ("angular_momentum" in observables)
        record |= {"histograms": histograms, "costly_every": 12, "histograms_every": 12, "informed_from": 6}
    if "encounters" in observables:
        record |= {"diffusion_lag": 12, "encounter_window": 12}
    return {"seed": 7, "steps": steps, "model": model, "system": system, "record": record, "initial": initial}


def ramp(*values):
    return {"steps": [2 + 9 * index for index in range(len(values))], "values": list(values)}


# Recorded from 3cda591.
CASES = {
    "vicsek": case(VICSEK, PLANE),
    "vicsek, observed": case(VICSEK, PLANE, ANYWHERE + TURNING + WITH_RADIUS),
    "vectorial in 3D": case(VICSEK | {"noise": "vectorial"}, CUBE),
    "ball, backward": case(VICSEK | {"noise": "ball", "update": "backward", "radius": 1.3}, PLANE),
    "nematic": case(VICSEK | {"symmetry": "nematic"}, PLANE),
    "slow and small": case(VICSEK | {"speed": 0.03}, {"box": 10, "density": 4}),
    "fast": case(VICSEK | {"speed": 17.3}, {"box": 8, "density": 3}),
    "large": case(VICSEK, {"box": 160, "density": 2}),
    # The low 32 bits of a position repeat every 512 radii.
    "512 long": case(VICSEK, {"box": [512, 4], "density": 2}),
    "1025 long and thin": case(VICSEK, {"box": [1025, 2.5], "density": 0.5}),
    "513 high": case(VICSEK, {"box": [3, 513], "density": 1}),
    "narrow in x": case(VICSEK, {"box": [1.5, 40], "density": 4}),
    "narrower than a radius": case(VICSEK, {"box": [9, 0.3], "density": 30}),
    "narrow in 3D": case(VICSEK | {"noise": "vectorial"}, CUBE | {"box": [5, 2, 0.7], "density": 9}),
    "three particles": case(VICSEK, {"box": 7, "particles": 3}),
    "sparse": case(VICSEK, {"box": 1500, "density": 0.01}),
    "clump": case(VICSEK | {"speed": 0.01}, {"box": 1e6, "particles": 3000}, kind="droplet", spacing=0.02),
    "open": case(VICSEK, OPEN),
    "open and spread out": case(VICSEK, OPEN | {"particles": 20_000}, extent=3000),
    "nearest": case(NEAREST, PLANE, ANYWHERE + TURNING),
    # Equal distances: the order of the search decides who is nearer.
    "nearest on a lattice": case(
        NEAREST | {"k": 4, "speed": 0.0}, {"box": 12, "particles": 300}, kind="droplet"
    ),
    "nearest, many": case(NEAREST, {"box": 70, "density": 4}),
    "nearest in 3D": case(NEAREST | {"k": 20}, CUBE),
    "nearest, open": case(NEAREST, OPEN, kind="ring"),
    "random": case(VICSEK | {"neighbors": "random", "k": 3}, PLANE),
    "global": case(VICSEK | {"neighbors": "global"}, PLANE),
    "global nematic": case(VICSEK | {"neighbors": "global", "symmetry": "nematic"}, {"box": 9, "density": 1}),
    "czirok_1d": case({"name": "czirok_1d", "eta": 2}, {"box": 600, "density": 2}, ANYWHERE + WITH_RADIUS),
    "acceleration_coupled": case(COUPLED, CUBE | {"box": 30, "density": 0.16}),
    "acceleration_coupled, clump": case(COUPLED, OPEN | {"particles": 2000}, kind="droplet", spacing=0.15),
    "variable_speed": case({"name": "variable_speed", "eta": 0.5, "gamma": 6}, PLANE),
    "cohesive": case(COHESIVE, OPEN, ANYWHERE + TURNING + WITH_RADIUS + SHAPE),
    "cohesive, gas": case(COHESIVE, PLANE, kind="random"),
    "cohesive, dense": case(COHESIVE, {"box": [2.5, 4], "density": 40}, kind="random"),
    "cohesive, large": case(COHESIVE, {"box": 900, "particles": 5000}),
    "cohesive, metric in 3D": case(COHESIVE | {"neighbors": "metric", "noise": "angular", "eta": 0.1}, CUBE),
    "correlated_noise": case(CORRELATED | {"k": 4}, OPEN, ANYWHERE + TURNING + SHAPE, relax_time=0.5),
    "correlated_noise, alone": case(CORRELATED | {"k": 0}, OPEN, kind="ring", relax_time=0.5),
    "correlated_noise, global": case(CORRELATED | {"k": 299}, OPEN, relax_time=0.5),
    "own model": case(EVERYTHING, PLANE),
    "own model, large terms": case(EVERYTHING | {"scale": 900.0}, PLANE),
}
# Recorded from 65f188e.
CASES |= {
    "walls": case(VICSEK, WALLS, ANYWHERE + TURNING + WITH_RADIUS + SHAPE),
    "walls, fast": case(VICSEK | {"speed": 41.3}, WALLS),
    "walls in 1D": case({"name": "czirok_1d", "eta": 2}, {"box": 30, "density": 5, "boundary": "reflecting"}),
    "channel": case(VICSEK, CHANNEL, ANYWHERE + SHAPE),
    "disc": case(VICSEK, DISC, ANYWHERE + SHAPE),
    "disc, fast, from a lattice": case(VICSEK | {"speed": 31.0}, DISC, kind="lattice"),
    "ball": case(VICSEK, DISC | {"dimensions": 3, "box": 8}),
    "shapes in a periodic box": case(COHESIVE, {"box": 20, "particles": 300}, ANYWHERE + SHAPE),
    "species": case(
        VICSEK | {"eta": {"species": [0.1, 0.4]}, "coupling": [[1, 0.5], [-0.5, 1]]},
        TWO_SPECIES,
        [*CHEAP, "polarization_by_species"],
    ),
    "species on a lattice": case(VICSEK | {"speed": {"species": [0.1, 0.4]}}, TWO_SPECIES, kind="lattice"),
    "schedules": case(VICSEK | {"eta": ramp(0.1, 0.6, 0.2), "speed": ramp(0.5, 0.1)}, PLANE),
    "schedule of the radius": case(VICSEK | {"radius": ramp(0.5, 1.6, 0.9)}, PLANE),
    "contacts": case(TOUCHING, PLANE),
    "contacts, global": case(TOUCHING | {"k": 0}, CHANNEL),
    "correlated_noise, core": case(
        CORRELATED | {"k": 4, "core_radius": 0.05, "dt": 0.02}, OPEN, relax_time=0.5
    ),
    "own observables": case(AWARE, TWO_SPECIES, [*CHEAP, "height", "flow"]),
    "Voronoi": case(VORONOI, PLANE, ANYWHERE),
    "Voronoi, many": case(VORONOI, {"box": 70, "density": 2}, steps=120),
    "Voronoi on a lattice": case(VORONOI | {"speed": 0.0}, {"box": 16, "particles": 256}, kind="lattice"),
    "Voronoi in a disc": case(VORONOI, DISC),
    "Voronoi, open": case(VORONOI, OPEN),
    "Voronoi in 3D": case(VORONOI, CUBE),
    "cohesive in 3D": case(COHESIVE, OPEN | {"dimensions": 3}),
    # Distances are ranked by their first 21 bits, so among so many particles some tie in every step.
    "nearest, with ties": case(NEAREST, {"box": 300, "density": 2}),
    "nearest, clumped": case(NEAREST | {"k": 3, "eta": 0.05}, {"box": 50, "density": 1}, steps=600),
    "nearest on a large lattice": case(
        NEAREST | {"k": 5, "speed": 0.0}, {"box": 64, "particles": 4096}, kind="lattice"
    ),
    "nearest in a channel": case(NEAREST, CHANNEL),
    "nearest, many in 3D": case(NEAREST, CUBE | {"box": 22}),
    # Long enough for particles to change their neighbours.
    "active_brownian": case(BROWNIAN, {"box": 40, "density": 0.7}, ANYWHERE, steps=1200),
    "active_brownian in 3D": case(BROWNIAN, CUBE | {"box": 11, "density": 0.7}, steps=1200),
    "active_brownian in a disc": case(BROWNIAN, DISC | {"density": 0.6}, steps=1200),
}


def digests(job):
    simulation = hpcflock.Simulation(job)
    simulation.advance(job["steps"])
    found = {}
    for dataset in (simulation.state(), simulation.observables()):
        for name, variable in dataset.data_vars.items():
            # This one goes through LAPACK, whose last bits depend on the processor.
            values = variable.values.astype(np.float32) if name == "nematic_order" else variable.values
            same_nan = np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values
            found[name] = hashlib.sha256(same_nan.astype(values.dtype).tobytes()).hexdigest()[:12]
    return found
