"""The system that a start and the job's keys make together."""

import math
import warnings
from typing import Any

import numpy as np

from hpcflock.boundaries.base import Boundary
from hpcflock.boundaries.periodic import Periodic
from hpcflock.errors import InputError
from hpcflock.initial.earlier_step import EarlierStep
from hpcflock.initial.from_file.origins import Origin
from hpcflock.initial.from_file.species import warnings_about_species
from hpcflock.initial.from_file.survey import Survey, survey_start
from hpcflock.job.limits import MAX_PARTICLES
from hpcflock.job.messages import show
from hpcflock.job.schema import Initial, SystemTable
from hpcflock.job.system import System, resolve_system
from hpcflock.readers.source import reading

# Fewer particles may leave part of a box empty by chance.
_ENOUGH_PARTICLES = 30


def system_of_start(
    table: SystemTable, boundary: Boundary, initial: Initial, origin: Origin
) -> tuple[System, Initial, Survey]:
    """The job's `initial` comes back with `tile` in one spelling."""
    dimensions = origin.request.dimensions or 0
    tile = _tile(initial.tile, dimensions, boundary)
    survey = survey_start(origin)
    particles = survey.particles * math.prod(tile or ())
    if particles > MAX_PARTICLES:
        raise InputError(f"initial.tile makes {particles:,} particles, and the most are {MAX_PARTICLES:,}")
    if boundary.has_box and not (table.box or table.density):
        table = table.model_copy(update={"box": _tiled_box(survey, tile)})
    system = resolve_system(table, dimensions, boundary, particles)
    if system.particles != particles:
        raise InputError(
            f"{origin.place} holds {particles} particles{' with initial.tile' * bool(tile)}, but [system] "
            f"makes {system.particles}: leave out particles, and give only one of box and density"
        )
    with reading(origin.place):
        of_species = warnings_about_species(survey.species, system)
    if survey.depends_on_box and system.box:
        survey = survey_start(origin._replace(box=tuple(np.divide(system.box, tile or 1).tolist())))
    found = (*survey.warnings, *of_species, *_warnings_about_box(survey, system.box, tile))
    if (
        boundary.without_obstacles == Periodic()
        and not table.boundary
        and survey.box
        and not all(survey.box.periodic)
    ):
        found += ("it has walls, but the job is periodic by default; system.boundary says which is meant",)
    for warning in found:
        warnings.warn(f"{origin.place}: {warning}", stacklevel=1)
    return system, initial.model_copy(update={"tile": tile}), survey._replace(warnings=found)


def system_going_on(given: dict[str, Any], earlier: EarlierStep) -> dict[str, Any]:
    """The [system] of a job with initial.step. What it leaves out is as in the earlier run."""
    implied = {"density", "particles"} if given.get("density") else {"density"}
    return {key: value for key, value in earlier.job["system"].items() if key not in implied} | given


def _tile(given: tuple[int, ...] | None, dimensions: int, boundary: Boundary) -> tuple[int, ...] | None:
    tile = given * dimensions if given and len(given) == 1 else given
    if tile is not None and len(tile) != dimensions:
        raise InputError(
            f"initial.tile has {len(tile)} numbers in {dimensions} dimensions: give one, or one for each"
        )
    if not tile or max(tile) == 1:
        return None
    if not boundary.fills_box:
        obstructed = " among obstacles" * bool(boundary.obstacles)
        raise InputError(
            "initial.tile fills a box, and has no meaning with "
            f"boundary = {show(boundary.as_given())}{obstructed}"
        )
    return tile


def _tiled_box(survey: Survey, tile: tuple[int, ...] | None) -> tuple[float, ...] | None:
    """The box that the start fills, if it says which."""
    return survey.box and tuple(np.multiply(survey.box.sides, tile or 1).tolist())


def _warnings_about_box(
    survey: Survey, box: tuple[float, ...] | None, tile: tuple[int, ...] | None
) -> list[str]:
    if box is None:
        return []
    advice = "initial.tile repeats a state to fill a larger box"
    if own := _tiled_box(survey, tile):
        seen = f"its box{', tiled,' * bool(tile)} is {_shown(own)}, but system.box is {_shown(box)}"
        if np.allclose(own, box, rtol=1e-6, atol=0):
            return []
        if tile:
            raise InputError(f"{survey.origin.place}: {seen}; leave out system.box, or change initial.tile")
        if (np.array(own) > box).any():
            return [f"{seen}, so the particles are wrapped onto one another"]
        return [f"{seen}, so the particles start in one corner of the larger box; {advice}"]
    low, high = np.array(survey.corners) * (tile or 1) / box
    if survey.particles >= _ENOUGH_PARTICLES and (np.abs(low) < 0.1 * high).all() and (high < 0.7).all():
        return [
            f"its particles reach only to {_shown(survey.corners[1])}, in one corner of "
            f"system.box = {_shown(box)}; {advice}"
        ]
    return []


def _shown(sides: tuple[float, ...]) -> str:
    return f"[{', '.join(f'{side:.7g}' for side in sides)}]"
