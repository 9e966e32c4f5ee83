"""Rows near a border: wrapping them into the box, and copying them to all who see them.

A route is a box, a link and a shift. A row in the box is sent over the link, shifted. Link 0 leads to the
rank itself, for periodic images. A rank owns exactly the rows that lie in its domain, so this one exchange
is both halo and migration.
"""

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import ORIGIN, Geometry
from hpcflock.compiler.groups import NEEDS_ROOM, Group, Growing, Int32s, Int64s, Integer, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.cells import Cells, FixedGrid
from hpcflock.kernels.packing import Packer
from hpcflock.kernels.state import GHOST, GONE, UNROUTED, Box, Domain, Rows
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value


class Routes(Group):
    count: Integer
    low: Int64s  # by route and axis
    high: Int64s
    link: Int64s
    shift: Int64s  # to be added to a record

    def lay(self, link: np.ndarray, low: np.ndarray, high: np.ndarray, shift: np.ndarray, words: int) -> None:
        self.count, self.link, self.low, self.high = len(link), link.copy(), low.copy(), high.copy()
        self.shift = np.zeros((len(link), words // 2), np.int64)
        self.shift[:, : shift.shape[1]] = shift


class Outbox(Growing):
    links: Integer
    starts: Int64s  # of each link's rows, and the end of the last one's room
    stops: Int64s
    records: Int32s

    def __init__(self, words: int) -> None:
        super().__init__()
        self._words = words

    def lay(self, links: int) -> None:
        if links != self.links:
            self.links, self.starts, self.stops = (
                links,
                np.zeros(links + 1, np.int64),
                np.zeros(links, np.int64),
            )

    def allocate(self) -> None:
        filled = self.stops - self.starts[:-1]
        self.starts[1:] = np.maximum(np.diff(self.starts), filled + filled // 2 + 16).cumsum()
        self.records = np.zeros((self.starts[-1], self._words), np.int32)
        self.capacity = self.wanted = 0


class Sight(Group):
    """What the steps so far asked of the routes. If it was more than they give, the steps are taken back."""

    strayed: Integer  # the farthest that a row lay outside the domain
    needed: Real  # the farthest beyond the domain that a search had to see


def _position(geometry: Geometry, layout: Layout, rows: Rows, row: Value) -> list[Value]:
    wide, start = rows.current.read_as(INT64), row * (layout.words // 2)
    return [wide[start + axis] & geometry.local_mask[axis] for axis in range(layout.dimensions)]


def _wrap(emit: Emitter, geometry: Geometry, layout: Layout, rows: Rows, row: Value) -> None:
    wide, start = rows.current.read_as(INT64), row * (layout.words // 2)
    for axis, x in enumerate(_position(geometry, layout, rows, row)):
        period, inside = geometry.period[axis], x - ORIGIN
        with emit.when((period != 0) & ~inside.is_below(period), likely=False):
            laps = (inside < 0).select(inside - period + 1, inside) / period
            wide[start + axis] += laps * (geometry.local_mask[axis] + 1 - period)


def _distance_outside(x: Value, low: Value, high: Value, period: Value) -> Value:
    images = [maximum(low - image, image - high + 1) for image in (x - period, x, x + period)]
    return minimum(minimum(*images[:2]), images[2])


@kernel
def post_rows(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    domain: Domain,
    routes: Routes,
    rows: Writes[Rows],
    outbox: Writes[Outbox],
    sight: Writes[Sight],
) -> None:
    """List the unrouted rows in `order`, and put their copies into the outbox."""
    packer, axes, wide_words = Packer(emit), range(layout.dimensions), layout.words // 2
    count, listed = rows.count, Variable(emit.constant(0))
    with emit.loop(0, count, packer.WIDTH) as row:
        is_unrouted = rows.keys.load(row, packer.WIDTH) == UNROUTED
        packer.append(rows.order, listed, row, is_unrouted.lane_bits() & packer.first_bits(count - row))
    rows.ordered = border = listed.value

    # `following` is free until the update. It takes the listed rows' coordinates, and a list of chosen ones.
    coordinates, stride = rows.following.read_as(INT64), border + packer.WIDTH
    owned = Box(domain.low, domain.high, layout.dimensions)
    with emit.loop(0, border) as entry:
        row = rows.order[entry].to(INT64)
        with emit.when(~owned.holds(_position(geometry, layout, rows, row)), likely=False):
            _wrap(emit, geometry, layout, rows, row)
            for axis, x in enumerate(_position(geometry, layout, rows, row)):
                outside = _distance_outside(x, domain.low[axis], domain.high[axis], geometry.period[axis])
                sight.strayed = maximum(sight.strayed, outside)
        for axis, x in enumerate(_position(geometry, layout, rows, row)):
            coordinates[axis * stride + entry] = x

    with emit.loop(0, outbox.links) as link:
        outbox.stops[link] = outbox.starts[link]
    with emit.loop(0, routes.count) as route:
        box = Box(routes.low, routes.high, layout.dimensions, route * layout.dimensions)
        first_chosen = 2 * layout.dimensions * stride
        chosen = Variable(first_chosen)
        with emit.loop(0, border, packer.WIDTH) as entry:
            is_seen = box.holds([coordinates.load(axis * stride + entry, packer.WIDTH) for axis in axes])
            packer.append(
                rows.following, chosen, entry, is_seen.lane_bits() & packer.first_bits(border - entry)
            )
        link, shift = routes.link[route], routes.shift.load(route * wide_words, wide_words)
        start, copies = outbox.stops[link], chosen.value - first_chosen
        outbox.stops[link] = start + copies
        with emit.either(start + copies <= outbox.starts[link + 1]) as (fits, overflows):
            with fits, emit.loop(0, copies) as copy:
                row = rows.order[rows.following[first_chosen + copy]].to(INT64)
                record = rows.current.read_as(INT64).load(row * wide_words, wide_words)
                outbox.records.read_as(INT64)[(start + copy) * wide_words] = record + shift
            with overflows:
                outbox.wanted = 1
    with emit.when(outbox.wanted != 0):
        emit.leave(NEEDS_ROOM)


@kernel
def settle_rows(
    emit: Emitter, layout: Layout, geometry: Geometry, domain: Domain, cells: Cells, rows: Writes[Rows]
) -> None:
    """Give the listed rows their cells, and mark the ghosts."""
    owned = Box(domain.low, domain.high, layout.dimensions)
    seen, grid = (
        Box(domain.sight_low, domain.sight_high, layout.dimensions),
        FixedGrid(cells, layout.dimensions),
    )
    with emit.loop(0, rows.ordered) as entry:
        row = rows.order[entry].to(INT64)
        position = _position(geometry, layout, rows, row)
        rows.keys[row] = seen.holds(position).select(grid.cell_at(position), GONE)
        mark = owned.holds(position).select(emit.constant(0, INT32), GHOST)
        rows.current[row * layout.words + layout.slots["id"].first] |= mark
