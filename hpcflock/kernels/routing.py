"""Rows near a border: wrapping them into the box, and copying them to all who see them.

A route is a box, a link and a shift. A row in the box is sent over the link, shifted. Link 0 leads to the
rank itself, for periodic images. A rank owns exactly the rows that lie in its domain, so this one exchange
is both halo and migration.
"""

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable, all_of
from hpcflock.compiler.formats import ORIGIN, Geometry
from hpcflock.compiler.groups import NEEDS_ROOM, Group, Growing, Int32s, Int64s, Integer, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.cells import Cells, FixedGrid
from hpcflock.kernels.state import GHOST, GONE, LANES, UNROUTED, Box, Domain, Rows
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_WIDTH = 8


class Routes(Group):
    count: Integer  # filled up with empty boxes to whole vectors
    low: Int64s  # by axis and route
    width: Int64s
    link: Int32s
    shift: Int64s  # to be added to a record

    def lay(self, link: np.ndarray, low: np.ndarray, high: np.ndarray, shift: np.ndarray, words: int) -> None:
        (routes, axes), self.count = low.shape, -(-len(low) // _WIDTH) * _WIDTH
        self.low, self.width = np.zeros((axes, self.count), np.int64), np.zeros((axes, self.count), np.int64)
        self.low[:, :routes], self.width[:, :routes] = low.T, (high - low).T
        self.link, self.shift = link.astype(np.int32), np.zeros((routes, words // 2), np.int64)
        self.shift[:, :axes] = shift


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
    count, listed, wide_words = rows.count, Variable(emit.constant(0)), layout.words // 2
    owned = Box(domain.low, domain.high, layout.dimensions)
    with emit.loop(0, outbox.links) as link:
        outbox.stops[link] = outbox.starts[link]
    with emit.loop(0, count, LANES) as row:
        is_unrouted = (rows.keys.load(row, LANES) == UNROUTED) & emit.first_lanes(count - row, LANES)
        with emit.each_lane(is_unrouted) as lane:
            rows.order[listed.value] = row + lane
            listed.value += 1
    rows.ordered = listed.value
    with emit.loop(0, listed.value) as entry:
        row = rows.order[entry].to(INT64)
        with emit.when(~owned.holds(_position(geometry, layout, rows, row)), likely=False):
            _wrap(emit, geometry, layout, rows, row)
            for axis, x in enumerate(_position(geometry, layout, rows, row)):
                outside = _distance_outside(x, domain.low[axis], domain.high[axis], geometry.period[axis])
                sight.strayed = maximum(sight.strayed, outside)
        position = _position(geometry, layout, rows, row)
        record = rows.current.read_as(INT64).load(row * wide_words, wide_words)
        with emit.loop(0, routes.count, _WIDTH) as first:
            places = [axis * routes.count + first for axis in range(layout.dimensions)]
            is_seen = all_of(
                (x - routes.low.load(place, _WIDTH)).is_below(routes.width.load(place, _WIDTH))
                for x, place in zip(position, places, strict=True)
            )
            with emit.each_lane(is_seen) as lane:
                link = routes.link[first + lane]
                place = outbox.stops[link]
                outbox.stops[link] = place + 1
                with emit.either(place < outbox.starts[link + 1], likely=True) as (fits, overflows):
                    with fits:
                        shift = routes.shift.load((first + lane) * wide_words, wide_words)
                        outbox.records.read_as(INT64)[place * wide_words] = record + shift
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
