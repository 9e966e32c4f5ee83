"""Whether a job's model, system, start and records fit together."""

import math
import warnings
from typing import Any

from hpcflock.errors import InputError
from hpcflock.models.base import nominal_speed
from hpcflock.models.observables import NEED_CLUSTERS
from hpcflock.models.varying import changes, corners, model_at, schedules_of, varying_in
from hpcflock.models.vicsek import Vicsek
from hpcflock.rules.neighborhoods import (
    Local,
    Nearest,
    Neighborhood,
    RandomOthers,
    Voronoi,
    contact_radius_of,
)

# In radii. The number formats set these; see docs/architecture.md.
LONGEST_BOX = 1e7
SHORTEST_BOX = 1e-2
LONGEST_STEP = 100
SHORTEST_STEP = 1e-4
_RESOLUTION = 2.0**-23

_NEED_TWO_DIMENSIONS = {"nematic_order", "angular_momentum", "dispersion_perpendicular", "curvature"}
_NEED_A_RADIUS = {"encounters", "relative_diffusion"}
_AT_THE_RADIUS = {*_NEED_A_RADIUS, "mean_neighbors", "alignment_range"}


def check_job(job: Any) -> None:
    model, system = job.model, job.system
    words = [system.boundary] if isinstance(system.boundary, str) else system.boundary
    for key, value, allowed in [
        ("system.dimensions", system.dimensions, model.dimensions),
        *(("system.boundary", word, model.boundaries) for word in words),
        ("initial.kind", job.initial.kind, model.starts),
    ]:
        if value not in allowed:
            raise InputError(
                f"{key} = {value!r} does not suit {model.name}: use {' or '.join(map(repr, allowed))}"
            )
    neighborhood = model.neighborhood(system.particles)
    if not isinstance(neighborhood, Neighborhood):
        raise InputError(
            f"{model.name}.neighborhood must return Metric, Voronoi, Nearest, RandomOthers or Everyone"
        )
    _check_neighborhood(neighborhood, model, system)
    _check_contacts(contact_radius_of(neighborhood), model, system)
    _check_species(model, system)
    _check_varying(model, system, job.record)
    _check_start(job.initial, model, system)
    _check_record(job.record, neighborhood, system)
    _warn_of_short_steps(model, unit_of_length(model, system))


def unit_of_length(model: Any, system: Any) -> float:
    """The radius. For a rule without one, a power of two near the particles' distance stands in."""
    neighborhood = model.neighborhood(system.particles)
    if isinstance(neighborhood, Local):
        return neighborhood.radius
    # Not times the time step: stored runs hold their positions in this unit.
    lengths = [model.scales().top_speed / LONGEST_STEP]
    if system.box:
        distance = (math.prod(system.box) / system.particles) ** (1 / system.dimensions)
        lengths += [min(distance, *system.box, 1), max(system.box) / LONGEST_BOX]
    else:
        lengths.append(1)
    return 2.0 ** math.ceil(math.log2(max(lengths)))


def _warn_of_short_steps(model: Any, length: float) -> None:
    # Of the slowest species that moves at all. A schedule may pass through small speeds.
    speed = min(filter(None, (max(each.values) for each in schedules_of(nominal_speed(model)))), default=0)
    move, unit = speed * model.scales().time_step, _RESOLUTION * length
    # Where particles push one another, their own speed makes only a part of a move.
    if 0 < move < SHORTEST_STEP * length and not model.scales().closest:
        harm = "particles stand still" if move < unit / 2 else f"paths bend by up to {unit / move:.1g} rad"
        warnings.warn(
            f"model: a step is {move:g} long, but moves are rounded to multiples of {unit:.2g}, so {harm}. "
            f"Raise the speed or the time step until a step is at least {SHORTEST_STEP * length:g}",
            stacklevel=1,
        )


def _check_neighborhood(neighborhood: Neighborhood, model: Any, system: Any) -> None:
    if isinstance(neighborhood, Nearest | RandomOthers) and not 0 <= neighborhood.k < system.particles:
        raise InputError(
            f"model.k = {neighborhood.k} needs more particles than that: "
            f"with {system.particles} it runs from 0 to {system.particles - 1}"
        )
    if not isinstance(neighborhood, Local):
        return
    radius = neighborhood.radius
    if not radius > 0:
        raise InputError(f"model.radius = {radius:g} must be above 0")
    _check_box(system.box, radius, "model.radius")
    scales = model.scales()
    # A user's rule may do anything with its speed, so only its real moves are judged, as they are made.
    if scales.top_speed * scales.time_step > LONGEST_STEP * radius and _is_built_in(model):
        raise InputError(f"model.speed is too high: a step may be at most {LONGEST_STEP} radii long")
    if isinstance(neighborhood, Voronoi) and system.box and min(system.box) <= 2.001 * radius:
        raise InputError(f"system.box must exceed two radii ({2 * radius:g}) for Voronoi neighbours")


def _check_contacts(radius: float, model: Any, system: Any) -> None:
    if not 0 <= radius < math.inf:
        raise InputError(
            f"{model.name}.neighborhood: contact_radius = {radius:g} must be finite and 0 or more"
        )
    if radius and not callable(getattr(model, "contact", None)):
        raise InputError(f"{model.name} has a contact_radius, and so needs a method contact(self, me, other)")
    if any(changes(model, lambda plain: contact_radius_of(plain.neighborhood(system.particles)))):
        raise InputError(
            "model: the radius of a core, or of other contacts, cannot follow a schedule or differ between "
            "species: give one number"
        )


def _is_built_in(model: Any) -> bool:
    return type(model).__module__.startswith("hpcflock.models.")


def _check_species(model: Any, system: Any) -> None:
    count = len(system.species or (1,))
    coupling = model.coupling if isinstance(model, Vicsek) else None
    if coupling and {len(coupling), *map(len, coupling)} != {count}:
        raise InputError(
            f"model.coupling must be {count} by {count}: a row and a column for each share in system.species"
        )
    if not system.species:
        return
    if "species" in model.state:
        raise InputError(f'system.species: {model.name} has a state named "species"; give that another name')
    starts = [*system.species_starts, system.particles]
    for kind, share in enumerate(system.species):
        if share and starts[kind] == starts[kind + 1]:
            warnings.warn(
                f"system.species: a share of {share:g} of {system.particles} particles leaves "
                f"species {kind} with none",
                stacklevel=1,
            )


def _check_varying(model: Any, system: Any, record: Any) -> None:
    varying = varying_in(model)
    if not varying:
        return
    if changes(model, lambda plain: plain.scales().time_step)[1]:
        raise InputError("model: the time step must be the same for all species")
    in_time, by_species = changes(model, lambda plain: plain.neighborhood(system.particles))
    if by_species:
        raise InputError(
            "model: the radius must be the same for all species. In an own model, give all the largest, "
            "and leave out farther neighbours with where(other.distance < self.reach, ...)"
        )
    if not in_time:
        return
    widest = model.neighborhood(system.particles)
    for at in corners(varying):
        among = model_at(model, *at).neighborhood(system.particles)
        if not (isinstance(among, Local) and type(among) is type(widest) and among.radius <= widest.radius):
            raise InputError(
                "model: a schedule may change the neighbourhood only through a radius that grows with it"
            )
    measured = _AT_THE_RADIUS if record.cluster_radius else _AT_THE_RADIUS | NEED_CLUSTERS
    for name in measured.intersection((*record.observables, *record.histograms)):
        remedy = "give record.cluster_radius" if name in NEED_CLUSTERS else "leave it out"
        raise InputError(f"record: {name} needs a fixed radius, but the model's follows a schedule: {remedy}")


def _check_box(box: tuple[float, ...] | None, radius: float, key: str) -> None:
    for side in box or ():
        if not SHORTEST_BOX * radius <= side <= LONGEST_BOX * radius:
            raise InputError(
                f"system.box has a side of {side:g}, but sides run from {SHORTEST_BOX:g} to "
                f"{LONGEST_BOX:g} times {key} ({radius:g})"
            )


def _check_start(initial: Any, model: Any, system: Any) -> None:
    kind = initial.kind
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


def _relaxes(model: Any, kind: str, particles: int) -> bool:
    short, long = ([steps for _, steps in model.warm_up_stages(kind, time, particles)] for time in (0, 1e6))
    return short != long


def _check_record(record: Any, neighborhood: Neighborhood, system: Any) -> None:
    for name in (*record.observables, *record.histograms):
        if name in _NEED_TWO_DIMENSIONS and system.dimensions == 1:
            raise InputError(f"record: {name} needs two or three dimensions")
        if name in _NEED_A_RADIUS and not isinstance(neighborhood, Local):
            raise InputError(
                f"record: {name} needs neighbours within a radius, which this model does not have"
            )
    if record.fields_every and system.box is None:
        raise InputError("record.fields_every needs a box: in open space use record.snapshots_every")
    if record.cluster_radius is not None:
        _check_box(system.box, record.cluster_radius, "record.cluster_radius")
