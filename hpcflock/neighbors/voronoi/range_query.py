"""A range query in two dimensions: all in the tree who lie within a radius of each lane's particle.

The work is laid out so that hardly any branch waits for arithmetic.
"""

import numpy as np
from llvmlite import ir

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.groups import Float32s, Group, Int32s, aligned_zeros
from hpcflock.neighbors.tree import Tree, TreeView, positions
from hpcflock.particles.data import LANES
from hpcflock.rules.elements import BIT, FLOAT32, INT32, INT64
from hpcflock.rules.values import Value

MOST_CANDIDATES = 256
_MOST_NODES = 2048


class Candidates(Group):
    counts: Int32s  # by lane
    entries: Int32s  # by candidate and lane
    x: Float32s  # likewise: the offset of the nearest image, rounded once
    y: Float32s
    nodes: Int32s  # those that were looked at, level by level
    near: Int32s  # for each of them, a bit for each lane
    offered: Float32s  # by lane and axis: the offsets of one leaf
    within: Int32s  # by lane: a bit for each member of that leaf

    def __init__(self) -> None:
        super().__init__()
        self.x, self.y, self.offered = aligned_zeros((3, MOST_CANDIDATES + LANES, LANES), np.float32)
        self.counts, self.within = np.zeros((2, LANES), np.int32)
        self.nodes, self.near = np.zeros((2, _MOST_NODES + 2), np.int32)
        self.entries = np.zeros(self.x.shape, np.int32)


class RangeQuery:
    def __init__(
        self, emit: Emitter, tree: Tree, count: Value, periods: list[Value] | None, candidates: Candidates
    ) -> None:
        self._emit, self._tree, self._count, self._periods = emit, tree, count, periods
        self._candidates = candidates

    def collect(self, entries: Value, here: list[Value], square: Value) -> None:
        """Within a radius of this square. A lane with too many, or too far to look, counts more than fit."""
        emit, candidates = self._emit, self._candidates
        listed = self._list_nodes(TreeView(emit, self._tree, self._count, self._periods, here), square)
        candidates.counts[0] = ((listed > _MOST_NODES).to(INT32) & MOST_CANDIDATES + 1).spread(LANES)
        with emit.loop(0, (listed <= _MOST_NODES).select(listed, 0)) as place:
            leaf, near = candidates.nodes[place].to(INT64) - self._tree.leaves, candidates.near[place]
            with emit.when((leaf >= 0) & (near != 0)):
                has_room = candidates.counts.load(0, LANES) <= MOST_CANDIDATES
                self._take_from(leaf, _as_lanes(near) & has_room, entries, square)

    def _list_nodes(self, view: TreeView, square: Value) -> Value:
        """Gives their number."""
        emit, nodes = self._emit, self._candidates.nodes
        nodes[0], place, listed = 1, Variable(emit.constant(0)), Variable(emit.constant(1))
        with emit.loop_while(lambda: (place.value < listed.value) & (listed.value <= _MOST_NODES)):
            node = nodes[place.value].to(INT64)
            x, y = (gap.to(FLOAT32) for gap in view.gaps(node))
            self._candidates.near[place.value] = near = (x.fused(x, y * y) <= square).lane_bits()
            nodes[listed.value], nodes[listed.value + 1] = 2 * node, 2 * node + 1
            listed.value += ((near != 0) & (node < view.leaves)).to(INT64) & 2
            place.value += 1
        return listed.value

    def _take_from(self, leaf: Value, is_near: Value, entries: Value, square: Value) -> None:
        emit, candidates, first = self._emit, self._candidates, leaf * LANES
        exists = emit.first_lanes(self._count - first, LANES).lane_bits()
        with emit.each_lane(is_near) as lane:
            x, y = self._offsets(entries.lane(lane).to(INT64), first)
            candidates.offered[2 * lane * LANES], candidates.offered[(2 * lane + 1) * LANES] = x, y
            candidates.within[lane] = exists & (x.fused(x, y * y) <= square.lane(lane)).lane_bits()
        with emit.each_lane(is_near) as lane:
            count = Variable(candidates.counts[lane].to(INT64))
            with emit.each_lane(_as_lanes(candidates.within[lane])) as member:
                place = count.value * LANES + lane
                candidates.x[place] = candidates.offered[2 * lane * LANES + member]
                candidates.y[place] = candidates.offered[(2 * lane + 1) * LANES + member]
                candidates.entries[place] = first + member
                count.value += 1
            candidates.counts[lane] = count.value

    def _offsets(self, entry: Value, first: Value) -> list[Value]:
        ends = zip(positions(self._tree, 2, entry, 0), positions(self._tree, 2, first, LANES), strict=True)
        offsets = [there - here for here, there in ends]
        for axis, period in enumerate(self._periods or ()):
            offsets[axis] = (offsets[axis] * (1 / period)).rounded().fused(-period, offsets[axis])
        return [offset.to(FLOAT32) for offset in offsets]


def _as_lanes(bits: Value) -> Value:
    """Undoes `lane_bits`."""
    return Value(
        bits.builder, bits.builder.bitcast(bits.to(ir.IntType(LANES)).code, ir.VectorType(BIT, LANES))
    )
