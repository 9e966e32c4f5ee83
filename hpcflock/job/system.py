"""From any two of particles, density and box to all three."""

import math
from dataclasses import dataclass

from hpcflock.boundaries import Boundary
from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_PARTICLES
from hpcflock.job.schema import SystemTable
from hpcflock.species import species_starts


@dataclass(frozen=True)
class System:
    """Box and density are None in open space."""

    dimensions: int
    particles: int
    box: tuple[float, ...] | None
    boundary: Boundary
    # Their shares.
    species: tuple[float, ...] | None = None

    @property
    def species_starts(self) -> tuple[int, ...]:
        return species_starts(self.species, self.particles)

    @property
    def density(self) -> float | None:
        return None if self.box is None else self.particles / self.boundary.volume(self.box)


def choose_dimensions(table: SystemTable, allowed: tuple[int, ...]) -> int:
    """As given, or else as a list of sides implies, or else the model's own."""
    if table.dimensions:
        return table.dimensions
    return len(table.box) if table.box and len(table.box) in allowed[1:] and table.box[1:] else allowed[0]


def resolve_system(
    table: SystemTable, dimensions: int, boundary: Boundary, particles_in_start: int | None = None
) -> System:
    particles, density = table.particles, table.density
    box = None if table.box is None else _sides(table.box, dimensions)
    if isinstance(table.boundary, tuple) and len(table.boundary) != dimensions:
        raise InputError(
            f"system.boundary has {len(table.boundary)} words in {dimensions} dimensions: "
            "give one, or one for each axis"
        )
    boundary.check(dimensions, box)
    if not boundary.has_box:
        if box or density:
            raise InputError(
                f'system.{"box" if box else "density"} has no meaning with boundary = "open": '
                "give system.particles alone"
            )
    elif box and density:
        particles = _fill(box, density, particles, boundary)
    elif not (box or (density and (particles or particles_in_start))):
        raise InputError(_TOO_FEW)
    particles = particles or particles_in_start
    if particles is None:
        raise InputError(_TOO_FEW if box else 'system.particles is missing: boundary = "open" needs it')
    if density and not box:
        # Twelve digits make the cube root of 1000 exactly 10, whatever the maths library.
        volume = particles / density / boundary.volume((1.0,) * dimensions)
        box = _sides((float(f"{volume ** (1 / dimensions):.12g}"),), dimensions)
    return System(dimensions, particles, box, boundary, table.species)


_TOO_FEW = "system: give two of particles, density and box, as in density = 2.0 and box = 32"


def _sides(box: tuple[float, ...], dimensions: int) -> tuple[float, ...]:
    sides = box * dimensions if len(box) == 1 else box
    if len(sides) != dimensions:
        raise InputError(
            f"system.box has {len(box)} sides in {dimensions} dimensions: "
            "give one length, or one for each dimension"
        )
    if not 0 < math.prod(sides) < math.inf:
        raise InputError(f"system.box = {list(sides)}: its volume is out of range; use other units")
    return sides


def _fill(box: tuple[float, ...], density: float, given: int | None, boundary: Boundary) -> int:
    wanted = density * boundary.volume(box)
    product = f"system.density = {density:g} in system.box = {list(box)} makes {wanted:.12g} particles"
    if not 0.5 < wanted <= MAX_PARTICLES:
        raise InputError(f"{product}: change either, so that there are 1 to {MAX_PARTICLES:,}")
    if given is not None and abs(given - wanted) > 0.5:
        raise InputError(
            f"{product}, but system.particles = {given}: give only two of the three "
            "(--set system.box= removes a key)"
        )
    return given or round(wanted)
