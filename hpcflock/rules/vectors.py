"""Vectors for rules, with one component per dimension of space."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from hpcflock.rules.functions import Number, cos_and_sin, sqrt
from hpcflock.rules.stand_ins import RuleError, StandIn
from hpcflock.rules.symbols import Symbol, common_kind, plain
from hpcflock.rules.whole import selected


class Vector:
    """A vector in a rule, such as `Vector(1, 0)`. It takes `+`, `-` and `[i]`, and `*` or `/` by a number."""

    __array_ufunc__ = None

    def __init__(self, *components: Any) -> None:
        self._components = components

    def __repr__(self) -> str:
        return f"Vector({', '.join(map(repr, self))})"

    def __len__(self) -> int:
        return len(self._components)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._components)

    def __getitem__(self, axis: int) -> Any:
        return self._components[axis]

    def __add__(self, other: Vector) -> Vector:
        return Vector(*(a + b for a, b in self._paired(other)))

    def __sub__(self, other: Vector) -> Vector:
        return Vector(*(a - b for a, b in self._paired(other)))

    def __neg__(self) -> Vector:
        return Vector(*(-a for a in self))

    def __mul__(self, factor: Number) -> Vector:
        if isinstance(factor, Vector):
            raise RuleError("two vectors multiply with a.dot(b) or a.cross(b)")
        return Vector(*(a * factor for a in self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> Vector:
        return self * (1 / divisor)

    def dot(self, other: Vector) -> Any:
        """The scalar product."""
        first, *rest = (a * b for a, b in self._paired(other))
        return sum(rest, first)

    def cross(self, other: Vector) -> Any:
        """The cross product: a number in two dimensions, and a vector in three."""
        a, b = self, other
        if len(self._paired(other)) == 2:
            return a[0] * b[1] - a[1] * b[0]
        return Vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])

    def length(self) -> Any:
        """The Euclidean length."""
        return sqrt(self.dot(self))

    def unit(self, if_zero: Vector | None = None) -> Vector:
        """The direction. A zero vector has none, and gives `if_zero` or stays zero."""
        length = self.length()
        if if_zero is not None and isinstance(length, Symbol):
            length.tape.guarded.append(length)
        return where(length > 0, self / length, self if if_zero is None else if_zero)

    def rotated(self, angle: Number) -> Vector:
        """The vector turned anticlockwise about the z axis, by an angle in radians."""
        cosine, sine = cos_and_sin(angle)
        x, y, *rest = self
        return Vector(x * cosine - y * sine, x * sine + y * cosine, *rest)

    def _paired(self, other: Any) -> list[tuple[Any, Any]]:
        if not isinstance(other, Vector) or len(other) != len(self):
            raise RuleError(f"a vector of {len(self)} components can only be combined with another such")
        return list(zip(self, other, strict=True))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """`yes` for the particles where the condition holds, `no` for the others; numbers or vectors."""
    if not isinstance(condition, StandIn):
        return yes if condition else no
    if isinstance(condition, Symbol) and condition.kind != "truth":
        raise RuleError("where() needs a comparison as its first argument")
    if isinstance(yes, Vector) or isinstance(no, Vector):
        size = len(yes if isinstance(yes, Vector) else no)
        yes, no = (each if isinstance(each, Vector) else Vector(*[each] * size) for each in (yes, no))
        return Vector(*(select(condition, a, b) for a, b in yes._paired(no)))
    if isinstance(condition, Symbol):
        yes, no = plain(yes), plain(no)
        return condition.tape.record(where, common_kind(yes, no), condition, yes, no)
    return selected(condition, yes, no)


def select(condition: Any, yes: Any, no: Any) -> Any:
    """`where` for a component of a vector, which takes no care to keep whole numbers exact."""
    if isinstance(condition, Symbol):
        return condition.tape.record(select, common_kind(yes, no), condition, plain(yes), plain(no))
    return condition.select(yes, no)


def choose(index: Any, options: Sequence[Any]) -> Any:
    """`options[index]` for each particle, of numbers or vectors. An index with no option gives the last."""
    chosen = options[-1]
    for place, option in enumerate(options[:-1]):
        chosen = where(index == place, option, chosen)
    return chosen
