"""One particle's Voronoi cell: a huge cube, clipped by the bisector of one other particle after another.

The particle is at the origin and the cell is drawn at twice its size, so a particle at the offset p leaves
the side p·v <= p·p. In fewer than three dimensions the cell is a prism. Doubles decide what they can for
certain and integers the rest, so the faces do not depend on rounding or on the order of the cuts.
"""

from itertools import product

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float64s, Growing, Int32s, Integer, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.neighbors.voronoi.predicates import WALL, exact_side

WALLS = 6
_WALL = float(WALL)
# Well above the relative rounding error of any formula here.
_SLACK = 2.0**-47
# Wall 2k faces along axis k, and wall 2k + 1 against it.
_CUBE = np.array(
    [(x, y, z) if (x + y + z) % 2 == 0 else (y, x, z) for x, y, z in product((0, 1), (2, 3), (4, 5))]
)


class Polyhedron(Growing):
    """Each corner joins three planes. Where more meet, there are several corners in one place."""

    planes: Integer
    equations: Float64s  # by plane: p and p·p
    rows: Int32s  # by plane: its particle
    faces: Int32s  # by plane: the first one with the same p
    edges: Int32s  # by plane, after `count_edges`
    corners: Integer
    triples: Int32s  # by corner: its planes, right-handed
    places: Float64s  # by column and corner: x, y and z, and a bound on the error of each
    has_ties: Integer  # some corner may lie on a fourth plane
    reach: Real  # no particle at a larger square distance touches the cell

    def allocate(self) -> None:
        # There are under two corners to a plane, and during a cut under three.
        self.triples, self.places = np.zeros(9 * self.capacity, np.int32), np.zeros(18 * self.capacity)
        self.rows, self.faces, self.edges = np.zeros((3, self.capacity), np.int32)
        self.equations = np.zeros(4 * self.capacity)
        self.equations[: 4 * WALLS] = np.ravel(
            [[*way * axis, _WALL] for axis in np.eye(3) for way in (1, -1)]
        )


@kernel
def _place(cell: Polyhedron, corner: int, axis: int) -> tuple[float, float]:
    """A coordinate and its error."""
    stride = 3 * cell.capacity
    return cell.places[axis * stride + corner], cell.places[(axis + 3) * stride + corner]


@kernel
def _set_place(cell: Writes[Polyhedron], corner: int, axis: int, coordinate: float, error: float) -> None:
    stride = 3 * cell.capacity
    cell.places[axis * stride + corner], cell.places[(axis + 3) * stride + corner] = coordinate, error


@kernel
def equation(cell: Polyhedron, plane: int) -> tuple[float, float, float, float]:
    numbers = cell.equations
    return numbers[4 * plane], numbers[4 * plane + 1], numbers[4 * plane + 2], numbers[4 * plane + 3]


@kernel
def _triple(cell: Polyhedron, corner: int) -> tuple[int, int, int]:
    return cell.triples[3 * corner], cell.triples[3 * corner + 1], cell.triples[3 * corner + 2]


@kernel
def start_cell(cell: Writes[Polyhedron]) -> None:
    cell.planes, cell.corners, cell.has_ties, cell.reach = WALLS, len(_CUBE), 0, np.inf
    for corner in range(len(_CUBE)):
        for side in range(3):
            cell.triples[3 * corner + side] = wall = _CUBE[corner, side]
            _set_place(cell, corner, wall >> 1, -_WALL if wall & 1 else _WALL, _SLACK * _WALL)


@kernel
def _excess(cell: Polyhedron, corner: int, x: float, y: float, z: float) -> tuple[float, float]:
    """How far the corner lies beyond a particle's bisector, and a bound on the error of that."""
    (vx, ex), (vy, ey), (vz, ez) = _place(cell, corner, 0), _place(cell, corner, 1), _place(cell, corner, 2)
    return vx * x + vy * y + vz * z - (x * x + y * y + z * z), ex * abs(x) + ey * abs(y) + ez * abs(z)


@kernel
def may_touch(cell: Polyhedron, x: float, y: float, z: float) -> bool:
    touches = False
    for corner in range(cell.corners):
        excess, error = _excess(cell, corner, x, y, z)
        touches |= excess >= -error
    return touches


@kernel
def _most_excess(cell: Polyhedron, corner: int, axis: int, low: float, high: float) -> float:
    """One axis's share of the excess, at most, for a particle between two offsets."""
    v, error = _place(cell, corner, axis)
    one, other = min(max((v - error) / 2, low), high), min(max((v + error) / 2, low), high)
    return max((v - error - one) * one, (v + error - other) * other)


@kernel
def box_may_touch(cell: Polyhedron, x0: float, x1: float, y0: float, y1: float, z0: float, z1: float) -> bool:
    """Whether any particle in a box of offsets could."""
    touches = False
    for corner in range(cell.corners):
        most = _most_excess(cell, corner, 0, x0, x1) + _most_excess(cell, corner, 1, y0, y1)
        touches |= most + _most_excess(cell, corner, 2, z0, z1) >= 0
    return touches


@kernel
def _side(cell: Polyhedron, corner: int, plane: int) -> int:
    a, b, c = _triple(cell, corner)
    return exact_side(equation(cell, a), equation(cell, b), equation(cell, c), equation(cell, plane))


@kernel
def _minor(cell: Polyhedron, a: int, b: int, axis: int) -> tuple[float, float]:
    """A component of the cross product of two normals, and the size of its terms."""
    i, j, numbers = (axis + 1) % 3, (axis + 2) % 3, cell.equations
    one, other = numbers[4 * a + i] * numbers[4 * b + j], numbers[4 * a + j] * numbers[4 * b + i]
    return one - other, abs(one) + abs(other)


@kernel
def _add_corner(cell: Writes[Polyhedron], corner: int, a: int, b: int, c: int) -> None:
    """By Cramer's rule."""
    cell.triples[3 * corner], cell.triples[3 * corner + 1], cell.triples[3 * corner + 2] = a, b, c
    numbers, volume, volume_size = cell.equations, 0.0, 0.0
    for axis in range(3):
        ab, ab_size = _minor(cell, a, b, axis)
        volume, volume_size = (
            volume + ab * numbers[4 * c + axis],
            volume_size + ab_size * abs(numbers[4 * c + axis]),
        )
    qa, qb, qc, scale = numbers[4 * a + 3], numbers[4 * b + 3], numbers[4 * c + 3], 1 / volume
    for axis in range(3):
        (bc, bc_size), (ca, ca_size) = _minor(cell, b, c, axis), _minor(cell, c, a, axis)
        ab, ab_size = _minor(cell, a, b, axis)
        v, size = (qa * bc + qb * ca + qc * ab) * scale, qa * bc_size + qb * ca_size + qc * ab_size
        if volume > _SLACK * volume_size:
            _set_place(cell, corner, axis, v, _SLACK * (size + abs(v) * volume_size) * scale)
        else:
            _set_place(cell, corner, axis, 0.0, 2 * _WALL)


@kernel
def _swap_corners(cell: Writes[Polyhedron], one: int, other: int) -> None:
    triples = cell.triples
    for k in range(3):
        triples[3 * one + k], triples[3 * other + k] = triples[3 * other + k], triples[3 * one + k]
        (v, error), (other_v, other_error) = _place(cell, one, k), _place(cell, other, k)
        _set_place(cell, one, k, other_v, other_error)
        _set_place(cell, other, k, v, error)


@kernel
def _edge(cell: Polyhedron, corner: int, side: int) -> tuple[int, int]:
    """Its two planes. The corner at its other end has them the other way round."""
    return cell.triples[3 * corner + side], cell.triples[3 * corner + (side + 1) % 3]


@kernel
def _other_end(cell: Polyhedron, a: int, b: int, first: int, stop: int) -> int:
    """The third plane at the other end of an edge, if that is among these corners. Otherwise -1."""
    third = -1
    for corner in range(first, stop):
        i, j, k = _triple(cell, corner)
        third = k if (i == b) & (j == a) else third
        third = i if (j == b) & (k == a) else third
        third = j if (k == b) & (i == a) else third
    return third


@kernel
def _replace_corners(geometry: Geometry, cell: Writes[Polyhedron], kept: int, plane: int) -> None:
    """Those from `kept` on, by one on each edge that leads away from them."""
    stop = added = cell.corners
    for corner in range(kept, stop):
        for side in range(3):
            a, b = _edge(cell, corner, side)
            if _other_end(cell, a, b, kept, stop) < 0:
                _add_corner(cell, added, a, b, plane)
                added += 1
    cell.corners = kept + added - stop
    for gap in range(min(stop - kept, added - stop)):
        _swap_corners(cell, kept + gap, added - 1 - gap)
    # Squares are ordered as their bits are, and integers are compared many at a time.
    reach, has_y, has_z = 0, geometry.dimensions > 1, geometry.dimensions > 2
    for corner in range(cell.corners):
        (x, ex), (y, ey), (z, ez) = _place(cell, corner, 0), _place(cell, corner, 1), _place(cell, corner, 2)
        square = (abs(x) + ex) ** 2 + has_y * (abs(y) + ey) ** 2 + has_z * (abs(z) + ez) ** 2
        reach = max(reach, int(np.float64(square).view(np.int64)))
    cell.reach = np.int64(reach).view(np.float64)


@kernel
def clip(geometry: Geometry, cell: Writes[Polyhedron], row: int, x: float, y: float, z: float) -> None:
    """By a particle at this offset. A full cell stays as it is, and wants room."""
    plane, numbers, square = cell.planes, cell.equations, x * x + y * y + z * z
    if plane == cell.capacity:
        cell.wanted = 2 * cell.capacity
        return
    numbers[4 * plane], numbers[4 * plane + 1], numbers[4 * plane + 2], numbers[4 * plane + 3] = (
        x,
        y,
        z,
        square,
    )
    cell.rows[plane], cell.faces[plane] = row, plane
    if square == 0:
        cell.planes += 1
        return
    kept, is_tied = cell.corners, False
    for corner in range(cell.corners - 1, -1, -1):
        excess, error = _excess(cell, corner, x, y, z)
        if excess >= -error:
            side = 1 if excess > error else _side(cell, corner, plane)
            is_tied |= side == 0
            if side > 0:
                kept -= 1
                _swap_corners(cell, corner, kept)
    if kept < cell.corners:
        cell.planes += 1
        cell.has_ties |= is_tied
        _replace_corners(geometry, cell, kept, plane)
    elif is_tied:
        for earlier in range(plane - 1, WALLS - 1, -1):
            if equation(cell, earlier) == equation(cell, plane):
                cell.faces[plane] = cell.faces[earlier]
                cell.planes += 1
                break


@kernel
def count_edges(cell: Writes[Polyhedron]) -> None:
    """Those of each plane that have a length."""
    for plane in range(cell.planes):
        cell.edges[plane] = 0
    for corner in range(cell.corners):
        for side in range(3):
            a, b = _edge(cell, corner, side)
            if not cell.has_ties or _side(cell, corner, _other_end(cell, a, b, 0, cell.corners)) != 0:
                cell.edges[a] += 1


@kernel
def is_adjacent(cell: Polyhedron, plane: int) -> bool:
    """Whether its particle shares the cell, or a face of it that has an area."""
    return cell.edges[cell.faces[plane]] >= 3 or equation(cell, plane)[3] == 0
