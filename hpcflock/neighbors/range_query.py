"""A range query on the tree: all particles within a box, with their offsets from its centre.

It works on scaled coordinates, which are 32-bit fractions of the period, so that a difference is the minimum
image. Sixteen nodes, four levels below one node, are consecutive and are tested at once. Nothing branches on
a test: what passes is listed by stream compaction.
"""

from functools import reduce

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Array, Emitter, Variable, all_of, leave_unless_room
from hpcflock.compiler.formats import Geometry, halves, period_or
from hpcflock.compiler.groups import Float64s, Growing, Int32s, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.fixed_point import FAR
from hpcflock.models.layout import Layout
from hpcflock.neighbors.morton_order import Bounds
from hpcflock.neighbors.tree import Tree, box_place
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_MOST_NODES = 320
MOST_FOUND = _MOST_NODES * LANES
# The half-width of a box, in scaled coordinates. It is less than the period, so nobody has two images in it.
LONGEST = 0.999 * 2**31


class ScaledTree(Growing):
    """The tree's coordinates and boxes, in the same places."""

    scales: Float64s  # by axis: the length of one step
    coordinates: Int32s
    boxes: Int32s

    def __init__(self) -> None:
        super().__init__(scales=np.zeros(3))

    def allocate(self) -> None:
        self.coordinates = aligned_zeros(3 * LANES * self.capacity, np.int32)
        self.boxes = aligned_zeros(12 * self.capacity + LANES, np.int32)


@kernel
def scale_tree(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    bounds: Bounds,
    rows: ParticleData,
    tree: Tree,
    scaled: Writes[ScaledTree],
) -> None:
    leave_unless_room(emit, scaled, tree.leaves)
    for axis in range(layout.dimensions):
        low, extent = -bounds.total[2 * axis], bounds.total[2 * axis] + bounds.total[2 * axis + 1]
        # Particles that fill little of the period have no nearer images, and get a shorter one.
        period, open_period = geometry.period[axis], 4 * maximum(extent, 1 << 24)
        period = minimum(period_or(period, FAR).to(FLOAT64), open_period.to(FLOAT64))
        scaled.scales[axis], per_step = period * 2.0**-32, 2.0**32 / period

        def steps(length: Value, per_step: Value = per_step) -> Value:
            """Modulo 2^32: the sum leaves the nearest integer in the low word."""
            return halves(length.fused(per_step, 1.5 * 2**52).bits_as(INT64))[0]

        first = axis * tree.leaves * LANES
        with emit.loop(first, first + rows.ordered, LANES) as place:
            scaled.coordinates[place] = steps(tree.coordinates.load(place, LANES) - low.to(FLOAT64))
        center, half = box_place(tree.leaves, axis, emit.constant(0))
        with emit.loop(center, half, LANES) as place:
            scaled.boxes[place] = steps(tree.boxes.load(place, LANES) - low.to(FLOAT64))
        with emit.loop(half, half + 2 * tree.leaves, LANES) as place:
            # Rounded up. An empty box gets the lowest number.
            width = tree.boxes.load(place, LANES)
            wide = steps(minimum(width + 2 / per_step, (2**31 - 1) / per_step))
            scaled.boxes[place] = (width >= 0).select(wide, 1 << 31)


class RangeQuery:
    """In a traced kernel. After `collect`, `found` lists places in `offsets` and in `rows`."""

    def __init__(
        self,
        emit: Emitter,
        tree: Tree,
        scaled: ScaledTree,
        rows: ParticleData,
        dimensions: int,
    ) -> None:
        self._emit, self._leaves, self._scaled, self._count = emit, tree.leaves, scaled, rows.ordered
        self._compactor, self._nodes = Compactor(emit), emit.scratch(_MOST_NODES + 2 * LANES, INT32)
        self._order = rows.order
        self.scales = [scaled.scales[axis].to(FLOAT32) for axis in range(dimensions)]
        self.offsets = [emit.scratch(MOST_FOUND + 1, FLOAT32) for _ in range(dimensions)]
        self.rows, self.found = emit.scratch(MOST_FOUND + 1, INT32), emit.scratch(MOST_FOUND + LANES, INT32)
        # The list of what was found is padded with this place, which is far from everything.
        self.rows[MOST_FOUND] = 0
        for offsets in self.offsets:
            offsets[MOST_FOUND] = 2.0**62
        top = Variable(tree.leaves)
        with emit.loop_while(lambda: top.value > LANES):
            top.value >>= 4
        self._top = top.value

    def positions(self, entry: Value, lanes: int = LANES) -> list[Value]:
        """In scaled coordinates."""
        places = (axis * self._leaves * LANES + entry for axis in range(len(self.scales)))
        return [self._scaled.coordinates.load(place, lanes) for place in places]

    def collect_around(self, entry: Value, radius: Value) -> Value:
        half = [minimum(radius * (1 / scale) + 3, LONGEST).to(INT32) for scale in self.scales]
        return self.collect(self.positions(entry, 0), half)

    def collect(self, center: list[Value], half: list[Value]) -> Value:
        """In scaled coordinates. Gives how many there are, or more than MOST_FOUND.

        `error` then bounds the rounding of a distance within the box, and the bits that a ranking ignores.
        """
        errors = (
            side.to(FLOAT32).fused(2.0**-19, 2) * scale for side, scale in zip(half, self.scales, strict=True)
        )
        self.error = reduce(maximum, errors)
        emit, nodes, leaves = self._emit, self._nodes, self._leaves
        place, listed, found = (Variable(emit.constant(0)) for _ in range(3))
        at_top = self._touch(self._top, center, half) & emit.first_lanes(self._top, LANES)
        self._append(nodes, listed, self._top, at_top)

        def has_branches() -> Value:
            is_branch = nodes[place.value].to(INT64) < leaves
            return (place.value < listed.value) & (listed.value <= _MOST_NODES) & is_branch

        with emit.loop_while(has_branches):
            below = nodes[place.value].to(INT64) * LANES
            self._append(nodes, listed, below, self._touch(below, center, half))
            place.value += 1
        fits = listed.value <= _MOST_NODES
        with emit.loop(place.value, fits.select(listed.value, 0)) as index:
            first, start = (nodes[index].to(INT64) - leaves) * LANES, (index - place.value) * LANES
            is_inside = emit.first_lanes(self._count - first, LANES)
            for axis, x in enumerate(self.positions(first)):
                self.offsets[axis][start] = (x - center[axis]).to(FLOAT32) * self.scales[axis]
                is_inside &= (x + (half[axis] - center[axis])).is_below(2 * half[axis])
            self.rows[start] = self._order.load(first, LANES)
            self._append(self.found, found, start, is_inside)
        self.found[found.value] = emit.constant(MOST_FOUND, INT32, LANES)
        return fits.select(found.value, MOST_FOUND + 1)

    def _touch(self, first: Value, center: list[Value], half: list[Value]) -> Value:
        touches = []
        for axis in range(len(center)):
            middle, own = (self._scaled.boxes.load(at, LANES) for at in box_place(self._leaves, axis, first))
            gap = middle - center[axis]
            touches.append(maximum(gap, -gap) - half[axis] < own)
        return all_of(touches)

    def _append(self, numbers: Array, end: Variable, first: Value, holds: Value) -> None:
        self._compactor.append(numbers, end, first, holds.lane_bits(), LANES)
