"""Stand-ins for whole numbers, such as a particle's id."""

from __future__ import annotations

import operator
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from hpcflock.rules.elements import BIT, FLOAT32, FLOAT64, INT64
from hpcflock.rules.values import Value


def _remainder(a: Value, b: Value) -> Value:
    """With the sign of `b`, as in Python."""
    if a.is_float:
        return a % b
    # The processor traps on a divisor of 0, and can on -1. NumPy gives 0 for both.
    rest = Value(a.builder, a.builder.srem(a.code, (b + 1).is_below(2).select(1, b).code))
    return ((rest != 0) & ((rest ^ b) < 0)).select(rest + b, rest)


def _quotient(a: Value, b: Value) -> Value:
    if a.is_float:
        return a // b
    return (b + 1).is_below(2).select(a * b, (a - _remainder(a, b)) / (b + 1).is_below(2).select(1, b))


def _exactly(operation: Callable[[Value, Value], Value], swapped: bool = False) -> Callable[..., Any]:
    def apply(self: Whole, other: Any) -> Any:
        if is_whole(other):
            left, right = self.exact, exact_like(self.exact, other)
        elif isinstance(other, Value | Real):
            left, right = self.exact.to(FLOAT64).matched(
                other.to(FLOAT64) if isinstance(other, Value) else other
            )
        else:
            return NotImplemented
        result = operation(right, left) if swapped else operation(left, right)
        if result.element == BIT:
            return result
        return result.to(FLOAT32) if result.is_float else Whole(result)

    return apply


class Whole(Value):
    """Exact in 64 bits in comparisons, and in +, -, *, // and % with its like. Elsewhere it is a float."""

    def __init__(self, exact: Value) -> None:
        self.exact = exact.to(INT64)
        super().__init__(exact.builder, exact.to(FLOAT32).code)

    __add__ = __radd__ = _exactly(operator.add)
    __mul__ = __rmul__ = _exactly(operator.mul)
    __sub__, __rsub__ = _exactly(operator.sub), _exactly(operator.sub, swapped=True)
    __mod__, __rmod__ = _exactly(_remainder), _exactly(_remainder, swapped=True)
    __floordiv__, __rfloordiv__ = _exactly(_quotient), _exactly(_quotient, swapped=True)
    __lt__ = _exactly(operator.lt)
    __le__ = _exactly(operator.le)
    __gt__ = _exactly(operator.gt)
    __ge__ = _exactly(operator.ge)
    __eq__ = _exactly(operator.eq)
    __ne__ = _exactly(operator.ne)

    def __neg__(self) -> Whole:
        return Whole(-self.exact)

    def __abs__(self) -> Whole:
        return Whole((self.exact < 0).select(-self.exact, self.exact))


def is_whole(number: Any) -> bool:
    """Truth counts as 1."""
    return isinstance(number, Whole | Integral) or (isinstance(number, Value) and number.element == BIT)


def exact_like(shape: Value, number: Any) -> Value:
    if isinstance(number, Whole):
        return number.exact
    return number.select(shape.like(1, INT64), 0) if isinstance(number, Value) else shape.like(number, INT64)


def selected(condition: Value, yes: Any, no: Any) -> Value:
    """A choice between whole numbers stays exact."""
    wholes = [each for each in (yes, no) if isinstance(each, Whole)]
    if wholes and is_whole(yes) and is_whole(no):
        return Whole(condition.select(exact_like(wholes[0], yes), exact_like(wholes[0], no)))
    return condition.select(yes, no)
