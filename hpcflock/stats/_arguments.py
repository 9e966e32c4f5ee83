"""Checks of arguments that stats and plots share."""

import numpy as np

from hpcflock.arguments import require_numbers
from hpcflock.errors import InputError

MOST_BINS = 100_000


def require_positive(**arguments: float | None) -> None:
    require_numbers(**arguments)
    for name, value in arguments.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} must be positive, not {value}")


def require_counts(**arguments: int) -> None:
    for name, value in arguments.items():
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")


def require_bins(bins: int) -> None:
    require_counts(bins=bins)
    if bins > MOST_BINS:
        raise InputError(f"bins must be at most {MOST_BINS:,}")
