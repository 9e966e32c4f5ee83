"""Groups: the typed blocks of memory that Python and the kernels share."""

import inspect
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, get_args

import numpy as np


class Kind(NamedTuple):
    """What a field or an argument holds: one number, or an array that starts with this length."""

    dtype: type[np.generic]
    length: int | None = None


# A field is a number or an array in Python and in numba, and a stand-in while a kernel is traced.
Integer = Annotated[Any, Kind(np.int64)]
Real = Annotated[Any, Kind(np.float64)]
Int32s = Annotated[Any, Kind(np.int32, 0)]
Int64s = Annotated[Any, Kind(np.int64, 0)]
Float32s = Annotated[Any, Kind(np.float32, 0)]
Float64s = Annotated[Any, Kind(np.float64, 0)]
PerAxis = Annotated[Any, Kind(np.int64, 3)]

# What a stage gives.
DONE, NEEDS_ROOM = 0, 1

_G = TypeVar("_G")
# In a kernel's signature. Without it a group can only be read, and the compiler holds the kernel to that.
Writes = Annotated[_G, "writes"]


def kind_of(annotation: Any) -> Kind | None:
    return next((each for each in get_args(annotation) if isinstance(each, Kind)), None)


class Field(NamedTuple):
    slot: int
    kind: Kind


class Group:
    """Subclass this: annotated attributes are the fields. Each takes 8 bytes, a number or an address."""

    fields: ClassVar[dict[str, Field]] = {}

    def __init_subclass__(cls) -> None:
        cls.fields = dict(cls.fields)
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            if kind := kind_of(annotation):
                cls.fields[name] = field = Field(len(cls.fields), kind)
                setattr(cls, name, _number(field) if kind.length is None else _array(field))

    def __init__(self, **values: Any) -> None:
        self._slots = np.zeros(len(self.fields), np.int64)
        self._arrays: dict[int, np.ndarray] = {}
        self.address: int = self._slots.ctypes.data
        for name, (_, kind) in self.fields.items():
            if name in values or kind.length is not None:
                setattr(
                    self, name, values.pop(name) if name in values else np.zeros(kind.length or 0, kind.dtype)
                )
        if values:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(values)}")


def _number(field: Field) -> property:
    def get(group: Group) -> Any:
        return group._slots.view(field.kind.dtype).item(field.slot)

    def put(group: Group, value: Any) -> None:
        group._slots.view(field.kind.dtype)[field.slot] = value

    return property(get, put)


def _array(field: Field) -> property:
    # Arrays are found by their address, since a kernel may swap two fields.
    def get(group: Group) -> np.ndarray:
        return group._arrays[group._slots.item(field.slot)]

    def put(group: Group, array: np.ndarray) -> None:
        if array.dtype != field.kind.dtype or not array.flags.c_contiguous:
            raise TypeError(f"expected a contiguous array of {field.kind.dtype.__name__}")
        group._arrays.pop(group._slots.item(field.slot), None)
        group._slots[field.slot] = address = array.ctypes.data
        group._arrays[address] = array

    return property(get, put)


class Growing(Group):
    """A kernel that finds `capacity` too small sets `wanted`, gives NEEDS_ROOM, and is run again."""

    capacity: Integer
    wanted: Integer

    def make_room(self) -> None:
        if self.wanted > self.capacity:
            self.capacity = self.wanted + self.wanted // 8 + 256
            self.allocate()

    def allocate(self) -> None:
        raise NotImplementedError


def aligned_zeros(shape: Any, dtype: Any) -> np.ndarray:
    """Begins on a cache line. Its pages take no memory until they are used."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    first = -memory.ctypes.data % 64
    return memory[first : first + size].view(dtype).reshape(shape)
