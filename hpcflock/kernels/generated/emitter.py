"""Loops, branches and memory for generated kernels, and the step from instructions to a kernel."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcflock.kernels.cache import Kernel, Notify, compiled
from hpcflock.kernels.workspace import WORKSPACE
from hpcflock.rules.values import FLOAT32, FLOAT64, INT32, INT64, Value

_ELEMENTS = {"int64": INT64, "float64": FLOAT64, "float32": FLOAT32}


class Array:
    """Elements at an address. An index may be a Value."""

    def __init__(self, address: Value, element: ir.Type) -> None:
        self._address = address
        self._element = element
        self._start = address.builder.inttoptr(address.code, element.as_pointer())

    def load(self, index: Any, lanes: int = 0) -> Value:
        builder = self._address.builder
        return Value(builder, builder.load(self._pointer(index, lanes), align=4))

    def store(self, index: Any, value: Value) -> None:
        value.builder.store(value.code, self._pointer(index, value.lanes), align=4)

    def gather(self, indices: Value) -> Value:
        builder = self._address.builder
        result = indices.like(0, self._element).code
        for lane in range(indices.lanes):
            result = builder.insert_element(result, self.load(indices.lane(lane)).code, INT32(lane))
        return Value(builder, result)

    def _pointer(self, index: Any, lanes: int) -> ir.Value:
        builder = self._address.builder
        pointer = builder.gep(self._start, [self._address.matched(index)[1].to(INT64).code])
        return (
            builder.bitcast(pointer, ir.VectorType(self._element, lanes).as_pointer()) if lanes else pointer
        )


class Variable:
    def __init__(self, first: Value) -> None:
        self._builder = first.builder
        self._slot = cgutils.alloca_once(first.builder, first.code.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        self._builder.store(new.code, self._slot)


class Emitter:
    """The kernel that is being written."""

    def __init__(self, builder: ir.IRBuilder, workspace: ir.Value) -> None:
        self.builder = builder
        self._workspace = Value(builder, workspace)

    def constant(self, number: float, element: ir.Type, lanes: int = 0) -> Value:
        return self._workspace.like(number, element).spread(lanes)

    def lane_numbers(self, lanes: int) -> Value:
        return Value(self.builder, ir.Constant(ir.VectorType(INT32, lanes), list(range(lanes))))

    def field(self, name: str) -> Array:
        dtype, offset = WORKSPACE[name], WORKSPACE.fields[name][1]  # type: ignore[index]
        return Array(self._workspace + offset, _ELEMENTS[dtype.base.name])

    def read(self, name: str, index: Any = 0) -> Value:
        return self.field(name).load(index)

    def array(self, name: str, element: ir.Type) -> Array:
        return Array(self.read(name), element)

    def fail_where(self, condition: Value, failure: int) -> None:
        with self.when(condition.any()):
            self.field("failure").store(0, self.read("failure") | failure)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        start, stop = (self._workspace.matched(bound)[1] for bound in (start, stop))
        with cgutils.for_range_slice(self.builder, start.code, stop.code, INT64(step)) as (index, _):
            yield Value(self.builder, index)

    @contextmanager
    def loop_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        head, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(head)
        self.builder.position_at_end(head)
        self.builder.cbranch(condition().code, body, end)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(head)
        self.builder.position_at_end(end)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.builder.if_then(condition.code):
            yield


Writer = Callable[[Emitter, Value, Value], Value | None]


def _write(writer: Writer, builder: ir.IRBuilder, arguments: Any) -> ir.Value:
    result = writer(
        Emitter(builder, arguments[0]), Value(builder, arguments[1]), Value(builder, arguments[2])
    )
    return INT64(0) if result is None else result.code


def draft(writer: Writer) -> str:
    """Run the writer with no compiler behind it. Gives the instructions."""
    function = ir.Function(ir.Module(), ir.FunctionType(INT64, [INT64] * 3), "draft")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(_write(writer, builder, function.args))
    return str(function)


def _shell(address: int, a: int, b: int) -> int:
    return body(address, a, b)  # type: ignore[name-defined]  # noqa: F821


def generate(writer: Writer, notify: Notify) -> Kernel:
    def body(_: Any, address: Any, a: Any, b: Any) -> Any:
        signature = types.int64(*[types.int64] * 3)
        return signature, lambda context, builder, signature, arguments: _write(writer, builder, arguments)

    shell = FunctionType(_shell.__code__, {"body": intrinsic(body), "__name__": __name__})
    # Named after its instructions, a cached kernel cannot go stale, whatever file the rule is in.
    shell.__qualname__ = f"generated_{hashlib.sha256(draft(writer).encode()).hexdigest()[:24]}"
    return compiled(shell, notify)
