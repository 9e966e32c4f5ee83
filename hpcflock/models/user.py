"""Loading a user's own model from a file, a class or an entry point, and sending it to other processes."""

import ast
import hashlib
import importlib
import inspect
import io
import linecache
import marshal
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib.metadata import EntryPoint
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Self

from hpcflock.errors import InputError
from hpcflock.models.base import Model
from hpcflock.models.blame import blame
from hpcflock.models.fingerprint import fingerprint

_RESERVED = {"position", "heading", "velocity", "image", "id", "move", "offset", "distance", "from_center"}
_RESERVED |= {"particle", "axis", "step", "frame"}


_LOADING = threading.RLock()


def forget_model_files() -> None:
    """Have each file run again when it is next named, since what it reads or imports may have changed."""
    _model_from_file.cache_clear()
    _executed.cache_clear()


def model_from_file(path: Path, class_name: str) -> type[Model]:
    # Loading changes sys.path, and Python 3.11 cannot parse in two threads at once.
    with _LOADING:
        return _model_from_file(path, class_name)


def module_from_file(path: Path) -> ModuleType:
    with _LOADING:
        return _executed(path)[0]


@cache
def _model_from_file(path: Path, class_name: str) -> type[Model]:
    module, digest = _executed(path)
    model = _checked(getattr(module, class_name, None), f"{path}:{class_name}")
    model.name, model.source_digest = class_name, digest
    return model


@cache
def _executed(path: Path) -> tuple[ModuleType, str]:
    """With the digest of its code."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the model file {path}: {error.strerror}") from None
    module = ModuleType(f"hpcflock_model_{hashlib.sha256(bytes(path) + content).hexdigest()[:16]}")
    module.__file__ = file = str(path)
    sys.modules[module.__name__] = module
    linecache.checkcache(file)
    try:
        tree = ast.parse(content, file)
        with _importing_from(path.parent):
            exec(compile(tree, file, "exec"), module.__dict__)
    except Exception as error:
        raise blame(error, file) from None
    return module, hashlib.sha256(ast.unparse(tree).encode()).hexdigest()


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """What is imported from the folder belongs to this model: Python forgets it, and pickles carry it."""
    before, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Cached bytecode misses an edit that keeps a file's size and second.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        new = sys.modules.keys() - before
        beside = {name for name in new if "." not in name and _lies_in(sys.modules[name], folder)}
        for name in new:
            if name.partition(".")[0] in beside:
                del sys.modules[name]
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = wrote_no_bytecode


def _lies_in(module: ModuleType, folder: Path) -> bool:
    if (spec := getattr(module, "__spec__", None)) is None:
        return False
    places = spec.submodule_search_locations or [str(spec.origin).removesuffix(".py")]
    return str(folder / spec.name) in places


@cache
def model_from_entry_point(entry: EntryPoint) -> type[Model]:
    try:
        loaded = entry.load()
    except Exception as error:
        raise InputError(
            f'the registered model "{entry.name}" ({entry.value}) fails to load: {error}'
        ) from None
    model = _checked(loaded, entry.value)
    model.name = entry.name
    return model


class ClassName(str):
    """Stands in a job for a model that was given as a class. Files keep the text, and a pickle the class."""

    ORIGIN = "<class>"
    model: type[Model]

    def __new__(cls, model: type[Model]) -> Self:
        self = super().__new__(cls, f"{cls.ORIGIN}:{model.name}")
        self.model = model
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (_pickled_class(self.model),)


def model_from_class(given: type) -> type[Model]:
    return _model_from_class(given, fingerprint(given))


@cache
def _model_from_class(given: type, digest: str) -> type[Model]:
    model = _checked(given, f"model.name = {given.__name__}")
    model.name, model.source_digest = given.__name__, digest
    return model


def pickled_with(model: type[Model], content: Any) -> bytes:
    """A model from a file or a notebook has no module that others could import, so its code travels."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # A cached function would travel by its name alone.
            if isinstance(value, type(_model_from_file)) and not _is_importable(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            # cloudpickle may drop the name of the file, which an error message needs.
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    for kind in model.__mro__:
        module = sys.modules.get(kind.__module__)
        if module and module.__spec__ is None:
            cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(pickled := io.BytesIO()).dump(content)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"{model.name} cannot be sent to other processes: {error}. "
            "Keep no open file or the like in a variable of the model's code"
        ) from None
    return pickled.getvalue()


def _is_importable(module: str) -> bool:
    return getattr(sys.modules.get(module), "__spec__", None) is not None


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


# Unpickling a class where it was made would replace its methods, and cut them off from their variables.
_classes: dict[bytes, type[Model]] = {}


@cache
def _pickled_class(model: type[Model]) -> bytes:
    _classes[pickled := pickled_with(model, model)] = model
    return pickled


def _unpickled(pickled: bytes) -> ClassName:
    if pickled not in _classes:
        _classes[pickled] = pickle.loads(pickled)
    return ClassName(_classes[pickled])


def _checked(model: object, origin: str) -> type[Model]:
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"{origin} must name a subclass of hpcflock.Model")
    if inspect.isabstract(model):
        raise InputError(f"{origin} must define {' and '.join(sorted(model.__abstractmethods__))}")
    for name, kind in model.state.items():
        if name in _RESERVED or name.startswith("tracked_") or not name.isidentifier():
            raise InputError(f'{origin}: "{name}" cannot name a state; choose another name')
        allowed = ("number",) if name == "speed" else ("number", "vector", "direction")
        if kind not in allowed:
            raise InputError(f'{origin}: the state "{name}" must be {" or ".join(map(repr, allowed))}')
    for base in model.__mro__[1:]:
        for name in vars(base).get("state", {}).keys() - model.state.keys():
            if base.__module__.startswith("hpcflock."):
                raise InputError(
                    f'{origin}: its state leaves out "{name}", which {base.__name__} needs; '
                    f"write state = {base.__name__}.state | {{...}}"
                )
    if "speed" not in model.model_fields and "speed" not in model.state:
        raise InputError(f'{origin} needs a parameter `speed: float`, or "speed" in its state')
    # A subclass, so that naming it leaves a built-in model that the user's file re-exports untouched.
    return type(model.__name__, (model,), {"__module__": model.__module__, "__doc__": model.__doc__})
