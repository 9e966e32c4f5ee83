"""The numbers of a kernel that is being written. Arithmetic on them emits SIMD instructions.

A rule's tape is replayed on such values, and what it does to them becomes the kernel. Only operations
that IEEE 754 defines exactly are written, with no fast-math flags, so every lane of every
processor gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from hpcflock.rules.elements import BIT, FIXED_ONE, FLOAT32, FLOAT64, INT32, INT64, bit_width
from hpcflock.rules.series import power
from hpcflock.rules.stand_ins import StandIn


def _operator(on_floats: str | None, on_integers: str | None, swapped: bool = False) -> Callable[..., Any]:
    def apply(self: Value, other: Any) -> Value:
        if not isinstance(other, Value | int | float | np.number):
            return NotImplemented
        left, right = self.matched(other, counting=on_floats is not None)
        name = on_floats if left.is_float else on_integers
        if name is None:
            raise TypeError("floats have no bitwise operations")
        operands = (right.code, left.code) if swapped else (left.code, right.code)
        return Value(self.builder, getattr(self.builder, name)(*operands))

    return apply


def _comparison(symbol: str) -> Callable[..., Any]:
    def apply(self: Value, other: Any) -> Value:
        left, right = self.matched(other)
        compare = self.builder.fcmp_ordered if left.is_float else self.builder.icmp_signed
        return Value(self.builder, compare(symbol, left.code, right.code))

    return apply


class Value(StandIn):
    """One number or truth value per particle, or one shared by all."""

    def __init__(self, builder: ir.IRBuilder, code: ir.Value, fixed: Value | None = None) -> None:
        self.builder = builder
        self.code = code
        # The same number in fixed point, where known: it can be summed with no conversion.
        self.fixed = fixed
        is_vector = isinstance(code.type, ir.VectorType)
        self.lanes: int = code.type.count if is_vector else 0
        self.element: ir.Type = code.type.element if is_vector else code.type
        self.is_float = self.element in (FLOAT32, FLOAT64)

    __add__ = _operator("fadd", "add")
    __radd__ = _operator("fadd", "add", swapped=True)
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", swapped=True)
    __mul__ = _operator("fmul", "mul")
    __rmul__ = _operator("fmul", "mul", swapped=True)
    __truediv__ = _operator("fdiv", "sdiv")
    __rtruediv__ = _operator("fdiv", "sdiv", swapped=True)
    __and__ = __rand__ = _operator(None, "and_")
    __or__ = __ror__ = _operator(None, "or_")
    __xor__ = __rxor__ = _operator(None, "xor")
    __lshift__ = _operator(None, "shl")
    __rshift__ = _operator(None, "ashr")
    shift_in_zeros = _operator(None, "lshr")
    unsigned_remainder = _operator(None, "urem")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    __eq__ = _comparison("==")
    __ne__ = _comparison("!=")

    def __neg__(self) -> Value:
        if not self.is_float:
            return 0 - self
        return Value(self.builder, self.builder.fneg(self.code), None if self.fixed is None else -self.fixed)

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __floordiv__(self, divisor: Any) -> Value:
        return (self / divisor).intrinsic("floor")

    def __rfloordiv__(self, dividend: Any) -> Value:
        return self.matched(dividend)[1] // self

    def __mod__(self, divisor: Any) -> Value:
        """Of floats, with the sign of the divisor."""
        dividend, divisor = self.matched(divisor)
        rest = (-(dividend // divisor)).fused(divisor, dividend)
        # The quotient may have been rounded up to a whole number.
        return (rest * divisor < 0).select(rest + divisor, rest)

    def __rmod__(self, dividend: Any) -> Value:
        return self.matched(dividend)[1] % self

    def __pow__(self, exponent: Any) -> Value:
        return power(self, exponent)

    def __rpow__(self, base: float) -> Value:
        return self.like(base) ** self

    def like(self, number: Any, element: ir.Type | None = None) -> Value:
        """A constant of this value's shape."""
        element = element or self.element
        if isinstance(element, ir.IntType):
            plain: int | float = int(number) % (1 << element.width)
        else:
            plain = float(number)
        code = ir.Constant(self._shaped(element), [plain] * self.lanes if self.lanes else plain)
        is_unit = element == FLOAT32 and number in (-1, 0, 1)
        return Value(self.builder, code, self.like(number * FIXED_ONE, INT32) if is_unit else None)

    def matched(self, other: Any, counting: bool = True) -> tuple[Value, Value]:
        """This value and another in one shape. In arithmetic, truth counts as 1."""
        left = self.as_number() if counting else self
        if not isinstance(other, Value):
            return left, left.like(other)
        right = other.as_number() if counting else other
        return left.spread(right.lanes), right.spread(left.lanes)

    def as_number(self) -> Value:
        return self.select(self.like(1, FLOAT32), 0) if self.element == BIT else self

    def spread(self, lanes: int) -> Value:
        """A shared value, repeated in every lane."""
        if self.lanes or not lanes:
            return self
        single = ir.Constant(ir.VectorType(self.element, lanes), ir.Undefined)
        return Value(self.builder, self.builder.insert_element(single, self.code, INT32(0))).pick([0] * lanes)

    def pick(self, lanes: Any, second: Value | None = None) -> Value:
        """The given lanes, counting on into those of `second`."""
        order = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
        second = self if second is None else second
        return Value(self.builder, self.builder.shuffle_vector(self.code, second.code, order))

    def lane(self, index: int | Value) -> Value:
        place = index.code if isinstance(index, Value) else INT32(index)
        return Value(self.builder, self.builder.extract_element(self.code, place))

    @staticmethod
    def of_lanes(numbers: list[Value]) -> Value:
        builder = numbers[0].builder
        code = ir.Constant(ir.VectorType(numbers[0].element, len(numbers)), None)
        for lane, number in enumerate(numbers):
            code = builder.insert_element(code, number.code, INT32(lane))
        return Value(builder, code)

    def is_below(self, bound: Any) -> Value:
        """0 <= self < bound for integers, in one comparison."""
        left, right = self.matched(bound)
        return Value(self.builder, self.builder.icmp_unsigned("<", left.code, right.code))

    def select(self, yes: Any, no: Any) -> Value:
        if isinstance(yes, Value):
            yes, no = yes.spread(self.lanes).matched(no)
        elif isinstance(no, Value):
            no, yes = no.spread(self.lanes).matched(yes)
        else:
            yes, no = self.like(yes, FLOAT32), self.like(no, FLOAT32)
        fixed = None if yes.fixed is None or no.fixed is None else self.select(yes.fixed, no.fixed)
        return Value(self.builder, self.builder.select(self.code, yes.code, no.code), fixed)

    def to(self, element: ir.Type) -> Value:
        """The nearest number of another type; floats are cut toward zero on the way to integers."""
        if element == self.element:
            return self
        if isinstance(element, ir.IntType) and self.is_float:
            name = "fptosi"
        elif isinstance(element, ir.IntType):
            name = "trunc" if element.width < self.element.width else "sext"
        elif self.is_float:
            name = "fpext" if element == FLOAT64 else "fptrunc"
        else:
            name = "sitofp"
        return Value(self.builder, getattr(self.builder, name)(self.code, self._shaped(element)))

    def bits_as(self, element: ir.Type) -> Value:
        """The same bits read as another type, in as many lanes as they fill."""
        lanes = self.lanes * bit_width(self.element) // bit_width(element)
        target = ir.VectorType(element, lanes) if lanes else element
        return Value(self.builder, self.builder.bitcast(self.code, target))

    def lane_bits(self) -> Value:
        """A truth value per lane, as the bits of one integer."""
        packed = self.builder.bitcast(self.code, ir.IntType(self.lanes))
        return Value(self.builder, self.builder.zext(packed, INT64))

    def any(self) -> Value:
        return self.lane_bits() != 0

    def count(self) -> Value:
        return self.lane_bits().intrinsic("ctpop")

    def folded(self, combine: Callable[[Value, Value], Value], lanes: int) -> Value:
        """Combines neighbouring lanes until so many are left."""
        size, result = self.lanes // lanes, self
        for distance in (1 << bit for bit in range(size.bit_length() - 1)):
            result = combine(result, result.pick([lane ^ distance for lane in range(self.lanes)]))
        return result.pick(range(0, self.lanes, size))

    def intrinsic(self, name: str, *others: Any) -> Value:
        values = [self.as_number(), *(self.matched(other)[1] for other in others)]
        lanes = max(value.lanes for value in values)
        codes = [value.spread(lanes).code for value in values]
        suffix = (f"v{lanes}" if lanes else "") + values[0].element.intrinsic_name
        signature = ir.FunctionType(codes[0].type, [code.type for code in codes])
        function = self.builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=signature)
        return Value(self.builder, self.builder.call(function, codes))

    def fused(self, factor: Any, addend: Any) -> Value:
        """self * factor + addend, rounded once."""
        return self.intrinsic("fma", factor, addend)

    def rounded(self) -> Value:
        return self.intrinsic("rint")

    def _shaped(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.lanes) if self.lanes else element


def from_fixed(fixed: Value) -> Value:
    return Value(fixed.builder, (fixed.to(FLOAT32) * (1 / FIXED_ONE)).code, fixed)
