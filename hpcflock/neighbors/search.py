"""What every neighbour search answers: its checks, its halo, its memory and its stages."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from hpcflock.boundaries.base import Sides
from hpcflock.compiler.kernel import Stage
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.partition import check_room
from hpcflock.domain.subdomain import Halo
from hpcflock.errors import InputError
from hpcflock.models.trace import RuleTrace
from hpcflock.particles.data import CHUNK
from hpcflock.particles.space import check_box
from hpcflock.rules.neighborhoods import Neighborhood

FIRST_REVIEW = 64


class Stages(NamedTuple):
    ordering: Sequence[Stage]  # once in a step: list the rows in `order`
    summing: Sequence[Stage]  # for each chunk of that list: fill the columns and the sums
    chunk: int = CHUNK
    exchange: Sequence[Stage] = ()  # in place of the usual halo exchange


class Search(ABC):
    """Finds the neighbours that a model's `neighborhood` asks for."""

    neighborhood: ClassVar[type]

    def __init__(self, among: Any, particles: int) -> None:
        self.among, self.particles = among, particles

    @property
    def radius(self) -> float | None:
        """The cutoff, if there is one. It is then the unit of length."""
        return None

    @property
    def count(self) -> int | None:
        """How many neighbours each particle has, itself included, if that is fixed."""
        return None

    @property
    @abstractmethod
    def halo(self) -> Halo | None:
        """None if no rank needs another's particles. Space is then not divided."""

    def check(self, box: Sides | None) -> None:
        """Raise InputError if it cannot work in this system."""
        if self.count is not None and not 0 < self.count <= self.particles:
            raise InputError(
                f"model.k = {self.count - 1} needs more particles than that: "
                f"with {self.particles} it runs from 0 to {self.particles - 1}"
            )
        if self.radius is not None:
            if not self.radius > 0:
                raise InputError(f"model.radius = {self.radius:g} must be above 0")
            check_box(box, self.radius, "model.radius")

    def check_ranks(self, ranks: int, box: Sides | None) -> None:
        """Raise InputError if the box cannot be divided among so many."""
        if self.radius and box:
            check_room(ranks, box, self.radius)

    def bytes_per_particle(self, trace: RuleTrace) -> int:
        """An upper estimate, besides the records."""
        return 120

    def needs_everyone(self, ranks: int) -> bool:
        """Whether each of so many ranks gets a ghost of every particle."""
        return False

    def for_measuring(self) -> Neighborhood:
        """The same neighbours for a probe, whose lengths are in radii and which has no contacts."""
        return self.among

    @abstractmethod
    def stages(self, workspace: Workspace) -> Stages:
        """Add its groups to the workspace, and bind its kernels to them."""

    def review(self, workspace: Workspace) -> tuple["Search", float]:
        """The search to go on with, which finds the same neighbours, and the steps until the next review.

        All ranks must choose alike. The first review is after FIRST_REVIEW steps.
        """
        return self, math.inf

    def fit_to_subdomain(self, workspace: Workspace, ranks: int) -> None:  # noqa: B027
        """Called before the first step, and whenever the borders have moved."""
