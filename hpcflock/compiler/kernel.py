"""Declaring a kernel, and binding it to the groups that it works on. Only binding imports numba."""

import ctypes
import hashlib
import inspect
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, get_args

import numpy as np
from llvmlite import ir

from hpcflock.compiler.cache import COMPILER_LOCK, Notify, compiled, sources_digest
from hpcflock.compiler.emitter import Array, Emitter, TracedGroup
from hpcflock.compiler.groups import Group, kind_of
from hpcflock.rules.elements import INT64
from hpcflock.rules.values import Value

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class _Parameter(NamedTuple):
    annotation: Any
    writable: bool

    @classmethod
    def of(cls, annotation: Any) -> "_Parameter":
        writable = "writes" in get_args(annotation)
        return cls(get_args(annotation)[0] if writable and not kind_of(annotation) else annotation, writable)

    @property
    def is_group(self) -> bool:
        return isinstance(self.annotation, type) and issubclass(self.annotation, Group)

    @property
    def is_number(self) -> bool:
        return self.annotation in (int, Value)


class Stage:
    """A kernel with its groups. Python calls it, without the GIL; other kernels `run` its address."""

    def __init__(self, name: str, entry: int, groups: list[Group]) -> None:
        self.name, self._groups, self._entry = name, groups, _ENTRY(entry)
        self._addresses = np.array([entry, *(group.address for group in groups)], np.int64)
        self.address: int = self._addresses.ctypes.data
        # The address of a number. While that is 0, a sequence skips the stage.
        self.condition = 0

    def only_if(self, group: Group, field: str) -> "Stage":
        stage = copy(self)
        stage.condition = group.address + 8 * group.fields[field].slot
        return stage

    def __call__(self, first: int = 0, second: int = 0) -> int:
        return self._entry(self.address, first, second)


class Kernel:
    """A function of groups and numbers.

    numba compiles it, and other such kernels can call it. But if it takes an `Emitter` it is traced: it
    runs once on stand-ins, which write vector instructions. It may then take any other object, such as
    a rule, and is compiled for each.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._parameters = [
            _Parameter.of(p.annotation)
            for p in inspect.signature(function, eval_str=True).parameters.values()
        ]
        self._is_traced = any(parameter.annotation is Emitter for parameter in self._parameters)
        self._entries: dict[tuple[Any, ...], int] = {}

    def bound(self, given: Mapping[type, Any], notify: Notify = None) -> Stage:
        """Takes each parameter from `given` by its type, but for up to two numbers."""
        groups = [given[parameter.annotation] for parameter in self._parameters if parameter.is_group]
        fixed = self._fixed(given)
        with COMPILER_LOCK:
            if fixed not in self._entries:
                self._entries[fixed] = compiled(self._entry(given), notify)
        return Stage(self._function.__name__, self._entries[fixed], groups)

    def draft(self, given: Mapping[type, Any]) -> str:
        """Trace the kernel with no compiler behind it. Gives the instructions."""
        function = ir.Function(ir.Module(), ir.FunctionType(INT64, [INT64] * 3), "draft")
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(self._trace(given, builder, function.args))
        return str(function.module)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self._function.__name__} is a kernel: Python calls it through bound()")

    @property
    def _numba_type_(self) -> Any:
        """What numba makes of this object where another kernel calls it."""
        return _lowering().types.Dispatcher(self._dispatcher)

    @cached_property
    def _dispatcher(self) -> Any:
        return _lowering().inlined(self._function, self._parameters)

    def _fixed(self, given: Mapping[type, Any]) -> tuple[Any, ...]:
        others = (p.annotation for p in self._parameters if not p.is_group and not p.is_number)
        return tuple(given[annotation] for annotation in others if annotation is not Emitter)

    def _unpacked(self, builder: ir.IRBuilder, arguments: Any) -> list[Value | None]:
        addresses = Array(Value(builder, arguments[0]), INT64, False)
        groups = (addresses[index + 1] for index in range(len(self._parameters)))
        numbers = (Value(builder, number) for number in arguments[1:])
        return [
            next(groups) if p.is_group else next(numbers) if p.is_number else None for p in self._parameters
        ]

    def _trace(self, given: Mapping[type, Any], builder: ir.IRBuilder, arguments: Any) -> ir.Value:
        emit, stand_ins = Emitter(builder), list[Any]()
        for parameter, value in zip(self._parameters, self._unpacked(builder, arguments), strict=True):
            if value is None:
                stand_ins.append(emit if parameter.annotation is Emitter else given[parameter.annotation])
            elif parameter.is_group:
                stand_ins.append(TracedGroup(parameter.annotation, value, parameter.writable))
            else:
                stand_ins.append(value)
        return emit.finish(self._function(*stand_ins))

    def _call(self, context: Any, builder: ir.IRBuilder, arguments: Any) -> ir.Value:
        values = [value.code for value in self._unpacked(builder, arguments) if value is not None]
        return _lowering().call(self._dispatcher, context, builder, values)

    def _entry(self, given: Mapping[type, Any]) -> Callable[[int, int, int], int]:
        """A function that all stages can be called through: (addresses, number, number) -> number."""

        def write(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
            if self._is_traced:
                return self._trace(given, builder, arguments)
            return self._call(context, builder, arguments)

        entry = FunctionType(_shell.__code__, {"body": _lowering().entry_body(write), "__name__": __name__})
        # Named after its instructions, a cached kernel cannot go stale, whatever file the rule is in.
        source = Path(self._function.__code__.co_filename)
        content = self.draft(given) if self._is_traced else sources_digest() + source.read_text("utf-8")
        entry.__qualname__ = f"{self._function.__name__}_{hashlib.sha256(content.encode()).hexdigest()[:24]}"
        return entry


def _lowering() -> ModuleType:
    from hpcflock.compiler import lowering

    return lowering


def _shell(addresses: int, first: int, second: int) -> int:
    return body(addresses, first, second)  # type: ignore[name-defined]  # noqa: F821


kernel = Kernel
