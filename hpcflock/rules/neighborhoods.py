"""Whom a particle listens to. Each kind includes the particle itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Metric:
    """Everyone within the radius."""

    radius: float


@dataclass(frozen=True)
class Voronoi:
    """Those within the radius whose Voronoi cells touch the particle's own. Two dimensions only."""

    radius: float


@dataclass(frozen=True)
class Nearest:
    """The k nearest others."""

    k: int


@dataclass(frozen=True)
class RandomOthers:
    """k different others, drawn anew each step."""

    k: int


@dataclass(frozen=True)
class Everyone:
    """All particles. What each contributes may not depend on who receives it."""


Local = Metric | Voronoi
Neighborhood = Metric | Voronoi | Nearest | RandomOthers | Everyone
