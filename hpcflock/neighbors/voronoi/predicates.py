"""The exact geometric predicate that decides a Voronoi cell, in integers wide enough never to round."""

from llvmlite import ir

from hpcflock.compiler.intrinsics import Intrinsic
from hpcflock.rules.elements import INT64
from hpcflock.rules.values import Value

# Up to here, coordinates and their differences are exact as doubles.
LARGEST_COORDINATE = 1 << 51
# A cell starts as a cube of this half-width. Bisectors of such coordinates all meet well inside it.
WALL = 1 << 256

_PAIR, _TRIPLE, _WHOLE = ir.IntType(128), ir.IntType(192), ir.IntType(448)


def _cross(a: list[Value], b: list[Value]) -> list[Value]:
    a, b = ([part.to(_PAIR) for part in vector] for vector in (a, b))
    return [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]


def _dot(a: list[Value], b: list[Value], element: ir.Type) -> Value:
    x, y, z = (one.to(element) * other.to(element) for one, other in zip(a, b, strict=True))
    return x + y + z


@Intrinsic
def exact_side(*planes: list[Value]) -> Value:
    """1, 0 or -1 as the corner of three right-handed planes lies beyond, on or before a fourth.

    A plane n·v = q is four doubles: the whole numbers n, and then q, which stands for n·n unless it is WALL.
    """
    a, b, c, p = normals = [[part.to(INT64) for part in plane[:3]] for plane in planes]
    qa, qb, qc, qp = (
        (plane[3] == WALL).select(WALL, _dot(normal, normal, _PAIR).to(_WHOLE))
        for plane, normal in zip(planes, normals, strict=True)
    )
    ab, cp = _cross(a, b), _cross(c, p)
    bcp, acp, abp, abc = (_dot(*pair, _TRIPLE).to(_WHOLE) for pair in ((b, cp), (a, cp), (p, ab), (c, ab)))
    excess = qa * bcp - qb * acp + qc * abp - qp * abc
    return (excess < 0).to(INT64) - (excess > 0).to(INT64)
