"""Vectors for rules, with one component per dimension of space."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from hpcflock.rules.functions import Number, cos_and_sin, sqrt
from hpcflock.rules.stand_ins import RuleError, StandIn
from hpcflock.rules.symbols import Symbol, common_kind, plain
from hpcflock.rules.values import Value
from hpcflock.rules.whole import selected


class Vector:
    """A vector in a rule. It takes `+`, `-` and `[i]`, and `*` or `/` by a number.

    Parameters
    ----------
    *components : float or stand-in
        One for each dimension of space.

    Examples
    --------
    >>> from hpcflock.rules import Vector
    >>> Vector(1, 0) + 2 * Vector(0, 1)
    Vector(1, 2)
    """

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
        """The scalar product.

        Parameters
        ----------
        other : Vector

        Returns
        -------
        float or stand-in

        Examples
        --------
        >>> from hpcflock.rules import Vector
        >>> Vector(1, 2).dot(Vector(3, 4))
        11
        """
        first, *rest = (a * b for a, b in self._paired(other))
        return sum(rest, first)

    def cross(self, other: Vector) -> Any:
        """The cross product.

        Parameters
        ----------
        other : Vector

        Returns
        -------
        float, stand-in or Vector
            A number in two dimensions, and a vector in three.

        Examples
        --------
        >>> from hpcflock.rules import Vector
        >>> Vector(1, 0, 0).cross(Vector(0, 1, 0))
        Vector(0, 0, 1)
        """
        a, b = self, other
        if len(self._paired(other)) == 2:
            return a[0] * b[1] - a[1] * b[0]
        return Vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])

    def length(self) -> Any:
        """The Euclidean length.

        Returns
        -------
        float or stand-in

        Examples
        --------
        >>> from hpcflock.rules import Vector
        >>> Vector(3, 4).length()
        5.0
        """
        return sqrt(self.dot(self))

    def unit(self, if_zero: Vector | None = None) -> Vector:
        """The direction.

        Parameters
        ----------
        if_zero : Vector, optional
            The result for a zero vector, which otherwise stays zero.

        Returns
        -------
        Vector

        Examples
        --------
        >>> from hpcflock.rules import Vector
        >>> Vector(0, 2).unit()
        Vector(0.0, 1.0)
        >>> Vector(0, 0).unit(if_zero=Vector(1, 0))
        Vector(1, 0)
        """
        length = self.length()
        if not isinstance(length, StandIn) and length == 0:
            return self if if_zero is None else if_zero
        if if_zero is not None and isinstance(length, Symbol):
            length.tape.guarded.append(length)
        return where(length > 0, self / length, self if if_zero is None else if_zero)

    def rotated(self, angle: Number) -> Vector:
        """The vector turned anticlockwise about the z axis.

        Parameters
        ----------
        angle : float or stand-in
            In radians.

        Returns
        -------
        Vector

        Examples
        --------
        >>> from hpcflock.rules import Vector
        >>> Vector(2, 0).rotated(np.pi / 2)[1]
        2.0
        """
        cosine, sine = cos_and_sin(angle)
        x, y, *rest = self
        return Vector(x * cosine - y * sine, x * sine + y * cosine, *rest)

    def _paired(self, other: Any) -> list[tuple[Any, Any]]:
        if not isinstance(other, Vector) or len(other) != len(self):
            raise RuleError(f"a vector of {len(self)} components can only be combined with another such")
        return list(zip(self, other, strict=True))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """One of two values for each particle, in place of `if`. Both are computed.

    Parameters
    ----------
    condition : bool or stand-in
        A comparison, or several that are joined by `&` and `|`.
    yes, no : float, stand-in or Vector
        The values where it holds, and where it does not.

    Returns
    -------
    float, stand-in or Vector

    Examples
    --------
    >>> from hpcflock.rules import where
    >>> def contribution(self, me, other):
    ...     return where(other.distance < 0.5, -other.offset, other.heading)
    >>> where(2 > 1, 0.5, 0.0)
    0.5
    """
    if not isinstance(condition, Symbol | Value):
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
    """`options[index]` for each particle. Its cost grows with the number of options.

    Parameters
    ----------
    index : int or stand-in
        Such as `me.species`. An index with no option gives the last.
    options : sequence or array
        Of numbers or vectors.

    Returns
    -------
    float, stand-in or Vector

    Examples
    --------
    >>> hpcflock.rules.choose(1, [0.1, 0.2, 0.3])
    0.2
    """
    chosen = options[-1]
    for place, option in enumerate(options[:-1]):
        chosen = where(index == place, option, chosen)
    return chosen
