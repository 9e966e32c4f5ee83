"""The state at the first step. Each rank makes its share of the ids."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.errors import InputError
from hpcflock.fixed_point import FAR, RADIUS
from hpcflock.initial.free_sites import FreeSites
from hpcflock.initial.from_file import read_start
from hpcflock.initial.lattice import Lattice
from hpcflock.initial.shapes import Droplet, ring
from hpcflock.integrate.swarm import PIECE, Swarm
from hpcflock.models.base import Model, nominal_speed
from hpcflock.models.varying import value_at
from hpcflock.particles.records import encode
from hpcflock.species import species_of

if TYPE_CHECKING:
    from hpcflock.job import Job

_FARTHEST = 1e8
_START_STEP = -1
# Steps before step 0 draw their noise from here on.
_WARM_UP_STEP = -(1 << 62)

Shape = Callable[[np.ndarray], dict[str, np.ndarray]]


def load_share(swarm: Swarm, arrays: Mapping[str, np.ndarray]) -> None:
    share = swarm.comm.share(swarm.particles)
    swarm.replace_rows(share.stop - share.start)
    swarm.fill({**arrays, "id": np.arange(share.start, share.stop, dtype=np.int32)})


def make_start(job: Job, swarm: Swarm, variant: Callable[[Model], Swarm]) -> None:
    """`variant` makes an empty swarm like this one that follows another model."""
    kind = job.initial.kind
    given = swarm.comm.together(lambda: _read_share(job, swarm)) if kind == "file" else {}
    swarm.grids.load(job.start.origin.grids() if job.start else {})
    load_share(swarm, {})
    if "speed" in swarm.layout.slots:
        swarm.column("speed")[:] = _first_speeds(job, swarm.column("id"))
    if kind == "file":
        swarm.fill({name: given[name] for name in ("position", "image", "heading", "speed") if name in given})
    else:
        _arrange(swarm, _mixed(start_shape(job), swarm.particles) if job.system.species else start_shape(job))
    extent = swarm.space.side if job.system.box else _open_extent(job, swarm)
    swarm.step = _START_STEP
    swarm.start(
        extent, random_positions=kind in ("random", "ordered"), random_headings=kind in ("random", "lattice")
    )

    carried = {
        name: given[name]
        for name in job.model.state
        if name in given and given[name].ndim == swarm.column(name).ndim
    }
    swarm.fill(carried)
    if len(carried) < len(job.model.state):
        _warm_up(job, swarm, variant)
    swarm.step = 0


def go_on_from(job: Job, swarm: Swarm, arrays: Mapping[str, np.ndarray]) -> None:
    """Take over another job's state. What it lacks of this model's state begins as in any start."""
    load_share(swarm, {})
    slots = swarm.layout.slots
    carried = {
        name: rows
        for name, rows in arrays.items()
        if name not in slots or rows[:0].ndim == swarm.column(name).ndim
    }
    if "speed" in slots:
        swarm.column("speed")[:] = _first_speeds(job, swarm.column("id"))
    swarm.fill(carried)
    if job.earlier and job.earlier.job["system"] != job.to_dict()["system"]:
        first_id = swarm.comm.share(swarm.particles).start
        swarm.comm.together(lambda: _check_inside(job, carried["position"][:], first_id))
    if job.model.state.keys() - carried.keys():
        swarm.step = _START_STEP
        swarm.start(swarm.space.side, random_positions=False, random_headings=False)
        swarm.fill(carried)
    for name in slots.keys() - carried.keys():
        if slots[name].kind == "position":
            # Left at zero, all would be neighbours of one another.
            swarm.column(name)[:] = swarm.column("position")


def _first_speeds(job: Job, ids: np.ndarray) -> np.ndarray:
    starts = job.system.species_starts
    speeds = [value_at(nominal_speed(job.model), 0, species) for species in range(len(starts))]
    return np.array(speeds, np.float32)[species_of(ids, starts)]


def _warm_up(job: Job, swarm: Swarm, variant: Callable[[Model], Swarm]) -> None:
    step = _WARM_UP_STEP
    for model, steps in job.model.warm_up_stages(job.initial.kind, job.initial.relax_time, swarm.particles):
        other = variant(model)
        _hand_over(swarm, other)
        other.step = step
        other.advance(steps)
        _hand_over(other, swarm)
        step += steps


def _hand_over(source: Swarm, target: Swarm) -> None:
    records = source.records()
    target.replace_rows(len(records))[:] = records
    target.grids.load(source.grids.state())


def _read_share(job: Job, swarm: Swarm) -> dict[str, np.ndarray]:
    share = swarm.comm.share(swarm.particles)
    given = read_start(job, share)
    farthest = _FARTHEST * swarm.space.length
    too_far = np.flatnonzero(np.abs(given["position"]).max(axis=1) > farthest)
    if len(too_far):
        raise InputError(f"{job.initial.path}: particle {share.start + too_far[0]} lies beyond ±{farthest:g}")
    _check_inside(job, given["position"], share.start)
    return given


def _check_inside(job: Job, position: np.ndarray, first_id: int) -> None:
    box, boundary = job.system.box, job.system.boundary
    if box and len(outside := np.flatnonzero(~boundary.contains(position, box))):
        raise InputError(
            f"{job.initial.path or 'start'}: particle {first_id + outside[0]}, at "
            f"{position[outside[0]].tolist()}, lies beyond a wall"
            f"{' or in an obstacle' * bool(boundary.obstacles)}; the box runs from 0 to system.box"
        )


def _open_extent(job: Job, swarm: Swarm) -> int:
    if job.initial.extent is None:
        return round(swarm.particles ** (1 / job.system.dimensions) * RADIUS)
    if job.initial.extent > _FARTHEST * swarm.space.length:
        raise InputError(f"initial.extent may be at most {_FARTHEST * swarm.space.length:g}")
    return max(1, round(job.initial.extent / swarm.space.unit))


def _mixed(shape: Shape, particles: int) -> Shape:
    """A shape's sites are in spatial order and ids in that of the species, which would start apart."""
    # Multiples of the golden ratio spread most evenly.
    stride = next(
        each for each in count(round(particles * (5**0.5 - 1) / 2)) if math.gcd(each, particles) == 1
    )
    return lambda ids: shape(ids * stride % particles)


def _arrange(swarm: Swarm, shape: Shape) -> None:
    ids = swarm.column("id")
    for first in range(0, len(ids), PIECE):
        piece = slice(first, min(first + PIECE, len(ids)))
        encode(swarm.layout, swarm.space, swarm.rows.current[piece], shape(ids[piece].astype(np.int64)))


def start_shape(job: Job) -> Shape:
    """A lattice leaves out the obstacles, and another shape that meets one is refused."""
    system, kind = job.system, job.initial.kind
    if not (system.box and system.boundary.obstacles and kind in ("lattice", "droplet", "ring")):
        return _whole_shape(job)
    box, space, along_x = system.box, job.space, np.eye(system.dimensions)[:1]

    def is_free(position: np.ndarray) -> np.ndarray:
        return system.boundary.contains(space.decode(space.encode(position))[0], box)

    if kind == "lattice":
        sites = FreeSites(system.particles, box, system.boundary.volume(box) / math.prod(box), is_free)
        return lambda ids: {"position": sites.positions(ids), "heading": along_x}
    shape = _whole_shape(job)
    for first in range(0, system.particles, PIECE):
        position = shape(np.arange(first, min(first + PIECE, system.particles)))["position"]
        if len(blocked := position[~is_free(position)]):
            raise InputError(
                f"the {kind} in the middle of the box meets an obstacle at {blocked[0].round(4).tolist()}: "
                'move the obstacle, or use initial.kind = "lattice" or "random"'
            )
    return shape


def _whole_shape(job: Job) -> Shape:
    system, initial = job.system, job.initial
    along_x = np.eye(system.dimensions)[:1]
    middle = np.array(system.box or [0.0] * system.dimensions) / 2
    if initial.kind == "lattice" and system.box and system.boundary.fills_box:
        lattice = Lattice(system.particles, system.box)
        return lambda ids: {"position": lattice.positions(ids), "heading": along_x}
    if initial.kind == "lattice" and system.box:
        ball = Droplet(system.particles, system.dimensions)
        scale = middle.min() / (ball.radius + 0.5)
        return lambda ids: {"position": middle + scale * ball.positions(ids), "heading": along_x}
    if initial.kind in ("droplet", "lattice"):
        droplet, spacing = (
            Droplet(system.particles, system.dimensions),
            initial.spacing or job.model.scales().spacing,
        )
        _check_fits(job, 2 * droplet.radius * spacing, system.box, "droplet", "initial.spacing")
        return lambda ids: {"position": middle + spacing * droplet.positions(ids), "heading": along_x}
    if initial.kind == "ring":
        plane = system.box and system.box[:2]
        natural = job.model.scales().ring_diameter or system.particles * job.model.scales().spacing / math.pi
        diameter = initial.extent or min(natural, min(plane) / 2 if plane else math.inf)
        _check_fits(job, diameter, plane, "ring", "initial.extent")

        def on_ring(ids: np.ndarray) -> dict[str, np.ndarray]:
            outward, along = ring(ids, system.particles, system.dimensions, initial.clockwise_share)
            return {"position": middle + diameter / 2 * outward, "heading": along}

        return on_ring
    return lambda _: {"heading": along_x}


def _check_fits(job: Job, diameter: float, box: tuple[float, ...] | None, shape: str, key: str) -> None:
    if not diameter <= (widest := FAR * job.space.unit):
        raise InputError(
            f"the {shape} is {diameter:.4g} across, and positions span only {widest:.2g}: lower {key}"
        )
    if box and diameter > min(box):
        raise InputError(
            f"the {shape} is {diameter:.4g} across, and does not fit system.box = {list(box)}: "
            f"enlarge the box or lower {key}"
        )


def check_start(job: Job) -> None:
    """Raise InputError for a key of [initial] that would have no effect."""
    initial, model, system, kind = job.initial, job.model, job.system, job.initial.kind
    if kind == "ring" and system.dimensions == 1:
        raise InputError('initial.kind = "ring" needs two or three dimensions')
    if initial.spacing is not None and kind == "lattice" and system.box is not None:
        raise InputError("initial.spacing applies to a lattice only in open space: a box is filled evenly")
    spreads_freely = kind in ("random", "ordered") and system.box is None
    if initial.extent is not None and kind != "ring" and not spreads_freely:
        raise InputError(
            "initial.extent applies only to a ring, or to a random or ordered start in open space"
        )
    if initial.relax_time is not None and not _relaxes(model, kind, system.particles):
        raise InputError(
            "initial.relax_time applies only to a start that the model warms up, "
            "such as the ordered and ring starts of correlated_noise"
        )


def _relaxes(model: Model, kind: str, particles: int) -> bool:
    short, long = ([steps for _, steps in model.warm_up_stages(kind, time, particles)] for time in (0, 1e6))
    return short != long
