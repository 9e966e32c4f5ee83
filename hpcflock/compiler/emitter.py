"""Loops, branches and memory for traced kernels."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from hpcflock.compiler.groups import NEEDS_ROOM, Group, Growing
from hpcflock.rules.elements import BIT, FLOAT32, FLOAT64, INT8, INT32, INT64, bit_width
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_ELEMENTS: dict[type, ir.Type] = {np.int32: INT32, np.int64: INT64, np.float32: FLOAT32, np.float64: FLOAT64}


class Array:
    """Elements at an address. An index may be a Value."""

    def __init__(self, address: Value, element: ir.Type, writable: bool) -> None:
        self._address, self._element, self._writable = address, element, writable

    def __getitem__(self, index: Any) -> Value:
        return self.load(index, 0)

    def __setitem__(self, index: Any, value: Any) -> None:
        """Stores as many elements as the value has lanes."""
        if not self._writable:
            raise TypeError("a kernel writes to a group that its signature does not mark with Writes")
        value = value if isinstance(value, Value) else self._address.like(value, self._element)
        value.builder.store(value.to(self._element).code, self._pointer(index, value.lanes), align=4)

    def load(self, index: Any, lanes: int) -> Value:
        builder = self._address.builder
        return Value(builder, builder.load(self._pointer(index, lanes), align=4))

    def gather(self, indices: Value) -> Value:
        return Value.of_lanes([self[indices.lane(lane)] for lane in range(indices.lanes)])

    def repeated(self, index: Any, count: int, times: int) -> Value:
        """A few elements, over and over. Loaded as one number, they need no shuffle."""
        builder = self._address.builder
        whole = {32: FLOAT32, 64: FLOAT64}[count * bit_width(self._element)]
        pointer = builder.bitcast(self._pointer(index, 0), whole.as_pointer())
        return Value(builder, builder.load(pointer, align=4)).spread(times).bits_as(self._element)

    def address(self, index: Any) -> Value:
        builder = self._address.builder
        return Value(builder, builder.ptrtoint(self._pointer(index, 0), INT64))

    def read_as(self, element: ir.Type) -> "Array":
        return Array(self._address, element, self._writable)

    def prefetch(self, index: Any) -> None:
        """Harmless at any index."""
        builder = self._address.builder
        pointer = builder.bitcast(self._pointer(index, 0), INT8.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [pointer, INT32(int(self._writable)), INT32(3), INT32(1)])

    def _pointer(self, index: Any, lanes: int) -> ir.Value:
        builder = self._address.builder
        start = builder.inttoptr(self._address.code, self._element.as_pointer())
        pointer = builder.gep(start, [self._address.matched(index)[1].to(INT64).code])
        return (
            builder.bitcast(pointer, ir.VectorType(self._element, lanes).as_pointer()) if lanes else pointer
        )


class TracedGroup:
    """A group's stand-in. What the kernel cannot change is read once, at its start."""

    def __init__(self, group: type[Group], address: Value, writable: bool) -> None:
        vars(self)["_numbers"] = numbers = {}
        for name, (slot, kind) in group.fields.items():
            element = _ELEMENTS[kind.dtype]
            if kind.length is not None:
                vars(self)[name] = Array(Array(address, INT64, False)[slot], element, writable)
                continue
            numbers[name] = Array(address + 8 * slot, element, writable)
            if not writable:
                vars(self)[name] = numbers[name][0]

    def __getattr__(self, name: str) -> Value:
        return vars(self)["_numbers"][name][0]

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)["_numbers"][name][0] = value


def all_of(conditions: Iterable[Value]) -> Value:
    return reduce(Value.__and__, conditions)


class Variable:
    def __init__(self, first: Value) -> None:
        self._builder = first.builder
        with first.builder.goto_entry_block():
            self._slot = first.builder.alloca(first.code.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        self._builder.store(new.code, self._slot)


class Emitter:
    """The kernel that is being written."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self._zero = Value(builder, INT64(0))
        self._result, self._exit = Variable(self._zero), builder.append_basic_block()

    def constant(self, number: float, element: ir.Type = INT64, lanes: int = 0) -> Value:
        return self._zero.like(number, element).spread(lanes)

    def constants(self, numbers: Any, element: ir.Type = INT32) -> Value:
        """One in each lane."""
        return Value(self.builder, ir.Constant(ir.VectorType(element, len(numbers)), list(numbers)))

    def variable(self, first: Value) -> Variable:
        return Variable(first)

    def table(self, numbers: list[Any], element: ir.Type) -> Array:
        """Constants in memory."""
        content = ir.Constant(ir.ArrayType(element, len(numbers)), numbers)
        module = self.builder.module
        table = ir.GlobalVariable(module, content.type, module.get_unique_name("table"))
        table.linkage, table.global_constant, table.initializer, table.align = "internal", True, content, 64
        return Array(Value(self.builder, self.builder.ptrtoint(table, INT64)), element, False)

    def scratch(self, length: int, element: ir.Type) -> Array:
        """Memory on the stack, which holds anything at first: see tests/support/dirty_stack.py."""
        with self.builder.goto_entry_block():
            memory = self.builder.alloca(ir.ArrayType(element, length))
        memory.align = 64
        return Array(Value(self.builder, self.builder.ptrtoint(memory, INT64)), element, True)

    def first_lanes(self, count: Value, lanes: int) -> Value:
        """True in so many lanes."""
        return self.constants(range(lanes)) < count.to(INT32)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        """Compiled as it is written: neither unrolled nor vectorised."""
        start, stop = (self._zero.matched(end)[1].to(INT64) for end in (start, stop))
        index = Variable(start)
        with self.loop_while(lambda: index.value < stop):
            yield index.value
            index.value += step

    @contextmanager
    def loop_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        head, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(head)
        self.builder.position_at_end(head)
        self.builder.cbranch(condition().code, body, end)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(head).set_metadata("llvm.loop", self._as_written())
        self.builder.position_at_end(end)

    @contextmanager
    def each_lane(self, condition: Value) -> Iterator[Value]:
        """A loop over the numbers of the lanes in which the condition holds."""
        bits = Variable(condition.lane_bits())
        with self.loop_while(lambda: bits.value != 0):
            yield first_lane(bits.value)
            bits.value &= bits.value - 1

    @contextmanager
    def when(self, condition: Value, likely: bool | None = None) -> Iterator[None]:
        with self.builder.if_then(condition.code, likely):
            yield

    def either(self, condition: Value, likely: bool | None = None) -> Any:
        """with emit.either(condition) as (then, otherwise): with then: ...; with otherwise: ..."""
        return self.builder.if_else(condition.code, likely)

    def leave(self, result: Any) -> None:
        """Return from the kernel, as the last thing in a branch."""
        self._result.value = self._zero.matched(result)[1]
        self.builder.branch(self._exit)

    def finish(self, result: Any) -> ir.Value:
        self.leave(0 if result is None else result)
        self.builder.position_at_end(self._exit)
        return self._result.value.code

    def _as_written(self) -> ir.MDValue:
        module = self.builder.module
        hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", INT32(1)]]
        node = ir.MDValue(module, [], name=str(len(module.metadata)))
        # LLVM wants a loop's hints in a node that names itself first.
        node.operands = (node, *map(module.add_metadata, hints))
        return node


def leave_unless_room(emit: Emitter, group: Growing, wanted: Value) -> None:
    with emit.when(wanted > group.capacity, likely=False):
        group.wanted = wanted
        emit.leave(NEEDS_ROOM)


def lowest(vector: Value) -> Value:
    """Of all lanes."""
    return _reduced(vector, minimum)


def highest(vector: Value) -> Value:
    return _reduced(vector, maximum)


def lane_sum(vector: Value) -> Value:
    return _reduced(vector, Value.__add__)


def _reduced(vector: Value, combine: Callable[[Value, Value], Value]) -> Value:
    while half := vector.lanes // 2:
        vector = combine(vector.pick(range(half)), vector.pick(range(half, 2 * half)))
    return vector.lane(0)


def square_of(offset: list[Value]) -> Value:
    """Of a vector. Its rounding decides who is a neighbour, so all searches use this one."""
    square = offset[0] * offset[0]
    for part in offset[1:]:
        square = part.fused(part, square)
    return square


def first_lane(bits: Value) -> Value:
    """The number of the lowest bit that is set."""
    return (~bits & (bits - 1)).intrinsic("ctpop")


def as_lanes(bits: Value, lanes: int) -> Value:
    """Undoes `lane_bits`."""
    return Value(
        bits.builder, bits.builder.bitcast(bits.to(ir.IntType(lanes)).code, ir.VectorType(BIT, lanes))
    )
