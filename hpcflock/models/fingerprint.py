"""A digest of what a class does, for a model that has no file."""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = ("hpcflock", "pydantic", "numpy", "builtins", "abc")


def fingerprint(model: type) -> str:
    """Covers the methods, and the variables and functions that they use from the same module."""
    return hashlib.sha256("\0".join(_parts(model, model.__module__, set())).encode()).hexdigest()


def _parts(value: Any, home: str, seen: set[int]) -> Iterator[str]:
    if isinstance(value, type | FunctionType):
        yield value.__name__
        if id(value) in seen or str(value.__module__).partition(".")[0] in _LIBRARIES:
            return
        seen.add(id(value))
    if isinstance(value, type):
        own = {key: each for key, each in vars(value).items() if _is_written_by_hand(key, each)}
        yield from _parts([value.__bases__, own], home, seen)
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
    elif isinstance(value, int | float | complex | str | bytes | range):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "__dict__") and id(value) not in seen:
        seen.add(id(value))
        yield from _parts([type(value), vars(value)], home, seen)


def _is_written_by_hand(key: str, value: Any) -> bool:
    is_special = key.startswith(("__", "_abc_", "model_"))
    return not is_special or (isinstance(value, FunctionType) and not key.startswith("__annotate"))


def _globals(code: CodeType) -> list[str]:
    own = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    return own + [name for each in code.co_consts if isinstance(each, CodeType) for name in _globals(each)]
