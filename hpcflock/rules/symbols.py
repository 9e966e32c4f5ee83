"""Tracing: a method runs once on symbols, and a `Tape` lists the operations that it applies to them.

An operation is a function with its operands. A kernel replays the tape by calling the same functions
on `Value`s. `sin` or `**` is one operation, whatever instructions it takes there.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, NoReturn

from hpcflock.rules.stand_ins import RuleError, StandIn

Kind = Literal["number", "whole", "truth", "object"]
Operation = tuple[Callable[..., Any], tuple[Any, ...]]

NO_INDEX = (
    "a particle's number cannot be an int, or index a list, an array or a dict; "
    "use choose(index, options) from hpcflock.rules, with x // 1 to round x down"
)


def plain(number: Any) -> Any:
    """A symbol, or one of Python's own numbers."""
    if isinstance(number, Symbol) or type(number) in (float, int, bool):
        return number
    return int(number) if isinstance(number, Integral) else float(number)


def common_kind(*operands: Any) -> Kind:
    """Whole numbers stay whole among integers and truth values."""
    kinds = {each.kind if isinstance(each, Symbol) else type(each) for each in operands}
    return "whole" if "whole" in kinds and kinds.isdisjoint(("number", float)) else "number"


class Tape:
    """What one method did. Symbols are numbered: first its arguments, then the operations' results."""

    def __init__(self, arguments: int) -> None:
        self.arguments = arguments
        self.operations: list[Operation] = []
        # The lengths for which `unit` has a fallback, which would hide one that is not a number.
        self.guarded: list[Symbol] = []

    def argument(self, place: int, kind: Kind = "object") -> Symbol:
        return Symbol(self, place, kind)

    def record(self, function: Callable[..., Any], kind: Kind, *operands: Any) -> Symbol:
        self.check(operands)
        self.operations.append((function, operands))
        return Symbol(self, self.arguments + len(self.operations) - 1, kind)

    def unpack(self, several: Symbol, kinds: Sequence[Kind]) -> list[Symbol]:
        return [self.record(operator.getitem, kind, several, place) for place, kind in enumerate(kinds)]

    def check(self, operands: Sequence[Any]) -> None:
        for each in operands:
            if isinstance(each, Symbol) and each.tape is not self:
                raise RuleError(
                    "a number that was kept from another call cannot be used; "
                    "what a particle must remember belongs in `state`"
                )


def _arithmetic(function: Callable[..., Any], swapped: bool = False) -> Callable[..., Any]:
    may_be_whole = function not in (operator.truediv, operator.pow)

    def apply(self: Symbol, other: Any) -> Any:
        if not isinstance(other, float | Symbol | Real):
            return NotImplemented
        # Only Python's own integers make a power by multiplying.
        is_real_power = function is operator.pow and not isinstance(other, Symbol | int)
        other = float(other) if is_real_power else plain(other)
        kind = common_kind(self, other) if may_be_whole else "number"
        return self.tape.record(function, kind, *((other, self) if swapped else (self, other)))

    return apply


def _comparison(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: self.tape.record(function, "truth", self, plain(other))


def _logic(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Symbol:
        if any(isinstance(each, Symbol) and each.kind != "truth" for each in operands):
            raise RuleError("&, | and ^ join comparisons; put each in brackets: (a < b) & (b < c)")
        return operands[0].tape.record(function, "truth", *map(plain, operands))

    return apply


class Symbol(StandIn):
    """Stands for a number or truth value of each particle. Arithmetic on it is recorded."""

    def __init__(self, tape: Tape, place: int, kind: Kind) -> None:
        self.tape, self.place, self.kind = tape, place, kind

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, swapped=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, swapped=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, swapped=True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, swapped=True)
    __floordiv__ = _arithmetic(operator.floordiv)
    __rfloordiv__ = _arithmetic(operator.floordiv, swapped=True)
    __mod__, __rmod__ = _arithmetic(operator.mod), _arithmetic(operator.mod, swapped=True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, swapped=True)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)
    __and__ = __rand__ = _logic(operator.and_)
    __or__ = __ror__ = _logic(operator.or_)
    __xor__ = __rxor__ = _logic(operator.xor)
    __invert__ = _logic(operator.invert)

    def __neg__(self) -> Symbol:
        return self.tape.record(operator.neg, common_kind(self), self)

    def __abs__(self) -> Symbol:
        return self.tape.record(operator.abs, common_kind(self), self)

    def __index__(self) -> NoReturn:
        raise RuleError(NO_INDEX)

    __hash__ = __index__

    def __repr__(self) -> str:
        return f"<symbol {self.place}>"
