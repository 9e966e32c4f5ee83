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
EVERYTHING = {"name": f"{HERE / 'everything.py'}:Everything"}
PLANE, CUBE = {"box": [23.7, 19.1], "density": 2}, {"dimensions": 3, "box": [6, 7, 8.5], "density": 1}
OPEN = {"particles": 300, "boundary": "open"}

CHEAP = ["polarization", "mean_velocity", "mean_speed", "center_of_mass"]
ANYWHERE = [*CHEAP, "mean_neighbors", "alignment_range", "informed_fraction"]
ANYWHERE += ["largest_cluster", "largest_cluster_polarization"]
TURNING = ["nematic_order", "curvature"]
WITH_RADIUS = ["encounters", "relative_diffusion"]
# In a periodic box these were wrong in the release.
SHAPE = ["angular_momentum", "dispersion_parallel", "dispersion_perpendicular"]


def case(model, system, observables=CHEAP, **initial):
    record = {"observables": observables, "observables_every": 3}
    if observables != CHEAP:
        histograms = ["speed", "speed_neighbors", "cluster_size"]
        histograms += ["angular_momentum"] * ("angular_momentum" in observables)
        record |= {"histograms": histograms, "costly_every": 12, "histograms_every": 12, "informed_from": 6}
    if "encounters" in observables:
        record |= {"diffusion_lag": 12, "encounter_window": 12}
    return {"seed": 7, "steps": STEPS, "model": model, "system": system, "record": record, "initial": initial}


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


def digests(job):
    simulation = hpcflock.Simulation(job)
    simulation.advance(STEPS)
    found = {}
    for dataset in (simulation.state(), simulation.observables()):
        for name, variable in dataset.data_vars.items():
            # This one goes through LAPACK, whose last bits depend on the processor.
            values = variable.values.astype(np.float32) if name == "nematic_order" else variable.values
            same_nan = np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values
            found[name] = hashlib.sha256(same_nan.astype(values.dtype).tobytes()).hexdigest()[:12]
    return found
