"""Teaching numba what groups and intrinsics are. It is imported only when a kernel is compiled or loaded."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numba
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

from hpcflock.compiler.emitter import Array
from hpcflock.compiler.groups import Group, Kind, kind_of
from hpcflock.rules.elements import INT64
from hpcflock.rules.values import Value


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


def intrinsic_type(write: Callable[..., Value], result: type) -> types.Type:
    """Of a function that takes any arguments, and whose instructions `write` gives."""

    class Template(AbstractTemplate):
        key = write

        def generic(self, arguments: Any, _: Any) -> Any:
            return (types.float64 if result is float else types.int64)(*arguments)

    @lower_builtin(write, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        def stand_in(kind: types.Type, code: ir.Value) -> Value | Array | list[Any]:
            if isinstance(kind, types.BaseTuple):
                parts: Any = kind
                return [stand_in(part, builder.extract_value(code, at)) for at, part in enumerate(parts)]
            if isinstance(kind, ArrayType):
                return Array(Value(builder, code), context.get_value_type(kind.target), kind.writable)
            return Value(builder, code)

        return write(*map(stand_in, signature.args, arguments)).code

    return types.Function(Template)


def inlined(function: Callable[..., Any], parameters: Iterable[tuple[Any, bool]]) -> Any:
    """A scalar kernel, from the annotation of each parameter and whether it is written to."""

    def numba_type(annotation: Any, writable: bool) -> types.Type:
        if kind := kind_of(annotation):
            return type_of(kind, writable)
        return (
            GroupType(annotation, writable) if issubclass(annotation, Group) else numba.typeof(annotation())
        )

    options: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(tuple(numba_type(*each) for each in parameters), error_model="numpy", **options)(
        function
    )


def call(dispatcher: Any, context: Any, builder: ir.IRBuilder, arguments: list[ir.Value]) -> ir.Value:
    (code,) = dispatcher.overloads.values()
    context.add_linking_libs([code.library])
    result = context.call_internal(builder, code.fndesc, code.signature, arguments)
    returned = code.signature.return_type
    return INT64(0) if returned == types.none else context.cast(builder, result, returned, types.int64)


def entry_body(write: Callable[..., ir.Value]) -> Any:
    return intrinsic(lambda _, addresses, first, second: (types.int64(*[types.int64] * 3), write))
