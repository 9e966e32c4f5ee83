"""Listing Voronoi neighbours by clipping each cell, nearest particles first: from the tree, or from cells."""

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import DONE, NEEDS_ROOM, Growing, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.subdomain import HaloDemand, Subdomain
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.cell_list import CellList, cell_of, range_around
from hpcflock.neighbors.morton_order import Bounds
from hpcflock.neighbors.neighbor_list import NeighborList
from hpcflock.neighbors.tree import Tree
from hpcflock.neighbors.voronoi.gift_wrapping import MOST_SIDES
from hpcflock.neighbors.voronoi.heap import Heap, pop, push
from hpcflock.neighbors.voronoi.polygons import Polygons
from hpcflock.neighbors.voronoi.polyhedron import (
    WALLS,
    Polyhedron,
    box_may_touch,
    clip,
    count_edges,
    equation,
    is_adjacent,
    may_touch,
    start_cell,
)
from hpcflock.neighbors.voronoi.predicates import LARGEST_COORDINATE
from hpcflock.particles.data import LANES, ParticleData, coordinate, is_ghost
from hpcflock.particles.failures import TOO_SPREAD_OUT, Failures
from hpcflock.particles.sorting import WideKeys

# The heap holds nodes of the tree, and entries numbered on from them, each in one periodic image.
# An image has two bits for each axis: one more than its number of laps.
_IMAGE_BITS = 6
_IMAGE_MASK = (1 << _IMAGE_BITS) - 1
# Of five by five lines of cells, those that lie beyond one radius.
_IS_OUTER = np.pad(np.zeros((3, 3), bool), 1, constant_values=True).ravel()


class Places(Growing):
    of_row: Int32s  # where in the neighbour list it was last listed

    def allocate(self) -> None:
        self.of_row = np.zeros(self.capacity, np.int32)


@kernel
def _has_room(
    cell: Writes[Polyhedron], places: Writes[Places], neighbors: Writes[NeighborList], rows: ParticleData
) -> bool:
    cell.wanted, places.wanted = max(cell.wanted, WALLS), rows.count
    neighbors.wanted = 1
    return (
        cell.wanted <= cell.capacity
        and places.wanted <= places.capacity
        and neighbors.wanted <= neighbors.capacity
    )


@kernel
def _list_faces(
    cell: Writes[Polyhedron],
    heap: Heap,
    places: Writes[Places],
    neighbors: Writes[NeighborList],
    column: int,
    reach: float,
) -> bool:
    """Each particle once, however many of its images are adjacent. Gives whether there was room."""
    start = used = neighbors.starts[column]
    neighbors.wanted = start + cell.planes
    if neighbors.wanted > neighbors.capacity or cell.wanted > cell.capacity or heap.wanted > heap.capacity:
        return False
    count_edges(cell)
    for plane in range(WALLS, cell.planes):
        if is_adjacent(cell, plane) and equation(cell, plane)[3] <= reach * reach:
            row = cell.rows[plane]
            if not (start <= places.of_row[row] < used and neighbors.rows[places.of_row[row]] == row):
                neighbors.rows[used], places.of_row[row] = row, used
                used += 1
    neighbors.starts[column + 1] = used
    return True


@kernel
def _tree_coordinate(geometry: Geometry, tree: Tree, entry: int, axis: int) -> float:
    return tree.coordinates[axis * tree.leaves * LANES + entry] if axis < geometry.dimensions else 0.0


@kernel
def _viewpoint(geometry: Geometry, tree: Tree, entry: int, image: int, axis: int) -> float:
    """Where an entry is, as seen from an image of the tree."""
    return (
        _tree_coordinate(geometry, tree, entry, axis) - ((image >> 2 * axis & 3) - 1) * geometry.period[axis]
    )


@kernel
def _offset(geometry: Geometry, tree: Tree, entry: int, other: int, image: int) -> tuple[float, float, float]:
    return (
        _tree_coordinate(geometry, tree, other, 0) - _viewpoint(geometry, tree, entry, image, 0),
        _tree_coordinate(geometry, tree, other, 1) - _viewpoint(geometry, tree, entry, image, 1),
        _tree_coordinate(geometry, tree, other, 2) - _viewpoint(geometry, tree, entry, image, 2),
    )


@kernel
def _span(
    geometry: Geometry, tree: Tree, entry: int, node: int, image: int, axis: int
) -> tuple[float, float]:
    """The offsets of a node's two sides."""
    if axis >= geometry.dimensions:
        return 0.0, 0.0
    middle = tree.boxes[4 * axis * tree.leaves + node] - _viewpoint(geometry, tree, entry, image, axis)
    half = tree.boxes[(4 * axis + 2) * tree.leaves + node]
    return middle - half, middle + half


@kernel
def _push_node(
    geometry: Geometry, tree: Tree, cell: Polyhedron, heap: Writes[Heap], entry: int, node: int, image: int
) -> None:
    square = 0.0
    for axis in range(geometry.dimensions):
        low, high = _span(geometry, tree, entry, node, image, axis)
        square += max(low, -high, 0.0) ** 2
    # An empty node is infinitely far.
    if square < cell.reach:
        push(heap, square, node << _IMAGE_BITS | image)


@kernel
def _clip_by_tree(
    geometry: Geometry,
    rows: ParticleData,
    tree: Tree,
    cell: Writes[Polyhedron],
    heap: Writes[Heap],
    entry: int,
) -> None:
    """A cell lies between its particle's own images, so no image more than one lap away can touch it."""
    start_cell(cell)
    heap.count, nodes = 0, 2 * tree.leaves
    laps = int(geometry.period[0] > 0), int(geometry.period[1] > 0), int(geometry.period[2] > 0)
    for along_z in range(1 - laps[2], 2 + laps[2]):
        for along_y in range(1 - laps[1], 2 + laps[1]):
            for along_x in range(1 - laps[0], 2 + laps[0]):
                _push_node(geometry, tree, cell, heap, entry, 1, along_x | along_y << 2 | along_z << 4)
    while heap.count and heap.keys[0] <= cell.reach:
        is_around, item = heap.keys[0] == 0, pop(heap)
        node, image = item >> _IMAGE_BITS, item & _IMAGE_MASK
        if node >= nodes:
            x, y, z = _offset(geometry, tree, entry, node - nodes, image)
            if may_touch(cell, x, y, z):
                clip(geometry, cell, rows.order[node - nodes], x, y, z)
            continue
        x0, x1 = _span(geometry, tree, entry, node, image, 0)
        y0, y1 = _span(geometry, tree, entry, node, image, 1)
        z0, z1 = _span(geometry, tree, entry, node, image, 2)
        if not (is_around or box_may_touch(cell, x0, x1, y0, y1, z0, z1)):
            continue
        if node < tree.leaves:
            for child in range(2 * node, 2 * node + 2):
                _push_node(geometry, tree, cell, heap, entry, child, image)
            continue
        first = (node - tree.leaves) * LANES
        for other in range(first, min(first + LANES, rows.ordered)):
            x, y, z = _offset(geometry, tree, entry, other, image)
            if x * x + y * y + z * z <= cell.reach and may_touch(cell, x, y, z):
                push(heap, x * x + y * y + z * z, (nodes + other) << _IMAGE_BITS | image)


@kernel
def _occupied(geometry: Geometry, extremes: Bounds, tree: Tree, entry: int, axis: int) -> tuple[float, float]:
    """The offsets between which a particle of any rank may matter."""
    if geometry.period[axis] or axis >= geometry.dimensions:
        return -float(geometry.period[axis]), float(geometry.period[axis])
    here = _tree_coordinate(geometry, tree, entry, axis)
    return -extremes.total[2 * axis] - here, extremes.total[2 * axis + 1] - here


@kernel
def _note_halo_width(
    geometry: Geometry,
    domain: Subdomain,
    extremes: Bounds,
    tree: Tree,
    cell: Polyhedron,
    demand: Writes[HaloDemand],
    entry: int,
) -> None:
    """Raise the need until no particle farther beyond a face of the domain could touch the cell."""
    x, y = _occupied(geometry, extremes, tree, entry, 0), _occupied(geometry, extremes, tree, entry, 1)
    z = _occupied(geometry, extremes, tree, entry, 2)
    for face in range(2 * geometry.dimensions):
        axis = face >> 1
        here, (low, high) = _tree_coordinate(geometry, tree, entry, axis), (x, y, z)[axis]
        while domain.high[axis] - domain.low[axis] != geometry.period[axis]:
            if face & 1:
                low = domain.high[axis] + demand.width - 1 - here
            else:
                high = domain.low[axis] - demand.width + 1 - here
            x0, x1 = (low, high) if axis == 0 else x
            y0, y1 = (low, high) if axis == 1 else y
            z0, z1 = (low, high) if axis == 2 else z
            if low > high or low * abs(low) > cell.reach or -high * abs(high) > cell.reach:
                break
            if not box_may_touch(cell, x0, x1, y0, y1, z0, z1):
                break
            demand.width += demand.width / 16 + RADIUS / 16


@kernel
def list_adjacent(
    geometry: Geometry,
    domain: Subdomain,
    extremes: Bounds,
    rows: ParticleData,
    tree: Tree,
    polygons: Polygons,
    cell: Writes[Polyhedron],
    heap: Writes[Heap],
    places: Writes[Places],
    neighbors: Writes[NeighborList],
    demand: Writes[HaloDemand],
    failures: Writes[Failures],
    first: int,
    stop: int,
) -> int:
    """At any distance. Cells that are among the finished polygons need no clipping."""
    if not _has_room(cell, places, neighbors, rows):
        return NEEDS_ROOM
    is_exact = True
    for side in range(2 * geometry.dimensions):
        is_exact &= extremes.total[side] <= LARGEST_COORDINATE
    failures.bits |= 0 if is_exact else TOO_SPREAD_OUT
    for entry in range(first, stop):
        column, row = entry - first, rows.order[entry]
        neighbors.starts[column + 1] = start = neighbors.starts[column]
        if is_ghost(rows, row) or not is_exact:
            continue
        sides = polygons.sides[column]
        if sides:
            neighbors.wanted = neighbors.starts[column + 1] = start + sides + 1
            if neighbors.wanted > neighbors.capacity:
                return NEEDS_ROOM
            # A copy of a fixed length needs no branch, and the list has room to spare.
            for side in range(MOST_SIDES):
                neighbors.rows[start + side] = polygons.rows[column * MOST_SIDES + side]
            neighbors.rows[start + sides] = row
            continue
        _clip_by_tree(geometry, rows, tree, cell, heap, entry)
        if not _list_faces(cell, heap, places, neighbors, column, np.inf):
            return NEEDS_ROOM
        _note_halo_width(geometry, domain, extremes, tree, cell, demand, entry)
    return DONE


@kernel
def _row_offset(geometry: Geometry, rows: ParticleData, row: int, other: int) -> tuple[float, float, float]:
    return (
        float(coordinate(geometry, rows, other, 0) - coordinate(geometry, rows, row, 0)),
        float(coordinate(geometry, rows, other, 1) - coordinate(geometry, rows, row, 1)),
        float(coordinate(geometry, rows, other, 2) - coordinate(geometry, rows, row, 2)),
    )


@kernel
def list_adjacent_within_radius(
    geometry: Geometry,
    rows: ParticleData,
    cells: CellList,
    wide: WideKeys,
    cell: Writes[Polyhedron],
    heap: Writes[Heap],
    places: Writes[Places],
    neighbors: Writes[NeighborList],
    first: int,
    stop: int,
) -> int:
    """Judged among the particles within two radii."""
    if not _has_room(cell, places, neighbors, rows):
        return NEEDS_ROOM
    for entry in range(first, stop):
        column, row = entry - first, rows.order[entry]
        neighbors.starts[column + 1] = neighbors.starts[column]
        if is_ghost(rows, row):
            continue
        start_cell(cell)
        home, seen = cell_of(geometry, rows, cells, row), -1.0
        # Inside a flock the particles within one radius close the cell, and the rest need no look.
        for reach in range(RADIUS, 3 * RADIUS, RADIUS):
            if cell.reach <= seen:
                break
            heap.count = 0
            for line in range(cells.lines):
                if reach == RADIUS and cells.lines == len(_IS_OUTER) and _IS_OUTER[line]:
                    continue
                start, end = range_around(rows, cells, wide, home, line)
                for other in range(start, end):
                    x, y, z = _row_offset(geometry, rows, row, rows.order[other])
                    square = x * x + y * y + z * z
                    if seen < square <= min(cell.reach, reach * reach) and may_touch(cell, x, y, z):
                        push(heap, square, rows.order[other])
            while heap.count and heap.keys[0] <= cell.reach:
                other = pop(heap)
                x, y, z = _row_offset(geometry, rows, row, other)
                if may_touch(cell, x, y, z):
                    clip(geometry, cell, other, x, y, z)
            seen = float(reach * reach)
        if not _list_faces(cell, heap, places, neighbors, column, float(RADIUS)):
            return NEEDS_ROOM
    return DONE
