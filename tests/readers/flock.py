"""Particles to write in many ways, and the shortest way to read them as a start."""

import numpy as np
from numpy.testing import assert_allclose

from hpcflock.job import load_job, read_start

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
# x, y and angle of the particles in the files of six/.
SIX = np.array(
    [
        [4.25, 19, 2.5],
        [11.5, 3.75, -0.75],
        [0.5, 8, -2.25],
        [17.25, 12.5, 1],
        [7, 14.25, -1.5],
        [13.75, 6.5, 0.25],
    ]
)


def job_from(path, system=None, model=VICSEK, **initial):
    system = {"box": 20} if system is None else system
    return load_job({"model": model, "system": system, "initial": {"path": path, **initial}})


def start_from(path, system=None, model=VICSEK, **initial):
    return read_start(job_from(path, system, model, **initial), slice(None))


def unit(angle):
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def assert_particles(start, particles=SIX, atol=2e-6):
    assert_allclose(start["position"], particles[:, :2], atol=atol)
    assert_allclose(start["heading"], unit(particles[:, 2]), atol=atol)


def scattered(count, side=20.0, seed=0):
    """x, y and angle."""
    return np.random.default_rng(seed).uniform([0, 0, -np.pi], [side, side, np.pi], (count, 3))


def rows(form, particles=SIX, **more):
    """A line for each particle, from a format with i, x, y, a (the angle), deg, u and v."""
    return "".join(
        form.format(i=i, x=x, y=y, a=a, deg=np.degrees(a), u=np.cos(a), v=np.sin(a), **more) + "\n"
        for i, (x, y, a) in enumerate(particles)
    )


def moved(particles, time):
    """Straight ahead at a speed of 0.25."""
    return particles + 0.25 * time * np.column_stack([unit(particles[:, 2]), np.zeros(len(particles))])


def dump_frame(
    step=0, particles=SIX, names="id x y vx vy", form="{i} {x} {y} {u} {v}", walls="pp pp pp", side="0 20"
):
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(particles)}\nITEM: BOX BOUNDS {walls}\n"
        f"{side}\n0 20\n-0.5 0.5\nITEM: ATOMS {names}\n{rows(form, particles)}"
    )
