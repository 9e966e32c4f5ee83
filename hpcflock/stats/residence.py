"""How long a bistable series stays in each of its states."""

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats._sampling import Replica, after_long_gaps
from hpcflock.stats._transient import Discard, named, reduce_points
from hpcflock.stats.distributions import two_peaks

_NAMES = ("low_time", "low_time_error", "high_time", "high_time_error", "switches")
_FEWEST_EXITS = 3


def residence_times(
    series: xr.DataArray, discard: Discard = 0, *, thresholds: tuple[float, float] | None = None
) -> xr.Dataset:
    """How long a bistable series stays in each of its two states.

    Parameters
    ----------
    series, discard
        As for `summarize`.
    thresholds : (float, float), optional
        A state is entered at its own threshold and kept until the other is reached, so noise in between is no
        switch. By default they are the two peaks of the distribution.

    Returns
    -------
    xarray.Dataset
        The mean stays `low_time` and `high_time` with their `_error`, and the number of `switches`. `found`
        is False without two peaks, or with fewer than three exits from each state.

    Examples
    --------
    >>> levels = np.arange(4000) // 50 % 2 + np.random.default_rng(1).normal(0, 0.05, 4000)
    >>> stays = hpcflock.stats.residence_times(xr.DataArray(levels, dims="step"), thresholds=(0.3, 0.7))
    >>> stays.low_time.item(), stays.switches.item()
    (50.0, 79)
    """
    if thresholds is not None and not _is_rising_pair(np.asarray(thresholds)):
        raise InputError(f"thresholds must be (low, high) with low below high, not {thresholds}")
    items = reduce_points(series, discard, lambda replicas: _at_point(replicas, thresholds), len(_NAMES))
    result = named(items, _NAMES, ["found"])
    return result.assign(
        switches=result["switches"].fillna(0).astype(int), found=result["low_time"].notnull()
    )


def _is_rising_pair(values: np.ndarray) -> bool:
    return values.shape == (2,) and values.dtype.kind in "iuf" and values[0] < values[1]


def _at_point(replicas: list[Replica], thresholds: tuple[float, float] | None) -> np.ndarray:
    if thresholds is None:
        found = two_peaks(replicas)
        if found is None:
            return np.full(len(_NAMES), np.nan)
        thresholds = found[0].low, found[0].high
    stretches = [stretch for one in replicas for stretch in _between_gaps(one)]
    lengths, is_high, ended = np.concatenate([_stays(one, *thresholds) for one in stretches], axis=1)
    results = []
    for state in (0, 1):
        stays, exits = lengths[is_high == state], ended[is_high == state]
        if exits.sum() < _FEWEST_EXITS:
            return np.array([np.nan] * 4 + [ended.sum()])
        # A stay cut off by the run's end adds its time but no exit. Dropping it would favour short stays.
        time = stays.sum() / exits.sum()
        observed_error = np.sqrt(((stays - time * exits) ** 2).sum()) / exits.sum()
        results += [time, max(observed_error, time / np.sqrt(exits.sum()))]
    return np.array([*results, ended.sum()])


def _between_gaps(replica: Replica) -> list[Replica]:
    cuts = after_long_gaps(replica.steps)
    return list(map(Replica, np.split(replica.steps, cuts), np.split(replica.values, cuts)))


def _stays(replica: Replica, low: float, high: float) -> np.ndarray:
    """Rows: the length of each stay, whether it was high, and whether it ended in a switch."""
    decided = (replica.values <= low) | (replica.values >= high)
    steps, is_high = replica.steps[decided], replica.values[decided] >= high
    if not len(steps):
        return np.empty((3, 0))
    entries = np.append(0, 1 + np.flatnonzero(is_high[1:] != is_high[:-1]))
    lengths = np.diff(np.append(steps[entries], replica.steps[-1]))
    return np.array([lengths, is_high[entries], entries != entries[-1]], float)
