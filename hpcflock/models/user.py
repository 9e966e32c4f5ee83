"""Loading a user's own model, and pointing at the user's line when it fails."""

import ast
import hashlib
import inspect
import linecache
import pickle
import sys
import traceback
from functools import cache
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from hpcflock.errors import InputError
from hpcflock.models.base import Model
from hpcflock.models.fingerprint import fingerprint
from hpcflock.rules.values import RuleError

_RESERVED = {"position", "heading", "velocity", "image", "id", "move", "offset", "distance", "from_center"}
_RESERVED |= {"particle", "axis", "step", "frame"}


def model_from_file(path: Path, class_name: str) -> type[Model]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the model file {path}: {error.strerror}") from None
    return _model_from_content(str(path), content, class_name)


@cache
def _model_from_content(path: str, content: bytes, class_name: str) -> type[Model]:
    module = ModuleType(f"hpcflock_model_{hashlib.sha256(path.encode() + content).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    linecache.checkcache(path)
    try:
        tree = ast.parse(content, path)
        exec(compile(tree, path, "exec"), module.__dict__)
    except Exception as error:
        raise blame(error, path) from None
    model = _checked(getattr(module, class_name, None), f"{path}:{class_name}")
    model.name = class_name
    model.source = content.decode(errors="replace")
    model.source_digest = hashlib.sha256(ast.unparse(tree).encode()).hexdigest()
    return model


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
    model.name, model.source, model.source_digest = given.__name__, None, digest
    return model


def pickled_with(model: type[Model], content: Any) -> bytes:
    """A model from a file or a notebook has no module that others could import, so its code travels."""
    import cloudpickle

    for kind in model.__mro__:
        module = sys.modules.get(kind.__module__)
        if module and module.__spec__ is None:
            cloudpickle.register_pickle_by_value(module)
    return cloudpickle.dumps(content)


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


def call_rule(method: Any, *arguments: Any) -> Any:
    """Whatever goes wrong becomes an InputError about the user's line."""
    try:
        return method(*arguments)
    except InputError:
        raise
    except Exception as error:
        path = method.__code__.co_filename
        if any(frame.filename == path for frame in traceback.extract_tb(error.__traceback__)):
            raise blame(error, path) from None
        raise refusal(method, str(error)) from None


def refusal(method: Any, cause: str) -> InputError:
    return InputError(f"{method.__code__.co_filename}, line {method.__code__.co_firstlineno}: {cause}")


def blame(error: Exception, path: str) -> InputError:
    """The error as a message about the last line of `path` that it passed through."""
    if isinstance(error, SyntaxError):
        line, cause = error.lineno, error.msg
    else:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
        ]
        line = lines[-1] if lines else None
        cause = str(error) if isinstance(error, RuleError) else f"{type(error).__name__}: {error}"
    if line is None:
        return InputError(f"{path}: {cause}")
    return InputError(f"{path}, line {line}: {cause}\n    {linecache.getline(path, line).strip()}")
