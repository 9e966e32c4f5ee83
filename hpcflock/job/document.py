"""From a job file or a dict to plain tables, not yet checked against any schema."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.arguments import checked_path
from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_DIGITS, MAX_NESTING, MAX_RUNS
from hpcflock.job.messages import dotted, show
from hpcflock.job.overrides import apply_override
from hpcflock.job.toml import TOO_DEEP, TOO_LONG, read_toml
from hpcflock.job.uses import is_observer, use_of_object
from hpcflock.models import name_of_class
from hpcflock.models.grids import with_arrays_held
from hpcflock.models.user import forget_model_files

Source = str | os.PathLike[str] | Mapping[str, Any]
_TOO_LARGE = 10**MAX_DIGITS


def read_document(source: Source, overrides: Sequence[str] = ()) -> tuple[dict[str, Any], Path]:
    """A private copy of the tables with KEY=VALUE overrides applied, and the base of relative paths."""
    forget_model_files()
    if isinstance(source, Mapping):
        document, base = within_limits(with_arrays_held(source)), Path.cwd()
    else:
        path = checked_path(source, "a job file")
        document, base = read_toml(path), path.absolute().parent
    for override in overrides:
        apply_override(document, override)
    # What TOML gives is plain, but not yet within the limits.
    return within_limits(document), base


def within_limits(value: Any, keys: tuple[str, ...] = (), depth: int = 0) -> Any:
    """A deep copy in the types that TOML has, so that NumPy values, paths and classes work from Python."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{dotted(*keys[:3]) or 'the job'} {problem}")

    if keys[:1] == ("measure",) and keys[2:] == ("use",) and (callable(value) or is_observer(value)):
        return use_of_object(value)
    if isinstance(value, type):
        return name_of_class(value)
    if depth > MAX_NESTING:
        raise refusal(TOO_DEEP)
    if isinstance(value, Mapping):
        for key in (key for key in value if not isinstance(key, str)):
            raise refusal(f"has the key {show(key)}, but keys must be text")
        return {key: within_limits(item, (*keys, key), depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        if len(value[: MAX_RUNS + 1]) > MAX_RUNS:
            raise refusal(f"has over {MAX_RUNS:,} values")
        return [within_limits(item, keys, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= _TOO_LARGE:
        raise refusal(TOO_LONG)
    if isinstance(value, str) and "\0" in value:
        raise refusal("has a null character")
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
