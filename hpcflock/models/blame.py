"""Pointing at the user's line when a model fails."""

import linecache
import traceback
from typing import Any

from hpcflock.errors import InputError
from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import NO_INDEX

# NumPy replaces a symbol's complaint about being an index by one of these.
_NUMPY_INDEX = ("only integers, slices", "arrays used as indices")


def call_rule(method: Any, *arguments: Any) -> Any:
    """Whatever goes wrong becomes an InputError about the user's line."""
    try:
        return method(*arguments)
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, IndexError) and str(error).startswith(_NUMPY_INDEX):
            error = RuleError(NO_INDEX).with_traceback(error.__traceback__)
        elif isinstance(error, ModuleNotFoundError):
            error.msg += ". A file beside the model must be imported at the top of the model's file"
        path = method.__code__.co_filename
        if any(frame.filename == path for frame in traceback.extract_tb(error.__traceback__)):
            raise blame(error, path) from None
        raise refusal(method, str(error)) from None


def refusal(method: Any, cause: str) -> InputError:
    return InputError(f"{method.__code__.co_filename}, line {method.__code__.co_firstlineno}: {cause}")


def blame(error: Exception, path: str) -> InputError:
    """The error as a message about the last line of `path` that it passed through."""
    if isinstance(error, SyntaxError) and error.filename == path:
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
