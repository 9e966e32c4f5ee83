"""The grids of a swarm, and how far around its subdomain a rank must hold those that change."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.partition import Partition
from hpcflock.domain.subdomain import Halo, Subdomain
from hpcflock.errors import InputError
from hpcflock.fixed_point import FAR, RADIUS
from hpcflock.grids.operations import CHANGING, SUMS
from hpcflock.grids.stored import GRID
from hpcflock.integrate.grid_parts import ChangingGrid, FrozenGrid, GridPart
from hpcflock.models.base import grids_in
from hpcflock.models.grids import LEEWAY, offset_reach
from hpcflock.particles.data import GONE, ParticleData, coordinate, is_ghost
from hpcflock.particles.space import Space

# These methods see a particle after its move, before it has migrated.
_BETWEEN_STEPS = ("before_search", "observe", "order")


class Strays(Group):
    farthest: Integer  # that a move has left a particle outside the subdomain


@kernel
def note_strays(geometry: Geometry, domain: Subdomain, rows: ParticleData, strays: Writes[Strays]) -> None:
    farthest = strays.farthest
    for row in range(rows.count):
        if rows.keys[row] != GONE and not is_ghost(rows, row):
            for axis in range(geometry.dimensions):
                position = coordinate(geometry, rows, row, axis)
                farthest = max(farthest, domain.low[axis] - position, position - domain.high[axis])
    strays.farthest = farthest


class Grids:
    """Every call is collective.

    A rule does not say how far it moves particles. If it reads a grid after the move, the depth of that
    grid's halo is therefore a guess, and `fell_short` tells if it was too small.
    """

    def __init__(self, workspace: Workspace, space: Space, comm: Communicator, usual_move: float) -> None:
        trace, self._comm, self._strays = workspace.rule.trace, comm, workspace[Strays]
        model, reach = trace.model, LEEWAY * offset_reach(trace.model, trace.among) if trace.grids else 0
        self._changing = {
            name: ChangingGrid(grid, space, comm, workspace, model.scales().time_step)
            for name, grid in grids_in(model).items()
            if grid.changes
        }
        frozen = {
            name: FrozenGrid(grid, space, comm) for name, grid in grids_in(model).items() if not grid.changes
        }
        self.parts: dict[str, GridPart] = {**self._changing, **frozen}
        for part in self.parts.values():
            part.window.reach = reach
        workspace[Inputs].grids = np.array(
            [self.parts[name].window.address for name in trace.grids], np.int64
        )

        uses = [use for use in trace.grid_uses if use.kind == CHANGING]
        self._methods = {use.method for use in uses}
        self.may_fall_short = comm.size > 1 and not self._methods.isdisjoint(_BETWEEN_STEPS)
        self.stages = [stage for part in self._changing.values() for stage in part.stages]
        self.stages += workspace.stages(note_strays) if self.may_fall_short else []
        # How far outside its subdomain a particle may lie. A kept neighbour list lets it stay for a radius.
        self._stray = RADIUS + round(2 * usual_move / space.unit) * self.may_fall_short
        halo = workspace[Halo]
        self._beyond = reach / space.unit * any(use.offset for use in uses)
        self._beyond += (halo.width + RADIUS) * (halo.has_images and not self._methods.isdisjoint(SUMS))

    def divide(self, domains: Partition) -> None:
        """Follow the subdomains."""
        self._domains = domains
        for part in self._changing.values():
            part.divide(domains, self._stray + self._beyond)

    @contextmanager
    def for_start(self) -> Iterator[None]:
        """A particle may start anywhere, on any rank."""
        needs_all = "start" in self._methods and self._comm.size > 1
        for part in self._changing.values() if needs_all else ():
            part.divide(self._domains, FAR)
        yield
        if needs_all:
            self.divide(self._domains)

    def saved(self) -> list[np.ndarray]:
        return [part.window.values.copy() for part in self._changing.values()]

    def fell_short(self) -> bool:
        """Whether the steps since the last call must be taken back, with `restore`."""
        if not self.may_fall_short:
            return False
        farthest, self._strays.farthest = int(self._comm.max(np.array([self._strays.farthest]))[0]), 0
        is_short = farthest > self._stray
        self._needed = 2 * farthest if is_short else self._stray
        return is_short

    def restore(self, saved: list[np.ndarray]) -> None:
        for part, values in zip(self._changing.values(), saved, strict=True):
            part.window.values[:] = values
        if self.may_fall_short and self._needed > self._stray:
            self._stray = self._needed
            self.divide(self._domains)

    def state(self) -> dict[str, np.ndarray]:
        """This rank's share of each grid that changes, under its name in files."""
        return {GRID + name: part.share() for name, part in self._changing.items()}

    def recorded(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """The same of any grids, in single precision as all fields."""
        return {GRID + name: self.parts[name].share().astype(np.float32) for name in names}

    def load(self, arrays: Mapping[str, Any]) -> None:
        """From those of `state` that are among the arrays, as this rank's share or whole."""
        for name, part in self._changing.items():
            if (given := arrays.get(GRID + name)) is not None:
                share = np.asarray(given[part.rows if len(given) == part.shape[0] else slice(None)])
                shapes = self._comm.collect(share.shape)
                if (shape := (sum(each[0] for each in shapes), *share.shape[1:])) != part.shape:
                    raise InputError(
                        f"model.{name} has {part.shape} cells, and {shape} in the state that the run starts "
                        "from: give it the same cells"
                    )
                part.load(share)
