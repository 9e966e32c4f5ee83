"""Teaching numba what groups are, and the few things that scalar kernels need beyond plain Python."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from hpcflock.compiler.groups import Group, Kind
from hpcflock.rules.elements import FLOAT64, INT32, INT64


class _Address(types.Type):
    """What may be written can be passed on as read-only, and a group as one that it extends."""

    def __init__(self, target: Any, writable: bool) -> None:
        self.target, self.writable = target, writable
        name = target.__name__ if isinstance(target, type) else f"{target}s"
        super().__init__(f"Writes[{name}]" if writable else f"read-only {name}")

    def can_convert_to(self, _context: Any, other: Any) -> Any:
        if type(other) is not type(self) or other.writable > self.writable:
            return None
        return Conversion.safe if other.target in getattr(self.target, "__mro__", [self.target]) else None


class GroupType(_Address):
    pass


class ArrayType(_Address):
    pass


def group_type(group: type[Group], writable: bool) -> GroupType:
    return GroupType(group, writable)


def type_of(kind: Kind, writable: bool) -> types.Type:
    element = getattr(types, kind.dtype.__name__)
    return element if kind.length is None else ArrayType(element, writable)


@register_model(GroupType)
@register_model(ArrayType)
class _AsInteger(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, INT64)


@lower_cast(GroupType, GroupType)
@lower_cast(ArrayType, ArrayType)
def _same_address(context: Any, builder: Any, old: Any, new: Any, address: Any) -> Any:
    return address


def _element(context: Any, builder: Any, address: Any, element: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, context.get_value_type(element).as_pointer()), [index])


def _apart_from_others(access: Any, kind: Any) -> Any:
    """Promise that accesses of different kinds never overlap, so that fields stay in registers."""
    metadata = access.module.add_metadata
    node = metadata([str(kind), metadata(["hpcflock"]), INT64(0)])
    access.set_metadata("tbaa", metadata([node, node, INT64(0)]))
    return access


@infer_getattr
class _Fields(AttributeTemplate):
    key = GroupType

    def generic_resolve(self, group: GroupType, name: str) -> Any:  # type: ignore[override]
        field = group.target.fields.get(name)
        return field and type_of(field.kind, group.writable)


@lower_getattr_generic(GroupType)
def _get_field(context: Any, builder: Any, group: GroupType, address: Any, name: str) -> Any:
    slot, kind = group.target.fields[name]
    place = _element(context, builder, address, type_of(kind, False), INT64(slot))
    return _apart_from_others(builder.load(place), "field")


@lower_setattr_generic(GroupType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    group, given = signature.args
    if not group.writable:
        raise TypeError(f"{name} is set in a {group}")
    slot, kind = group.target.fields[name]
    wanted = type_of(kind, True)
    place = _element(context, builder, arguments[0], wanted, INT64(slot))
    _apart_from_others(builder.store(context.cast(builder, arguments[1], given, wanted), place), "field")


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        array = arguments[0]
        return array.target(array, types.int64) if isinstance(array, ArrayType) else None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        array = arguments[0]
        is_writable = isinstance(array, ArrayType) and array.writable
        return types.none(array, types.int64, array.target) if is_writable else None


@lower_builtin(operator.getitem, ArrayType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    place = _element(context, builder, arguments[0], signature.args[0].target, arguments[1])
    return _apart_from_others(builder.load(place), signature.args[0].target)


@lower_builtin(operator.setitem, ArrayType, types.Integer, types.Number)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    place = _element(context, builder, arguments[0], signature.args[0].target, arguments[1])
    _apart_from_others(builder.store(arguments[2], place), signature.args[0].target)


def _address_of(_: Any, array: Any, index: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(_element(context, builder, arguments[0], array.target, arguments[1]), INT64)

    return types.int64(array, types.int64), write


def _called(builder: Any, function: Any, result: ir.Type, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [INT64] * len(arguments))
    return builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)


def _run(_: Any, stage: Any, first: Any, stop: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.load(builder.inttoptr(arguments[0], INT64.as_pointer()))
        return _called(builder, entry, INT64, arguments)

    return types.int64(*[types.int64] * 3), write


def _c_caller(result: types.Type, code: ir.Type) -> Any:
    def call(_: Any, function: Any, values: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parts = [builder.extract_value(arguments[1], index) for index in range(len(values))]
            wide = [context.cast(builder, *each, types.int64) for each in zip(parts, values, strict=True)]
            return _called(builder, arguments[0], code, wide)

        return result(types.int64, values), write

    return intrinsic(call)


# address_of(array, index), to hand memory to C.
address_of: Any = intrinsic(_address_of)
# run(stage's address, first, stop): how a kernel that is compiled once calls those made for a model.
run: Any = intrinsic(_run)
# (function's address, a tuple of integers and addresses). Each argument fills a register or 8 bytes of stack.
call_c: Any = _c_caller(types.int32, INT32)
call_c_for_real: Any = _c_caller(types.float64, FLOAT64)
