"""Whether a job's model, system, start and records fit together."""

import math
import warnings

from hpcflock.errors import InputError
from hpcflock.initial.start import check_start
from hpcflock.job.resolved import Job
from hpcflock.job.system import System
from hpcflock.models import BUILT_IN
from hpcflock.models.base import Model, nominal_speed
from hpcflock.models.grids import check_grids
from hpcflock.models.varying import changes, corners, model_at, schedules_of, varying_in
from hpcflock.neighbors import search_for
from hpcflock.particles.space import LONGEST_STEP, Space
from hpcflock.rules.neighborhoods import contact_radius_of

# In radii. The number formats set this.
SHORTEST_STEP = 1e-4


def check_job(job: Job) -> None:
    model, system, given = job.model, job.system, job.system.boundary.as_given()
    words = [given] if isinstance(given, str) else given
    for key, value, allowed in [
        ("system.dimensions", system.dimensions, model.dimensions),
        *(("system.boundary", word, model.boundaries) for word in words),
        ("initial.kind", job.initial.kind, model.starts),
    ]:
        if value not in allowed:
            raise InputError(
                f"{key} = {value!r} does not suit {model.name}: use {' or '.join(map(repr, allowed))}"
            )
    _check_fits_earlier(job)
    job.search.check(system.box)
    _check_contacts(job)
    _check_species(model, system)
    _check_schedules(job)
    check_grids(model, system)
    check_start(job)
    for observable in job.recorded:
        observable.check(job)
    if job.record.fields_every and system.box is None:
        raise InputError("record.fields_every needs a box: in open space use record.snapshots_every")
    _check_step_length(model, job.space)


def _check_fits_earlier(job: Job) -> None:
    if job.earlier is None:
        return
    system = job.system
    for key, here in [("box", system.box and list(system.box)), ("particles", system.particles)]:
        if here != (there := job.earlier.job["system"].get(key)):
            raise InputError(
                f"system.{key} is {there or 'not set'} in {job.earlier.directory} and {here or 'not set'} "
                "here, but initial.step goes on in the same box with the same particles: leave out [system]"
            )
    if system.dimensions != (there := job.earlier.job["system"]["dimensions"]):
        raise InputError(f"system.dimensions = {system.dimensions}, but {job.earlier.directory} has {there}")


def _check_step_length(model: Model, space: Space) -> None:
    length, scales = space.length, model.scales()
    # A user's rule may do anything with its speed, so only its real moves are judged, as they are made.
    if scales.top_speed * scales.time_step > LONGEST_STEP * length and type(model) in BUILT_IN.values():
        raise InputError(f"model.speed is too high: a step may be at most {LONGEST_STEP} radii long")
    # Of the slowest species that moves at all. A schedule may pass through small speeds.
    speed = min(filter(None, (max(each.values) for each in schedules_of(nominal_speed(model)))), default=0)
    move, unit = speed * scales.time_step, space.unit
    # Where particles push one another, their own speed makes only a part of a move.
    if 0 < move < SHORTEST_STEP * length and not scales.closest:
        harm = "particles stand still" if move < unit / 2 else f"paths bend by up to {unit / move:.1g} rad"
        warnings.warn(
            f"model: a step is {move:g} long, but moves are rounded to multiples of {unit:.2g}, so {harm}. "
            f"Raise the speed or the time step until a step is at least {SHORTEST_STEP * length:g}",
            stacklevel=1,
        )


def _check_contacts(job: Job) -> None:
    model, system, radius = job.model, job.system, contact_radius_of(job.search.among)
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


def _check_species(model: Model, system: System) -> None:
    model.check_system(system.particles, len(system.species_starts))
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


def _check_schedules(job: Job) -> None:
    model, system, varying = job.model, job.system, varying_in(job.model)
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
    for at in corners(varying):
        search = search_for(model_at(model, *at), system.particles)
        radius, widest = search.radius, job.search.radius
        if type(search) is not type(job.search) or radius is None or widest is None or radius > widest:
            raise InputError(
                "model: a schedule may change the neighbourhood only through a radius that grows with it"
            )
