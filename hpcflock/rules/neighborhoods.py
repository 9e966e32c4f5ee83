"""Whom a particle listens to. Each kind includes the particle itself."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Metric:
    """Everyone within the radius."""

    radius: float


@dataclass(frozen=True)
class Voronoi:
    """Those within the radius whose Voronoi cells share a face with the particle's own.

    With no radius, it is those at any distance.
    """

    radius: float = math.inf

    def __new__(cls, radius: float | None = None) -> Any:
        # A kind of its own, since nothing about it is local.
        return Delaunay() if radius is None else super().__new__(cls)

    def __getnewargs__(self) -> tuple[float]:
        return (self.radius,)


@dataclass(frozen=True)
class Delaunay:
    """Those at any distance whose Voronoi cells share a face with the particle's own."""


@dataclass(frozen=True)
class WithContacts:
    """With a radius above 0 there is a second sum: of the model's `contact`, over all others within it."""

    contact_radius: float = field(default=0.0, kw_only=True)


@dataclass(frozen=True)
class Nearest(WithContacts):
    """The k nearest others.

    With a `contact_radius`, the model's `contact(me, other)` is summed too, over all others within it.
    """

    k: int


@dataclass(frozen=True)
class RandomOthers:
    """k different others, drawn anew each step."""

    k: int


@dataclass(frozen=True)
class Everyone(WithContacts):
    """All particles. What each contributes may not depend on who receives it.

    It takes a `contact_radius` as `Nearest` does, and a contact may depend on both particles.
    """


Local = Metric | Voronoi
Neighborhood = Metric | Voronoi | Delaunay | Nearest | RandomOthers | Everyone


def contact_radius_of(among: Neighborhood) -> float:
    return among.contact_radius if isinstance(among, WithContacts) else 0.0
