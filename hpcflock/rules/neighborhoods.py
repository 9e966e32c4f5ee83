"""Whom a particle listens to. Each kind includes the particle itself."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Metric:
    """Everyone within a radius.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> def neighborhood(self, particles):
    ...     return hpcflock.rules.Metric(2 * self.diameter)
    """

    radius: float


@dataclass(frozen=True)
class Voronoi:
    """Those whose Voronoi cells share a face with the particle's own.

    Parameters
    ----------
    radius : float, optional
        Only those within it count. With none, they may be at any distance.

    Examples
    --------
    >>> def neighborhood(self, particles):
    ...     return hpcflock.rules.Voronoi()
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
    """The k nearest others, at any distance.

    Parameters
    ----------
    k : int
    contact_radius : float, optional
        If it is above 0, `Model.contact` is summed too, over all others within it.

    Examples
    --------
    >>> def neighborhood(self, particles):
    ...     return hpcflock.rules.Nearest(7, contact_radius=0.5)
    """

    k: int


@dataclass(frozen=True)
class RandomOthers:
    """k different others, drawn anew in each step.

    Parameters
    ----------
    k : int

    Examples
    --------
    >>> def neighborhood(self, particles):
    ...     return hpcflock.rules.RandomOthers(4)
    """

    k: int


@dataclass(frozen=True)
class Everyone(WithContacts):
    """All particles. What each contributes may not depend on who receives it, but a contact may.

    Parameters
    ----------
    contact_radius : float, optional
        If it is above 0, `Model.contact` is summed too, over all others within it.

    Examples
    --------
    >>> def neighborhood(self, particles):
    ...     return hpcflock.rules.Everyone()
    """


Local = Metric | Voronoi
Neighborhood = Metric | Voronoi | Delaunay | Nearest | RandomOthers | Everyone


def contact_radius_of(among: Neighborhood) -> float:
    return among.contact_radius if isinstance(among, WithContacts) else 0.0
