"""Checks of the arguments that many commands and public functions share."""

import errno
import math
import os
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError


def checked_path(given: object, what: str = "a directory") -> Path:
    """With ~ expanded. It need not exist, but the file system must be able to hold such a name."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"give the path of {what}, not a value of type {type(given).__name__}")
    text = os.fsdecode(given)
    try:
        os.lstat(os.path.expanduser(text))
    except ValueError:
        raise InputError(f"{text!a:.200}: has a character that no path may have") from None
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise InputError(f"{text:.200}...: is too long for a path") from None
    return Path(os.path.expanduser(text))


def require_numbers(**arguments: Any) -> None:
    """Each is None, or a real number that a float can hold."""
    for name, value in arguments.items():
        try:
            math.isnan(0 if value is None else value)
        except (TypeError, OverflowError):
            raise InputError(f"{name} must be a number within ±1e308") from None
