"""The `source_digest` of a model that has no file. Stored runs and keys hold it, so it cannot change."""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from hpcflock.rules import exp, log

_LIBRARIES = ("hpcflock", "pydantic", "numpy", "builtins", "abc")
_RENAMED: dict[Any, str] = {exp: "exponential", log: "logarithm"}


def fingerprint(model: type) -> str:
    """Covers the methods, and the variables and functions that they use from the same module."""
    return hashlib.sha256("\0".join(_parts(model, model.__module__, {})).encode()).hexdigest()


def _parts(value: Any, home: str, seen: dict[int, Any]) -> Iterator[str]:
    """`seen` keeps what it has met alive, so that no id is used twice."""
    if isinstance(value, type | FunctionType):
        yield _RENAMED.get(value, value.__name__)
        if id(value) in seen or str(value.__module__).partition(".")[0] in _LIBRARIES:
            return
        seen[id(value)] = value
    if isinstance(value, type):
        own = {key: each for key, each in vars(value).items() if _is_written_by_hand(key, each)}
        # pydantic moves attributes such as `_strength = 2` out of the class.
        private = {
            key: [each.default, each.default_factory]
            for key, each in vars(value).get("__private_attributes__", {}).items()
        }
        yield from _parts([value.__bases__, own | private], home, seen)
    elif isinstance(value, FunctionType):
        code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
        # Another module's variables may be its caches.
        used = {name: value.__globals__.get(name) for name in _globals(code) if value.__module__ == home}
        yield from _parts([code, value.__defaults__, value.__kwdefaults__, cells, used], home, seen)
    elif isinstance(value, CodeType):
        yield from _parts([value.co_code, value.co_names, value.co_consts], home, seen)
    elif isinstance(value, property | staticmethod | classmethod):
        yield from _parts(value.fget if isinstance(value, property) else value.__func__, home, seen)
    elif isinstance(value, dict | list | tuple):
        yield f"{len(value)} items"
        for each in value.items() if isinstance(value, dict) else value:
            yield from _parts(each, home, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray | np.generic):
        yield repr(value.tolist())
    elif value is None or isinstance(value, int | float | complex | str | bytes | range):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "to_dict") and str(type(value).__module__).startswith(("pandas.", "xarray.")):
        # Their attributes hold caches, which change as they are used.
        yield from _parts(value.to_dict(), home, seen)
    elif id(value) not in seen:
        seen[id(value)] = value
        yield from _parts([type(value), getattr(value, "__dict__", None), _pickled_as(value)], home, seen)


def _pickled_as(value: Any) -> Any:
    """This reaches what has no attributes to show, such as a partial function or a Fraction."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return getattr(value, "__name__", None)
    return recipe if isinstance(recipe, str) else [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _is_written_by_hand(key: str, value: Any) -> bool:
    is_special = key.startswith(("__", "_abc_")) or key in (
        "model_config",
        "model_fields",
        "model_computed_fields",
    )
    return not is_special or (isinstance(value, FunctionType) and not key.startswith("__annotate"))


def _globals(code: CodeType) -> list[str]:
    own = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    return own + [name for each in code.co_consts if isinstance(each, CodeType) for name in _globals(each)]
