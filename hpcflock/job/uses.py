"""What `use` names in [measure]: finding it, knowing it again, and sending it to other processes."""

import ast
import hashlib
import pickle
import pkgutil
import sys
from functools import lru_cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

from hpcflock.errors import InputError
from hpcflock.models.base import Model
from hpcflock.models.fingerprint import fingerprint
from hpcflock.models.user import module_from_file, pickled_with
from hpcflock.observables.observer import Observer

_ORIGIN = "<object>"


class Use(str):
    """Files keep the text, and a pickle the object."""

    target: Any
    # Of a function's code and variables when it was loaded. An Observer is known by its trace.
    digest: str
    _pickled: bytes | None = None

    def __new__(cls, text: str, target: Any, digest: str) -> Self:
        self = super().__new__(cls, text)
        self.target, self.digest = target, digest
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None:
            try:
                self._pickled = pickled_with(Model, self.target)  # type: ignore[type-abstract]
            except InputError as error:
                raise InputError(
                    f"{last_name(self)}{error}".replace("the model's code", "its code")
                ) from None
            _sent[self._pickled] = self.target
        return _received, (str(self), self._pickled, self.digest)


# Unpickling a class where it was made would replace its methods, and cut them off from their variables.
_sent: dict[bytes, Any] = {}


def _received(text: str, pickled: bytes, digest: str) -> Use:
    if pickled not in _sent:
        _sent[pickled] = pickle.loads(pickled)
    return Use(text, _sent[pickled], digest)


def last_name(text: str) -> str:
    return text.rpartition(":")[2].rpartition(".")[2]


def use_of_object(target: Any) -> Use:
    """For a function or an Observer that a dict job holds."""
    import hpcflock

    name = getattr(getattr(target, "func", target), "__name__", type(target).__name__)
    is_ours = str(getattr(target, "__module__", "")).startswith("hpcflock.stats.")
    if is_ours and getattr(hpcflock.stats, name, None) is target:
        return Use(f"hpcflock.stats.{name}", target, _digest(target))
    return Use(f"{_ORIGIN}:{name}", target, _digest(target))


def use_of_text(text: str, base: Path) -> Use:
    """From "package.module.name", or from "file.py:name" relative to `base`."""
    if isinstance(text, Use):
        return text
    file, _, name = text.strip().rpartition(":")
    if file == _ORIGIN:
        raise InputError(f"{name} was given as an object, which no file keeps: give the object again")
    if file.endswith(".py"):
        path = (base / Path(file).expanduser()).resolve()
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        return _from_module(module_from_file(path), name)
    try:
        target = pkgutil.resolve_name(text.strip())
    except Exception as error:
        raise InputError(
            f'cannot find "{text}" ({error}): write "hpcflock.stats.structure_factor" or "file.py:name"'
        ) from None
    return Use(text.strip(), target, _digest(target))


@lru_cache(64)
def _from_module(module: ModuleType, name: str) -> Use:
    """Cached, so that what a function does to its own variables is no change from one run to the next."""
    import cloudpickle

    if not hasattr(module, name):
        raise InputError(f'{module.__file__} has no "{name}"')
    # No other process could import it.
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)
    target = getattr(module, name)
    return Use(f"{module.__file__}:{name}", target, _digest(target))


def is_observer(target: Any) -> bool:
    return issubclass(target if isinstance(target, type) else type(target), Observer)


def _digest(target: Any) -> str:
    if is_observer(target) or not callable(target):
        return ""
    function: Any = target.func if isinstance(target, partial) else target
    parts = [fingerprint(each) for each in (target, function) if hasattr(each, "__module__")]
    if isinstance(function, FunctionType) and not function.__module__.startswith("hpcflock."):
        parts += _modules_beside(function.__globals__, {})
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def _modules_beside(variables: dict[str, Any], found: dict[Path, str]) -> list[str]:
    """The code of the files beside it that a file has imported, which a fingerprint knows only by name."""
    folder = Path(variables.get("__file__") or "here").absolute().parent
    for value in list(variables.values()):
        file = isinstance(value, ModuleType) and vars(value).get("__file__")
        if file and (path := Path(file)).parent == folder and path.suffix == ".py" and path not in found:
            found[path] = ast.unparse(ast.parse(path.read_bytes())) if path.is_file() else ""
            _modules_beside(vars(value), found)
    return sorted(found.values())
