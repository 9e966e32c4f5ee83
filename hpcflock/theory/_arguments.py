"""Checks that the formulas and equations share."""

import math
from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError

_MOST_VALUES = 200_000_000


def require_finite(**arguments: float) -> None:
    require_numbers(**arguments)
    for name, value in arguments.items():
        if not math.isfinite(value):
            raise InputError(f"{name} = {value:g}: must be finite")


def require_at_least(least: float, **arguments: float) -> None:
    for name, value in arguments.items():
        if not value >= least:
            raise InputError(f"{name} = {value:g}: must be at least {least:g}")


def as_floats(name: str, values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers within ±1e308") from None


def checked_times(times: ArrayLike, cells: int) -> np.ndarray:
    if isinstance(times, Sized) and len(times) * cells > _MOST_VALUES:
        raise InputError(f"times × cells must be at most {_MOST_VALUES:,}, since all stay in memory")
    times = as_floats("times", times)
    is_list = times.ndim == 1 and times.size > 0 and np.isfinite(times).all()
    if not (is_list and times[0] >= 0 and (np.diff(times) > 0).all()):
        raise InputError("times must be a rising list that starts at 0 or later")
    return times
