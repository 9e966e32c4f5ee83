"""Functions for scalar kernels that plain Python cannot express, written on stand-ins."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from llvmlite import ir

from hpcflock.compiler.emitter import Array
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value


class Intrinsic:
    """A tuple comes to `write` as a list. It gives 64 bits: an integer, or with `float` a double."""

    def __init__(self, write: Callable[..., Value], result: type = int) -> None:
        self._write, self._result = write, result

    def __call__(self, *arguments: object) -> Any:
        raise TypeError(f"only a kernel can call {self._write.__name__}")

    @cached_property
    def _numba_type_(self) -> object:
        from hpcflock.compiler.lowering import intrinsic_type

        return intrinsic_type(self._write, self._result)


def _call(function: Value, result: ir.Type, arguments: list[Value]) -> Value:
    """Each argument fills a register, or 8 bytes of the stack."""
    builder, kind = function.builder, ir.FunctionType(result, [INT64] * len(arguments))
    pointer = builder.inttoptr(function.code, kind.as_pointer())
    return Value(builder, builder.call(pointer, [each.to(INT64).code for each in arguments]))


@Intrinsic
def address_of(array: Array, index: Value) -> Value:
    return array.address(index)


@Intrinsic
def run(stage: Value, first: Value, stop: Value) -> Value:
    """How a kernel that is compiled once calls those that are made for a model."""
    return _call(Array(stage, INT64, False)[0], INT64, [stage, first, stop])


@Intrinsic
def call_c(function: Value, arguments: list[Value]) -> Value:
    return _call(function, INT32, arguments).to(INT64)


@partial(Intrinsic, result=float)
def read_stopwatch(function: Value) -> Value:
    return _call(function, FLOAT64, [])


@Intrinsic
def number_at(address: Value) -> Value:
    return Array(address, INT64, False)[0]
