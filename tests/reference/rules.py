"""One step of each model, in double precision and by brute force.

Each takes the model's parameters, the state, the box and the step's noise. It gives the new state, and
under "doubt" the particles that the accuracy contract leaves out.
"""

import numpy as np
from scipy.special import erf

from tests.reference import neighbors, voronoi
from tests.reference.noise import rotated

HALF_WIDTH = {"fraction": np.pi, "width": 0.5, "half_width": 1.0}


def length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors, if_zero):
    size = length(vectors)[..., None]
    return np.where(size > 0, vectors / np.where(size > 0, size, 1), if_zero)


def near_cutoff(state, box, *cutoffs):
    distance = neighbors.distances(state["position"], box)
    return np.any([(abs(distance - cutoff) < 1e-5 * cutoff).any(axis=1) for cutoff in cutoffs], axis=0)


def cancels(vectors, scale):
    return length(vectors) < 0.03 * np.sqrt(scale)


def moved(model, state, heading, doubt, **more):
    along = heading if model.update == "forward" else state["heading"]
    return {"position": state["position"] + model.speed * along, "heading": heading, "doubt": doubt, **more}


def vicsek(model, state, box, noise):
    position, old = state["position"], state["heading"]
    if model.neighbors == "metric":
        table, doubt = neighbors.metric(position, box, model.radius), near_cutoff(state, box, model.radius)
    elif model.neighbors == "voronoi":
        table, doubt = voronoi.delaunay(position, box), np.zeros(len(old), bool)
    else:
        table = neighbors.nearest(position, box, len(old) - 1 if model.neighbors == "global" else model.k)
        doubt = np.zeros(len(old), bool)
    weights = table * (np.where(old @ old.T < 0, -1.0, 1.0) if model.symmetry == "nematic" else 1.0)
    total, count = weights @ old, table.sum(axis=1)
    if model.noise == "vectorial":
        total = total + model.eta * count[:, None] * noise.direction()
        return moved(model, state, unit(total, old), doubt | cancels(total, count**2))
    doubt |= cancels(total, count)
    if model.noise == "ball":
        total = unit(total, old) + model.eta * noise.in_ball()
        return moved(model, state, unit(total, old), doubt | cancels(total, 16))
    return moved(
        model, state, noise.turned(unit(total, old), model.eta * HALF_WIDTH[model.eta_convention]), doubt
    )


def czirok_1d(model, state, box, noise):
    table = neighbors.metric(state["position"], box, model.radius)
    mean = table @ state["u"] / table.sum(axis=1)
    u = (mean + np.sign(mean)) / 2 + model.eta * HALF_WIDTH[model.eta_convention] * noise.uniform(-1, 1)
    return {
        "position": state["position"] + model.speed * state["u"][:, None],
        "heading": np.sign(u)[:, None],
        "u": u,
        "speed": model.speed * abs(u),
        "doubt": near_cutoff(state, box, model.radius) | (abs(mean) < 1e-5),
    }


def acceleration_coupled(model, state, box, noise):
    table, old, s = neighbors.metric(state["position"], box, model.radius), state["heading"], model.strategy
    total = table @ (s * old + (1 - s) * (old - state["previous_heading"]))
    heading = noise.turned(unit(total, old), model.eta * HALF_WIDTH[model.eta_convention])
    doubt = near_cutoff(state, box, model.radius) | cancels(total, table.sum(axis=1))
    return moved(model, state, heading, doubt, previous_heading=old)


def variable_speed(model, state, box, noise):
    table, old = neighbors.metric(state["position"], box, model.radius), state["heading"]
    total, count = table @ old, table.sum(axis=1)
    speed = model.speed * (length(total) / count) ** model.gamma
    total = total + model.eta * count[:, None] * noise.direction()
    return {
        "position": state["position"] + speed[:, None] * old,
        "heading": unit(total, old),
        "speed": speed,
        "doubt": near_cutoff(state, box, model.radius) | cancels(total, count**2),
    }


def cohesive(model, state, box, noise):
    find = neighbors.local_voronoi if model.neighbors == "voronoi" else neighbors.metric
    table, old = find(state["position"], box, model.radius), state["heading"]
    offsets = neighbors.offsets(state["position"], box)
    toward, distance, count = unit(offsets, 0), length(offsets), table.sum(axis=1)
    spring = (distance - model.r_equilibrium) / (4 * (model.r_attraction - model.r_equilibrium))
    force = np.einsum("ij,ijk->ik", table * np.where(distance < model.r_attraction, spring, 1), toward)
    total = model.alpha * (table @ old) + model.beta * force
    if model.noise == "vectorial":
        total = total + model.eta * count[:, None] * noise.direction()
    in_core = table & (distance > 0) & (distance < model.r_core)
    escape, crowded = -np.einsum("ij,ijk->ik", in_core, toward), in_core.any(axis=1)
    heading = unit(np.where(crowded[:, None], escape, total), old)
    if model.noise == "angular":
        heading = noise.turned(heading, np.pi * model.eta)
    doubt = near_cutoff(state, box, model.radius, model.r_attraction, model.r_core)
    doubt |= np.where(crowded, cancels(escape, count), cancels(total, count * (1 + model.beta) ** 2))
    return moved(model, state, heading, doubt)


def correlated_noise(model, state, box, noise):
    dt, v, force = model.dt, state["v"], state["force"]
    position = state["position"] + dt * v + dt**2 / 2 * force
    predicted = v + dt / 2 * force
    decay = np.exp(-dt / model.correlation_time)
    z = decay * state["z"] + np.sqrt(1 - decay**2) * noise.normal()
    total = neighbors.nearest(position, None, model.k) @ predicted
    thrust = rotated(total, model.eta * erf(z / np.sqrt(2)))
    new_force = thrust - model.kappa * (position - position.mean(axis=0)) - predicted
    offsets = neighbors.offsets(position, None)
    overlap = np.maximum(model.core_radius - length(offsets), 0)
    new_force -= model.core_stiffness * np.einsum("ij,ijk->ik", overlap, unit(offsets, 0))
    # Positions are rounded, which turns the line between a very close pair.
    is_vague = ((length(offsets) > 0) & (length(offsets) < model.core_radius / 10)).any(axis=1)
    v = v + dt / 2 * (force + new_force)
    return {
        "position": position,
        "heading": unit(v, state["heading"]),
        "speed": length(v),
        "v": v,
        "force": new_force,
        "z": z,
        "doubt": cancels(total, 4 * (model.k + 1)) | cancels(v, 1) | is_vague,
    }


def Chiral(model, state, box, noise):
    table = neighbors.metric(state["position"], box, model.radius)
    total = table @ state["heading"]
    heading = rotated(total, state["turning_rate"] + np.pi * model.eta * noise.uniform(-1, 1))
    return {
        "position": state["position"] + model.speed * heading,
        "heading": heading,
        "doubt": near_cutoff(state, box, model.radius) | cancels(total, table.sum(axis=1)),
    }
