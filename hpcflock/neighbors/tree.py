"""A bounding-volume hierarchy over the particles in Morton order, for searches with no cutoff.

Each leaf is LANES consecutive entries of `order`. Node n has the children 2n and 2n + 1.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import DONE, NEEDS_ROOM, Float64s, Growing, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.messages import Reduction, reduction_stage
from hpcflock.particles.data import LANES, ParticleData, coordinate, id_of
from hpcflock.particles.sorting import WideKeys, bit_length, bounds, list_present, radix_sort
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_KEY_BITS = 44
# For 1, 2 and 3 dimensions: each byte with its bits moved apart, to make room for the other axes.
_SPREAD = np.array(
    [
        [sum((byte >> bit & 1) << bit * apart for bit in range(8)) for byte in range(256)]
        for apart in (1, 2, 3)
    ]
)


class Tree(Growing):
    leaves: Integer  # a power of two
    coordinates: Float64s  # by axis and entry
    boxes: Float64s  # by node and axis: the centre and the half-width

    def allocate(self) -> None:
        self.coordinates = aligned_zeros(3 * LANES * self.capacity, np.float64)
        self.boxes = aligned_zeros(12 * self.capacity, np.float64)


class Bounds(Reduction):
    """Per axis, over the particles of all ranks: minus the lowest coordinate, and the highest."""

    def __init__(self) -> None:
        super().__init__(6, takes_largest=True)


@kernel
def find_bounds(geometry: Geometry, rows: Writes[ParticleData], extremes: Writes[Bounds]) -> None:
    list_present(rows)
    for axis in range(geometry.dimensions):
        low, high = bounds(geometry, rows, axis)
        extremes.own[2 * axis], extremes.own[2 * axis + 1] = -low, high


@kernel
def _sort_in_morton_order(
    geometry: Geometry, extremes: Bounds, rows: Writes[ParticleData], wide: Writes[WideKeys]
) -> None:
    """Ties in distance go by this order, so any two particles must be in the same order on every rank."""
    largest = 0
    for entry in range(rows.ordered):
        wide.keys[entry] = id_of(rows, rows.order[entry])
        largest |= wide.keys[entry]
    radix_sort(rows, wide, largest)
    dimensions, bits = geometry.dimensions, _KEY_BITS // geometry.dimensions
    dropped = 0
    for axis in range(dimensions):
        dropped = max(dropped, bit_length(extremes.total[2 * axis] + extremes.total[2 * axis + 1]) - bits)
    for entry in range(rows.ordered):
        key = 0
        for axis in range(dimensions):
            cell = (coordinate(geometry, rows, rows.order[entry], axis) + extremes.total[2 * axis]) >> dropped
            for shift in range(0, bits, 8):
                key |= _SPREAD[dimensions - 1, (cell >> shift) & 255] << (shift * dimensions + axis)
        wide.keys[entry] = key
    radix_sort(rows, wide, (1 << _KEY_BITS) - 1)


@kernel
def build_tree(
    geometry: Geometry,
    extremes: Bounds,
    rows: Writes[ParticleData],
    wide: Writes[WideKeys],
    tree: Writes[Tree],
) -> int:
    count, node_size = rows.ordered, 2 * geometry.dimensions
    if count == 0:
        return DONE
    tree.leaves = tree.wanted = leaves = 1 << bit_length((count - 1) // LANES)
    wide.wanted = count
    if tree.wanted > tree.capacity or wide.wanted > wide.capacity:
        return NEEDS_ROOM
    _sort_in_morton_order(geometry, extremes, rows, wide)
    boxes = tree.boxes
    for axis in range(geometry.dimensions):
        for leaf in range(leaves):
            low, high = np.inf, -np.inf
            for entry in range(leaf * LANES, (leaf + 1) * LANES if leaf * LANES < count else 0):
                position = float(coordinate(geometry, rows, rows.order[min(entry, count - 1)], axis))
                tree.coordinates[axis * leaves * LANES + entry] = position
                low, high = min(low, position), max(high, position)
            place = (leaves + leaf) * node_size + 2 * axis
            boxes[place], boxes[place + 1] = low, high
        for node in range(leaves - 1, 0, -1):
            place, left = node * node_size + 2 * axis, 2 * node * node_size + 2 * axis
            boxes[place] = min(boxes[left], boxes[left + node_size])
            boxes[place + 1] = max(boxes[left + 1], boxes[left + node_size + 1])
    for place in range(node_size, 2 * leaves * node_size, 2):
        low, high = boxes[place], boxes[place + 1]
        # An empty box has a half-width of minus infinity, and is near nothing.
        boxes[place], boxes[place + 1] = (low + high) / 2 if low <= high else 0.0, (high - low) / 2
    return DONE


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
        boxes, places = self._tree.boxes, [2 * (node * len(self._axes) + axis) for axis in self._axes]
        return [maximum(self._gap(axis, boxes[at]) - boxes[at + 1], 0) for axis, at in enumerate(places)]

    def distances(self, entry: Value) -> list[Value]:
        """To the entry's nearest image, along each axis."""
        return [self._gap(axis, x) for axis, x in enumerate(positions(self._tree, len(self.here), entry, 0))]

    def _gap(self, axis: int, coordinate: Value) -> Value:
        gap = abs(self.here[axis] - coordinate)
        return minimum(gap, self._periods[axis] - gap) if self._periods else gap


def positions(tree: Tree, dimensions: int, entry: Value, lanes: int) -> list[Value]:
    """By axis: of so many entries from this one on, or with no lanes of this one."""
    return [tree.coordinates.load(axis * tree.leaves * LANES + entry, lanes) for axis in range(dimensions)]


def tree_stages(workspace: Workspace) -> list[Stage]:
    return [workspace.stage(find_bounds), reduction_stage(workspace, Bounds), workspace.stage(build_tree)]
