"""The part of space that a rank owns, how far it sees, and whom it talks to."""

import numpy as np

from hpcflock.compiler.formats import FAR, RADIUS
from hpcflock.engine.space import Space
from hpcflock.kernels.cells import Cells, lay_cells
from hpcflock.kernels.messages import Links
from hpcflock.kernels.parts import Parts
from hpcflock.kernels.routing import Outbox, Routes, Sight, post_rows
from hpcflock.kernels.searches import Halo
from hpcflock.kernels.state import GONE, UNROUTED, Domain, Rows
from hpcflock.parallel.communicator import Communicator
from hpcflock.parallel.decomposition import equal_boxes, equal_shares, process_grid
from hpcflock.parallel.routes import plan_routes

# A halo that adapts is fitted this often to what the searches have needed.
_STEPS_PER_FIT = 10


class Territory:
    """Every call is collective.

    Routes reach only the ranks that rows can get to within a stride. A rule does not say how far it moves
    particles, so the stride is a guess, as is a halo that adapts. `fell_short` tells if one was too small.
    """

    def __init__(self, parts: Parts, space: Space, comm: Communicator, halo: Halo, usual_move: float) -> None:
        self._parts, self._space, self._comm, self._halo = parts, space, comm, halo
        self._grid = process_grid(comm.size, space.box or [1.0] * space.dimensions, space.length)
        self._domains = equal_boxes(self._grid, space.corners)
        self._everywhere = int(space.side.max()) or FAR // 2
        width = halo.width if halo.in_cells else min(halo.width, self._everywhere) * (comm.size > 1)
        self._widths = np.full(comm.size, width)
        self._move, self._steps_since_fit = usual_move / space.unit, 0
        # Among three ranks, all are neighbours anyway.
        guess = round(2 * self._move) + RADIUS // 2 if comm.size > 3 else self._everywhere
        self._stride = self._usual_stride = min(guess, self._everywhere)
        self._post, self._lay_cells = parts.stages(post_rows, lay_cells)
        self._lay_domain()
        self._lay_routes()

    @property
    def may_fall_short(self) -> bool:
        return self._stride < self._everywhere or self._adapts

    @property
    def needs_every_step_checked(self) -> bool:
        return self._stride > self._usual_stride or self._adapts

    @property
    def _adapts(self) -> bool:
        return self._halo.adapts and self._comm.size > 1

    def move_borders(self, points: np.ndarray, weights: np.ndarray) -> None:
        """Give all ranks equal weights. The next step's exchange brings the rows to their owners."""
        self._domains = equal_shares(self._comm, self._grid, self._space.corners, points, weights)
        self._lay_domain()
        if self._usual_stride < self._everywhere:
            # With no routes, posting only measures how far the rows lie from the new domain.
            self._parts[Routes].count = self._parts[Sight].strayed = 0
            self._post()
            strayed = int(self._comm.max(np.array([self._parts[Sight].strayed]))[0])
            self._stride = min(strayed + self._usual_stride, self._everywhere)
        self._lay_routes()

    def fell_short(self) -> bool:
        """Whether the steps since the last call must be taken back. Prepares the routes for the next."""
        if not self.may_fall_short:
            return False
        sight, width = self._parts[Sight], self._widths[self._comm.rank]
        is_blind = sight.needed > width and width < self._everywhere
        strayed, anyone_is_blind = self._comm.max(np.array([sight.strayed, is_blind], np.int64)).tolist()
        sight.strayed = 0
        self._steps_since_fit += self._adapts
        if strayed > self._stride:
            self._stride = self._usual_stride = min(2 * strayed, self._everywhere)
        elif anyone_is_blind:
            self._fit_widths(at_least=width)
        else:
            is_due = self._steps_since_fit >= _STEPS_PER_FIT
            if is_due:
                self._fit_widths(at_least=0)
            if is_due or self._stride > self._usual_stride:
                self._stride = self._usual_stride
                self._lay_routes()
            return False
        self._lay_routes()
        return True

    def _fit_widths(self, at_least: int) -> None:
        sight, width = self._parts[Sight], self._widths[self._comm.rank]
        # The need changes as the particles move. It is infinite where a search found too few.
        wanted = min(1.05 * sight.needed + 1.5 * self._move + RADIUS / 8, 4.0 * width, self._everywhere)
        self._widths = self._comm.concatenate(np.array([max(int(wanted), at_least)]))
        sight.needed = self._steps_since_fit = 0

    def _lay_domain(self) -> None:
        parts, axes, width = self._parts, slice(self._space.dimensions), self._halo.width
        domain, cells, rows = parts[Domain], parts[Cells], parts[Rows]
        low, high = domain.low[axes], domain.high[axes] = self._domains[self._comm.rank]
        if self._halo.in_cells:
            domain.inner_low[axes], domain.inner_high[axes] = (
                low + width,
                np.maximum(high - width, low + width),
            )
            domain.sight_low[axes], domain.sight_high[axes] = low - width, high + width
            cells.reach, cells.is_fixed = width, 0
            if self._space.box:
                cells.origin[axes], cells.extent[axes] = low - width, high - low + 2 * width
                self._lay_cells(parts.particles // self._comm.size)
                cells.make_room()
                cells.is_fixed = cells.is_indexed
        else:
            # Other ranks may see any row, and a ghost too many does no harm.
            domain.inner_low[axes], domain.inner_high[axes] = low, high if self._comm.size == 1 else low
            domain.sight_low[axes], domain.sight_high[axes] = -FAR, FAR
        keys = rows.keys[: rows.count]
        keys[keys != GONE] = UNROUTED

    def _lay_routes(self) -> None:
        parts, space = self._parts, self._space
        held, seen = self._grown(np.array([self._stride])), self._grown(self._widths)
        if space.box and not self._halo.in_cells:
            # No row may be seen twice.
            seen[:, 1] = np.minimum(
                seen[:, 1], seen[:, 0] + np.where(space.period, space.period, 3 * space.side)
            )
        peers, link, low, high, shift = plan_routes(self._comm.rank, held, seen, space.corners, space.period)
        if not self._halo.in_cells:
            link, low, high, shift = (each[link > 0] for each in (link, low, high, 0 * shift))
        parts[Routes].lay(link, low, high, shift, parts[Rows].words)
        parts[Outbox].lay(len(peers))
        parts[Links].lay(peers)

    def _grown(self, margins: np.ndarray) -> np.ndarray:
        if not self._halo.in_cells and self._space.box:
            margins = np.minimum(margins[:, None], self._space.side)
        return self._domains + np.array([[-1], [1]]) * margins.reshape(len(margins), 1, -1)
