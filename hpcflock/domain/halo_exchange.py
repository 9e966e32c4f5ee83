"""The halo exchange: wrapping particles near a border into the box, and copying them to all who need them.

A send region is a box, a link and a shift. A particle in the box is sent over the link, shifted. Link 0
leads to the rank itself, for periodic images. A rank owns exactly the particles that lie in its subdomain,
so the same exchange also carries those that migrate.
"""

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import Geometry, local_positions
from hpcflock.compiler.groups import NEEDS_ROOM, Group, Growing, Int32s, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.subdomain import Box, HaloDemand, Subdomain
from hpcflock.fixed_point import ORIGIN
from hpcflock.models.layout import Layout
from hpcflock.particles.data import AT_BORDER, ParticleData
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value


class SendRegions(Group):
    count: Integer
    low: Int64s  # by region and axis
    high: Int64s
    link: Int64s
    shift: Int64s  # to be added to a record

    def lay(self, link: np.ndarray, low: np.ndarray, high: np.ndarray, shift: np.ndarray, words: int) -> None:
        self.count, self.link, self.low, self.high = len(link), link.copy(), low.copy(), high.copy()
        self.shift = np.zeros((len(link), words // 2), np.int64)
        self.shift[:, : shift.shape[1]] = shift


class SendBuffer(Growing):
    links: Integer
    starts: Int64s  # of each link's rows, and the end of the last one's room
    stops: Int64s
    records: Int32s
    sources: Int32s  # of each record, the row that it is a copy of
    is_repeatable: Integer  # the same rows may be sent again, by `repack_halo`

    def __init__(self, words: int) -> None:
        super().__init__(sources=np.zeros(1, np.int32))
        self._words = words

    def lay(self, links: int) -> None:
        self.is_repeatable = 0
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
        self.sources = np.zeros(self.starts[-1], np.int32)
        self.capacity = self.wanted = 0


def _position(geometry: Geometry, layout: Layout, rows: ParticleData, row: Value) -> list[Value]:
    wide, start = rows.current.read_as(INT64), row * (layout.words // 2)
    return [wide[start + axis] & geometry.local_mask[axis] for axis in range(layout.dimensions)]


def wrap_into_box(emit: Emitter, geometry: Geometry, layout: Layout, rows: ParticleData, row: Value) -> None:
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
def pack_halo(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    domain: Subdomain,
    regions: SendRegions,
    rows: Writes[ParticleData],
    buffer: Writes[SendBuffer],
    demand: Writes[HaloDemand],
) -> None:
    """List the rows at a border in `order`, and put their copies into the send buffer."""
    compactor, axes, wide_words = Compactor(emit), range(layout.dimensions), layout.words // 2
    count, listed = rows.count, Variable(emit.constant(0))
    with emit.loop(0, count, compactor.WIDTH) as row:
        is_at_border = rows.keys.load(row, compactor.WIDTH) == AT_BORDER
        compactor.append(
            rows.order, listed, row, is_at_border.lane_bits() & compactor.first_bits(count - row)
        )
    rows.ordered = border = listed.value

    # `following` is free until the update. It takes the listed rows' coordinates, and a list of chosen ones.
    coordinates, stride = rows.following.read_as(INT64), border + compactor.WIDTH
    owned = Box(domain.low, domain.high, layout.dimensions)
    with emit.loop(0, border, compactor.WIDTH) as entry:
        sources = [rows.order[minimum(entry + lane, border - 1)] for lane in range(compactor.WIDTH)]
        position = local_positions(geometry, layout, load_words(rows.current, sources, layout.words))
        for axis, x in enumerate(position):
            coordinates[axis * stride + entry] = x
        with emit.each_lane(
            ~owned.holds(position) & emit.first_lanes(border - entry, compactor.WIDTH)
        ) as lane:
            row = rows.order[entry + lane].to(INT64)
            wrap_into_box(emit, geometry, layout, rows, row)
            for axis, x in enumerate(_position(geometry, layout, rows, row)):
                outside = _distance_outside(x, domain.low[axis], domain.high[axis], geometry.period[axis])
                demand.displacement = maximum(demand.displacement, outside)
                coordinates[axis * stride + entry + lane] = x

    with emit.loop(0, buffer.links) as link:
        buffer.stops[link] = buffer.starts[link]
    with emit.loop(0, regions.count) as region:
        box = Box(regions.low, regions.high, layout.dimensions, region * layout.dimensions)
        first_chosen = 2 * layout.dimensions * stride
        chosen = Variable(first_chosen)
        with emit.loop(0, border, compactor.WIDTH) as entry:
            is_seen = box.holds([coordinates.load(axis * stride + entry, compactor.WIDTH) for axis in axes])
            compactor.append(
                rows.following, chosen, entry, is_seen.lane_bits() & compactor.first_bits(border - entry)
            )
        link, shift = regions.link[region], regions.shift.load(region * wide_words, wide_words)
        start, copies = buffer.stops[link], chosen.value - first_chosen
        buffer.stops[link] = start + copies
        with emit.either(start + copies <= buffer.starts[link + 1]) as (fits, overflows):
            with fits, emit.loop(0, copies) as copy:
                row = rows.order[rows.following[first_chosen + copy]].to(INT64)
                record = rows.current.read_as(INT64).load(row * wide_words, wide_words)
                buffer.records.read_as(INT64)[(start + copy) * wide_words] = record + shift
                buffer.sources[start + copy] = row
            with overflows:
                buffer.wanted = 1
    with emit.when(buffer.wanted != 0):
        emit.leave(NEEDS_ROOM)


@kernel
def repack_halo(emit: Emitter, layout: Layout, rows: ParticleData, buffer: Writes[SendBuffer]) -> None:
    """The rows that were last packed for other ranks, as they are now and with no shift."""
    buffer.stops[0] = 0
    with emit.loop(1, buffer.links) as link, emit.loop(buffer.starts[link], buffer.stops[link]) as place:
        source = buffer.sources[place].to(INT64)
        buffer.records[place * layout.words] = rows.current.load(source * layout.words, layout.words)
