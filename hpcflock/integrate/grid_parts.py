"""One grid on one rank: all of a frozen one, or this rank's part of one that changes."""

import math
from decimal import Context, Decimal

import numpy as np

from hpcflock.compiler.grids import FREE, PADDING, STENCIL, GridWindow, opening
from hpcflock.compiler.groups import aligned_zeros
from hpcflock.compiler.kernel import Stage
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.collectives import redistribute
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.grid_halo import GridHalo, collect_deposits, copy_to_ghost_cells
from hpcflock.domain.partition import Partition
from hpcflock.fixed_point import ORIGIN
from hpcflock.grids.grid import Grid, cells_of, diffusion_parts, reader_of
from hpcflock.grids.operations import VECTORS, kind_of_grid
from hpcflock.grids.sources import in_pieces
from hpcflock.integrate.diffusion import ChangingWindow, Lattice, absorb_and_decay, diffuse, take_following
from hpcflock.particles.space import Space

# The way between two centres is looked at in so many places, or twice in each pixel of a finer mask.
_LEAST_LOOKS = 4


class GridPart:
    def __init__(self, grid: Grid, space: Space, comm: Communicator, window: GridWindow) -> None:
        assert space.box
        self.window, self._space, self._comm, self._box = window, space, comm, space.box
        self._cells, self._axes = np.array(cells_of(grid, space.box)), slice(space.dimensions)
        self._components = space.dimensions if kind_of_grid(grid, space.dimensions) == VECTORS else 1
        self.shape = (
            *self._cells.tolist(),
            *[space.dimensions] * (kind_of_grid(grid, space.dimensions) == VECTORS),
        )
        # The rows along x that this rank has in files and datasets.
        self.rows = comm.share(self.shape[0])
        window.cells[self._axes], window.per_length = self._cells, self._cells / space.box

    def share(self) -> np.ndarray:
        """Collective. The values in `rows`."""
        raise NotImplementedError

    def _open_window(self, first: np.ndarray, size: np.ndarray) -> int:
        """Gives the length of its arrays."""
        window = self.window
        window.size[:] = 1
        window.first[self._axes], window.size[self._axes] = first, size
        window.strides[:] = self._components * np.cumprod([1, *window.size[:2]])
        return self._components * math.prod(size.tolist()) + PADDING

    def _block(self, elements: np.ndarray) -> np.ndarray:
        """One of the window's arrays, on the axes of `shape`."""
        size = self.window.size[self._axes].tolist()
        block = np.moveaxis(elements[:-PADDING].reshape(*size[::-1], self._components).T, 0, -1)
        return block if len(self.shape) > self._space.dimensions else block[..., 0]

    def _original(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """The cells inside the box that have the same values."""
        return cells % self._cells[axis] if self._space.period[axis] else cells.clip(0, self._cells[axis] - 1)


class FrozenGrid(GridPart):
    def __init__(self, grid: Grid, space: Space, comm: Communicator) -> None:
        super().__init__(grid, space, comm, GridWindow())
        length = self._open_window(np.full(space.dimensions, -1), self._cells + STENCIL - 1)
        self.window.frozen = aligned_zeros(length, np.float32)
        block, read = self._block(self.window.frozen), comm.together(lambda: reader_of(grid, self._box))
        self._inside = block[(slice(1, 2 - STENCIL),) * space.dimensions]
        for rows in in_pieces(slice(0, self.shape[0]), self.shape):
            self._inside[rows] = read(rows)
        for axis, cells in enumerate(self._cells):
            ghosts, lines = np.array([-1, cells, cells + 1]), block.swapaxes(0, axis)
            lines[ghosts + 1] = lines[self._original(ghosts, axis) + 1]

    def share(self) -> np.ndarray:
        return self._inside[self.rows].copy()


class ChangingGrid(GridPart):
    """It owns the cells whose centres lie in the rank's subdomain, and has ghost cells around them."""

    window: ChangingWindow

    def __init__(
        self, grid: Grid, space: Space, comm: Communicator, workspace: Workspace, time_step: float
    ) -> None:
        super().__init__(grid, space, comm, window := ChangingWindow())
        parts, flow = diffusion_parts(grid, self._box, time_step)
        window.flow, window.per_volume = np.array(flow), math.prod(window.per_length.tolist())
        # A mathematical library's last digit differs between machines.
        window.survival = float(Decimal(-min((grid.decay or 0) * time_step, 1e3)).exp(Context()))
        # One halo is as deep as the particles read, and one as deep as diffusion does.
        self._deep, self._thin = GridHalo(), GridHalo()
        given: dict[type, object] = {GridWindow: window, ChangingWindow: window, GridHalo: self._deep}
        given[Lattice] = Lattice(space.dimensions, not space.boundary.fills_box)
        collect, absorb, self._fill_ghosts = (
            workspace.stage(each, given) for each in (collect_deposits, absorb_and_decay, copy_to_ghost_cells)
        )
        given[GridHalo] = self._thin
        part = [workspace.stage(each, given) for each in (copy_to_ghost_cells, diffuse, take_following)]
        self.stages: list[Stage] = [collect, absorb, *part * int(parts), self._fill_ghosts]

        self._shares = np.tile([0 * self._cells, self._cells], (comm.size, 1, 1))
        self._shares[:, :, 0] = self._cells[0] * (np.arange(comm.size)[:, None] + [0, 1]) // comm.size
        # Until it is first divided, a rank holds its share.
        self._boxes, self._owned = self._shares, np.empty((self.rows.stop - self.rows.start, *self.shape[1:]))
        self._is_divided, read = False, comm.together(lambda: reader_of(grid, self._box))
        for rows in in_pieces(self.rows, self.shape):
            self._owned[rows.start - self.rows.start : rows.stop - self.rows.start] = read(rows)

    def share(self) -> np.ndarray:
        values = np.empty((self.rows.stop - self.rows.start, *self.shape[1:]))
        redistribute(self._comm, self._own_values(), self._boxes, self._shares, values)
        return values

    def load(self, share: np.ndarray) -> None:
        """Collective. From what `share` gives."""
        redistribute(self._comm, np.asarray(share, np.float64), self._shares, self._boxes, self._own_values())
        self._fill_ghosts()

    def divide(self, domains: Partition, margin: float) -> None:
        """Collective. The window reaches so many units beyond the subdomain."""
        window, per_unit, values = self.window, self._cells / self._space.side, self._own_values()
        owned = domains._replace(boxes=np.rint((domains.boxes - ORIGIN) * per_unit).astype(np.int64))
        (low, high), own = domains.boxes[self._comm.rank] - ORIGIN, owned.boxes[self._comm.rank]
        # The stencils of the two outermost places, with a cell to spare for rounding.
        first = np.floor(np.maximum((low - margin) * per_unit, -self._cells) - 0.5).astype(np.int64) - 2
        stop = (
            np.floor(np.minimum((high + margin) * per_unit, 2 * self._cells) - 0.5).astype(np.int64) + STENCIL
        )
        whole, is_periodic = self._cells + STENCIL - 1, self._space.period > 0
        is_whole = is_periodic & (stop - first >= whole)
        first = np.where(is_whole, own[0] - 1, np.where(is_periodic, first, np.maximum(first, -1)))
        stop = np.where(is_whole, first + whole, np.where(is_periodic, stop, np.minimum(stop, whole - 1)))

        length = self._open_window(first, stop - first)
        window.values, window.following = (aligned_zeros(length, np.float64) for _ in range(2))
        window.deposits = aligned_zeros(length, np.int64)
        window.owned[:] = 1
        window.owned[self._axes] = own[1] - own[0]
        window.first_owned = (own[0] - first) @ window.strides[self._axes]
        before, self._boxes, self._is_divided = self._boxes, owned.boxes, True
        self._owned = np.empty(0)
        redistribute(self._comm, values, before, self._boxes, self._own_values())
        if not self._space.boundary.fills_box:
            window.openings = aligned_zeros(length, np.int32)
            self._find_openings(first, stop)
        for halo, outer in ((self._deep, (first, stop)), (self._thin, (own[0] - 1, own[1] + 1))):
            ghosts = _shell(np.array(outer), own)
            originals = np.column_stack([self._original(cells, axis) for axis, cells in enumerate(ghosts.T)])
            halo.lay(self._comm, owned, window, ghosts, originals)
        self._fill_ghosts()

    def _own_values(self) -> np.ndarray:
        if not self._is_divided:
            return self._owned
        low, high = self._boxes[self._comm.rank] - self.window.first[self._axes]
        return self._block(self.window.values)[tuple(map(slice, low, high))]

    def _find_openings(self, first: np.ndarray, stop: np.ndarray) -> None:
        block, dimensions = self._block(self.window.openings), self._space.dimensions
        obstacles = self._space.boundary.obstacles
        pixels = np.array(obstacles.counts(self._box) if obstacles else 0)
        looks = np.maximum(-(-2 * pixels // self._cells), _LEAST_LOOKS).tolist()

        def is_free(lines: list[np.ndarray], along: int = 0, share: float = 0.0) -> np.ndarray:
            places = [
                self._original(cells, axis) + 0.5 + share * (axis == along)
                for axis, cells in enumerate(lines)
            ]
            points = (
                np.stack(np.meshgrid(*places, indexing="ij"), axis=-1) / self.window.per_length % self._box
            )
            return self._space.boundary.contains(points.reshape(-1, dimensions), self._box).reshape(
                points.shape[:-1]
            )

        for rows in in_pieces(slice(0, len(block)), block.shape):
            # With one more cell on every side.
            lines = [np.arange(low - 1, high + 1) for low, high in zip(first, stop, strict=True)]
            lines[0] = lines[0][rows.start : rows.stop + 2]
            free = is_free(lines)
            bits = FREE * free
            for axis in range(dimensions):
                is_open = free & np.roll(free, -1, axis)
                for look in range(1, looks[axis]):
                    is_open &= is_free(lines, axis, look / looks[axis])
                bits |= opening(axis, 1) * is_open | opening(axis, -1) * np.roll(is_open, 1, axis)
            block[rows] = bits[(slice(1, -1),) * dimensions]


def _shell(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """As rows: the cells of one box that are not in another, which lies within it."""
    slabs = []
    for axis in range(outer.shape[1]):
        lines = [np.arange(*(inner if other < axis else outer)[:, other]) for other in range(outer.shape[1])]
        lines[axis] = np.r_[outer[0, axis] : inner[0, axis], inner[1, axis] : outer[1, axis]]
        # In the order of the window's memory.
        slabs.append(np.column_stack([each.ravel("F") for each in np.meshgrid(*lines, indexing="ij")]))
    return np.concatenate(slabs)
