"""The subdomains of all ranks, the widths of their halos, and this rank's plan of the exchange."""

import math

import numpy as np

from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.halo_exchange import SendBuffer, SendRegions, pack_halo
from hpcflock.domain.messages import Links
from hpcflock.domain.partition import Partition, equal_boxes, equal_shares, process_grid
from hpcflock.domain.send_regions import plan_exchange
from hpcflock.domain.subdomain import Halo, HaloDemand, Subdomain
from hpcflock.fixed_point import FAR, RADIUS
from hpcflock.particles.data import ParticleData
from hpcflock.particles.space import Space

# A halo that adapts is fitted this often to what the searches have needed.
_STEPS_PER_FIT = 10


class DomainDecomposition:
    """Every call is collective.

    The exchange reaches only the ranks that a particle can get to in one step. A rule does not say how far it
    moves particles, so that displacement is a guess, as is a halo that adapts. `fell_short` tells if one was
    too small.
    """

    def __init__(self, workspace: Workspace, space: Space, comm: Communicator, usual_move: float) -> None:
        self._workspace, self._space, self._comm = workspace, space, comm
        self._grid = process_grid(comm.size, space.box or [1.0] * space.dimensions, space.length)
        self._domains = equal_boxes(self._grid, space.corners)
        self._everywhere = int(space.side.max()) or FAR // 2
        self._move, self._steps_since_fit, self._steps_held = usual_move / space.unit, 0, 0
        # Among three ranks, all are neighbours anyway.
        guess = round(2 * self._move) + RADIUS // 2 if comm.size > 3 else self._everywhere
        self._displacement = self._usual_displacement = min(guess, self._everywhere)
        self._pack = workspace.stage(pack_halo)

    def set_halo(self, halo: Halo) -> None:
        """Call it before the first step."""
        width = halo.width if halo.has_images else min(halo.width, self._everywhere) * (self._comm.size > 1)
        self._halo, self._widths = halo, np.full(self._comm.size, width)
        self._set_subdomain()
        self._plan_exchange()

    @property
    def partition(self) -> Partition:
        return Partition(self._grid, self._domains)

    @property
    def may_fall_short(self) -> bool:
        return self._displacement < self._everywhere or self._adapts

    @property
    def most_steps_unchecked(self) -> float:
        """Before `fell_short` must be asked. A halo that adapts earns trust as long as it holds."""
        if self._displacement > self._usual_displacement:
            return 1
        return min(1 + self._steps_held // 2, _STEPS_PER_FIT) if self._adapts else math.inf

    @property
    def _adapts(self) -> bool:
        return self._halo.adapts and self._comm.size > 1

    def move_borders(self, points: np.ndarray, weights: np.ndarray) -> None:
        """Give all ranks equal weights. The next step's exchange brings the rows to their owners."""
        self._domains = equal_shares(self._comm, self._grid, self._space.corners, points, weights)
        self._set_subdomain()
        if self._usual_displacement < self._everywhere:
            # With no regions, packing only measures how far the rows lie from the new domain.
            self._workspace[SendRegions].count = self._workspace[HaloDemand].displacement = 0
            self._pack()
            farthest = int(self._comm.max(np.array([self._workspace[HaloDemand].displacement]))[0])
            self._displacement = min(farthest + self._usual_displacement, self._everywhere)
        self._plan_exchange()

    def fell_short(self, steps: int) -> bool:
        """Whether these steps, since the last call, must be taken back. Plans the exchange for the next."""
        if not self.may_fall_short:
            return False
        demand, width = self._workspace[HaloDemand], self._widths[self._comm.rank]
        is_too_thin = demand.width > width and width < self._everywhere
        farthest, any_is_too_thin = self._comm.max(
            np.array([demand.displacement, is_too_thin], np.int64)
        ).tolist()
        demand.displacement = 0
        self._steps_since_fit += steps * self._adapts
        self._steps_held = 0 if any_is_too_thin else self._steps_held + steps
        if farthest > self._displacement:
            self._displacement = self._usual_displacement = min(2 * farthest, self._everywhere)
        elif any_is_too_thin:
            self._fit_widths(at_least=width)
        else:
            is_due = self._steps_since_fit >= _STEPS_PER_FIT
            if is_due:
                self._fit_widths(at_least=0)
            if is_due or self._displacement > self._usual_displacement:
                self._displacement = self._usual_displacement
                self._plan_exchange()
            return False
        self._plan_exchange()
        return True

    def _fit_widths(self, at_least: int) -> None:
        demand, width = self._workspace[HaloDemand], self._widths[self._comm.rank]
        # The need changes as the particles move. It is infinite where a search found too few.
        wanted = min(1.05 * demand.width + 1.5 * self._move + RADIUS / 8, 4.0 * width, self._everywhere)
        self._widths = self._comm.concatenate(np.array([max(int(wanted), at_least)]))
        demand.width = self._steps_since_fit = 0
        self._set_subdomain()

    def _set_subdomain(self) -> None:
        workspace, axes = self._workspace, slice(self._space.dimensions)
        domain, rows = workspace[Subdomain], workspace[ParticleData]
        low, high = domain.low[axes], domain.high[axes] = self._domains[self._comm.rank]
        width = self._widths.max()
        domain.inner_low[axes], domain.inner_high[axes] = low + width, np.maximum(high - width, low + width)
        # Without a cell list to fit into, a ghost too many does no harm.
        seen = (low - width, high + width) if self._halo.has_images else (-FAR, FAR)
        domain.halo_low[axes], domain.halo_high[axes] = seen
        rows.forget_cells()

    def _plan_exchange(self) -> None:
        workspace, space = self._workspace, self._space
        held, seen = self._grown(np.array([self._displacement])), self._grown(self._widths)
        if space.box and not self._halo.has_images:
            # No row may be seen twice.
            seen[:, 1] = np.minimum(
                seen[:, 1], seen[:, 0] + np.where(space.period, space.period, 3 * space.side)
            )
        peers, link, low, high, shift = plan_exchange(
            self._comm.rank, held, seen, space.corners, space.period
        )
        if not self._halo.has_images:
            link, low, high, shift = (each[link > 0] for each in (link, low, high, 0 * shift))
        workspace[SendRegions].lay(link, low, high, shift, workspace[ParticleData].words)
        workspace[SendBuffer].lay(len(peers))
        workspace[Links].lay(peers)

    def _grown(self, margins: np.ndarray) -> np.ndarray:
        if not self._halo.has_images and self._space.box:
            margins = np.minimum(margins[:, None], self._space.side)
        return self._domains + np.array([[-1], [1]]) * margins.reshape(len(margins), 1, -1)
