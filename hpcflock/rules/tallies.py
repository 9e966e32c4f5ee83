"""What an `Observer` can ask for besides means: histograms and fields."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

from hpcflock.rules.means import Mean, mean
from hpcflock.rules.stand_ins import RuleError

MOST_BINS = 100_000


class Histogram(NamedTuple):
    of: Mean
    low: float
    high: float
    bins: int


class Field(NamedTuple):
    of: Mean
    cell: float
    axes: str | None


def histogram(value: Any, low: float, high: float, bins: int, where: Any = True) -> Histogram:
    """Count the particles by a number of theirs, as a value in the dict of `Observer.observe`.

    Parameters
    ----------
    value : float or stand-in
    low, high : float
        The range, with both its ends. As in NumPy, what lies outside it is not counted.
    bins : int
        So many of equal width.
    where : bool or stand-in, optional
        A comparison that holds for the particles that count.

    Returns
    -------
    Histogram
        It is recorded on the middles of the bins.

    Examples
    --------
    >>> def observe(self, me, total):
    ...     return {"speeds": hpcflock.rules.histogram(me.speed, low=0, high=1, bins=20)}
    """
    if not (_is_finite(low) and _is_finite(high) and low < high):
        raise RuleError("histogram() needs plain numbers as low and high, and low below high")
    if not (isinstance(bins, Integral) and 1 <= int(bins) <= MOST_BINS):
        raise RuleError(f"histogram() needs a whole number of bins from 1 to {MOST_BINS:,}")
    return Histogram(mean(value, where), float(low), float(high), int(bins))


def field(value: Any, cell: float, axes: str | None = None, where: Any = True) -> Field:
    """Sum a number or vector in each cell of the box, as a value in the dict of `Observer.observe`.

    Parameters
    ----------
    value : float, stand-in or Vector
        With 1, the field is the density.
    cell : float
        The cells are as near to this wide as tile the box.
    axes : str, optional
        The axes along which the box is divided, by default all. "y" makes a profile along y.
    where : bool or stand-in, optional
        A comparison that holds for the particles that count.

    Returns
    -------
    Field
        It is recorded as the sum per volume, on the middles of the cells.

    Examples
    --------
    >>> def observe(self, me, total):
    ...     return {"flow": hpcflock.rules.field(me.velocity[0], cell=0.5, axes="y")}
    """
    if not (_is_finite(cell) and cell > 0):
        raise RuleError("field() needs a plain number above 0 as cell")
    if axes is not None and axes not in ("x", "y", "z", "xy", "xz", "yz", "xyz"):
        raise RuleError('field() needs axes such as "y" or "xz", in the order x, y, z')
    return Field(mean(value, where), float(cell), axes)


def _is_finite(number: Any) -> bool:
    return isinstance(number, Real) and math.isfinite(number)
