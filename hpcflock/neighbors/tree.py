"""A bounding-volume hierarchy over the particles in Morton order, for searches with no cutoff.

Each leaf is LANES consecutive entries of `order`. Node n has the children 2n and 2n + 1.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable, highest, leave_unless_room, lowest
from hpcflock.compiler.formats import Geometry, as_double, period_or
from hpcflock.compiler.groups import Float64s, Growing, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.tracing import Rule
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.messages import reduction_stage
from hpcflock.fixed_point import FAR
from hpcflock.models.layout import Layout
from hpcflock.neighbors.morton_order import Bounds, find_bounds, find_morton_keys, sort_by_morton_key
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FLOAT64, INT32
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value


class Tree(Growing):
    leaves: Integer  # a power of two
    coordinates: Float64s  # by axis and entry
    boxes: Float64s  # by axis, centre or half-width, and node

    def allocate(self) -> None:
        self.coordinates = aligned_zeros(3 * LANES * self.capacity, np.float64)
        self.boxes = aligned_zeros(12 * self.capacity + LANES, np.float64)


def exact_positions(
    geometry: Geometry, layout: Layout, rows: ParticleData, listed: list[Value]
) -> list[Value]:
    """By axis, as doubles, with one row in each lane."""
    words, masks = load_words(rows.current, listed, layout.words), geometry.local_mask
    return [
        as_double(words[2 * a], words[2 * a + 1] & (masks[a] >> 32).to(INT32))
        for a in range(layout.dimensions)
    ]


def box_place(leaves: Value, axis: int, node: Value) -> tuple[Value, Value]:
    """Of a node's centre and half-width."""
    return 4 * axis * leaves + node, (4 * axis + 2) * leaves + node


@kernel
def build_tree(
    emit: Emitter, layout: Layout, geometry: Geometry, rows: ParticleData, tree: Writes[Tree]
) -> None:
    count, axes, size = rows.ordered, range(layout.dimensions), Variable(emit.constant(1))
    with emit.loop_while(lambda: size.value * LANES < count):
        size.value *= 2
    tree.leaves = leaves = size.value
    leave_unless_room(emit, tree, leaves)

    def set_box(axis: int, node: Value, low: Value, high: Value) -> None:
        # An empty box has a half-width of minus infinity, and is near nothing.
        center, half = box_place(leaves, axis, node)
        tree.boxes[center], tree.boxes[half] = (low <= high).select((low + high) * 0.5, 0), (high - low) * 0.5

    with emit.loop(0, count, LANES) as entry:
        listed = [rows.order[minimum(entry + lane, count - 1)] for lane in range(LANES)]
        for axis, x in enumerate(exact_positions(geometry, layout, rows, listed)):
            tree.coordinates[axis * leaves * LANES + entry] = x
            set_box(axis, leaves + entry / LANES, lowest(x), highest(x))
    with emit.loop(leaves + (count + (LANES - 1)) / LANES, 2 * leaves) as node:
        for axis in axes:
            set_box(axis, node, emit.constant(math.inf, FLOAT64), emit.constant(-math.inf, FLOAT64))
    with emit.loop(1, leaves) as done:
        for axis in axes:
            center, half = (
                tree.boxes.load(place, 2) for place in box_place(leaves, axis, 2 * (leaves - done))
            )
            set_box(axis, leaves - done, lowest(center - half), highest(center + half))


class TreeView:
    """In a traced kernel: the tree as it is seen from one place in each lane."""

    def __init__(
        self, emit: Emitter, tree: Tree, count: Value, periods: list[Value] | None, here: list[Value]
    ) -> None:
        self._emit, self._tree, self._count, self._periods, self.here = emit, tree, count, periods, here
        self._axes, self.leaves = range(len(here)), tree.leaves

    @contextmanager
    def leaves_where(self, is_wanted: Callable[[Value], Value]) -> Iterator[Value]:
        """A loop over the leaves, which skips all below a node that is not wanted."""
        node = Variable(self._emit.constant(1))
        with self._emit.loop_while(lambda: node.value != 0):
            visited = node.value
            enters, leaf = is_wanted(visited), visited - self.leaves
            with self._emit.when(enters & (leaf >= 0)):
                yield leaf
            following = (visited + 1) >> (visited & ~(visited + 1)).intrinsic("ctpop")
            node.value = (enters & (leaf < 0)).select(2 * visited, (following == 1).select(0, following))

    def entries_of(self, leaf: Value) -> AbstractContextManager[Value]:
        return self._emit.loop(leaf * LANES, minimum((leaf + 1) * LANES, self._count))

    def gaps(self, node: Value) -> list[Value]:
        """To the node's box, along each axis."""
        boxes, places = self._tree.boxes, [box_place(self.leaves, axis, node) for axis in self._axes]
        return [
            maximum(self._gap(a, boxes[center]) - boxes[half], 0) for a, (center, half) in enumerate(places)
        ]

    def distances(self, entry: Value) -> list[Value]:
        """To the entry's nearest image, along each axis."""
        return [self._gap(axis, x) for axis, x in enumerate(positions(self._tree, len(self.here), entry, 0))]

    def _gap(self, axis: int, coordinate: Value) -> Value:
        gap = abs(self.here[axis] - coordinate)
        return minimum(gap, self._periods[axis] - gap) if self._periods else gap


def periods_of(rule: Rule, geometry: Geometry) -> list[Value] | None:
    """For the minimum image. An axis with walls has a period beyond any distance."""
    axes = range(rule.layout.dimensions)
    return [period_or(geometry.period[axis], FAR).to(FLOAT64) for axis in axes] if rule.has_box else None


def positions(tree: Tree, dimensions: int, entry: Value, lanes: int) -> list[Value]:
    """By axis: of so many entries from this one on, or with no lanes of this one."""
    return [tree.coordinates.load(axis * tree.leaves * LANES + entry, lanes) for axis in range(dimensions)]


def tree_stages(workspace: Workspace) -> list[Stage]:
    sorting = workspace.stages(find_morton_keys, sort_by_morton_key, build_tree)
    return [workspace.stage(find_bounds), reduction_stage(workspace, Bounds), *sorting]
