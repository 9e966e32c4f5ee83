"""Typed views of the addresses in a workspace, for the kernels that are written in numba's Python."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcflock.kernels.workspace import WORKSPACE
from hpcflock.rules.values import INT32, INT64

# Inside a kernel these are a record of WORKSPACE and a raw pointer.
Workspace = Any
Pointer = Any

_INLINED: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Any = numba.njit(error_model="numpy", **_INLINED)


def _view(target: types.Type) -> Any:
    def view(_: Any, address: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(target))

        return target(types.int64), write

    return intrinsic(view)


workspace_at = _view(numba.from_dtype(WORKSPACE))
int32s = _view(types.CPointer(types.int32))
int64s = _view(types.CPointer(types.int64))
float32s = _view(types.CPointer(types.float32))
float64s = _view(types.CPointer(types.float64))


def _call(_: Any, kernel: Any, address: Any, a: Any, b: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(INT64, [INT64] * 3).as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(*[types.int64] * 4), write


def _copy_record(_: Any, target: Any, source: Any, size: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def copy(offset: Any, words: int) -> None:
            piece = ir.VectorType(INT32, words).as_pointer()
            to, origin = (builder.inttoptr(builder.add(each, offset), piece) for each in arguments[:2])
            builder.store(builder.load(origin, align=4), to, align=4)

        copy(INT64(0), 8)
        with cgutils.for_range_slice(builder, INT64(32), arguments[2], INT64(16)) as (offset, _):
            copy(offset, 4)

    return types.void(*[types.int64] * 3), write


def _prefetch(_: Any, address: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INT32(0), INT32(3), INT32(1)])

    return types.void(types.int64), write


# call(kernel, workspace address, a, b) runs another kernel; copy_record takes addresses and bytes.
call: Any = intrinsic(_call)
copy_record: Any = intrinsic(_copy_record)
# Harmless at any address.
prefetch: Any = intrinsic(_prefetch)


@helper
def record_at(ws: Workspace, records: int, row: int) -> int:
    return records + row * 4 * ws.words


@helper
def coordinate(ws: Workspace, record: int, axis: int) -> int:
    """A position without its count of crossings; 0 along an axis that the space lacks."""
    return int64s(record)[axis] & ws.local_mask[axis]


@helper
def is_owned(ws: Workspace, record: int) -> bool:
    owned = True
    for axis in range(ws.dimensions):
        position = coordinate(ws, record, axis)
        owned &= (position >= ws.low[axis]) & (position < ws.high[axis])
    return owned
