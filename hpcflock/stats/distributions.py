"""The distribution of an observable, and whether it has two peaks."""

from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special

from hpcflock.errors import InputError
from hpcflock.names import make_room
from hpcflock.stats._arguments import MOST_BINS, require_bins
from hpcflock.stats._autocorrelation import FEWEST_SAMPLES, autocorrelation
from hpcflock.stats._sampling import Replica
from hpcflock.stats._transient import ITEM, Discard, check_series, named, reduce_points

_TAUS_PER_BLOCK = 10
_MOST_BLOCKS = 200
_FEWEST_BLOCKS = 5
_FINE_BINS = 200
_FALSE_ALARMS = 1e-3
_RESAMPLES = 200


class Peaks(NamedTuple):
    low: float
    valley: float
    high: float
    # The density in the valley, over that of the smaller peak.
    valley_ratio: float
    high_share: float


def distribution(
    series: xr.DataArray, discard: Discard = "auto", *, bins: int | Sequence[float] | np.ndarray = 50
) -> xr.Dataset:
    """The probability density of an observable.

    Parameters
    ----------
    series, discard
        As for `summarize`.
    bins : int or sequence of float
        The edges, which all points share; or a number of bins, which costs one pass at once to find the
        range.

    Returns
    -------
    xarray.Dataset
        `probability_density` and its `_error`, on `value`.

    Examples
    --------
    >>> series = xr.DataArray([0.1, 0.2, 0.3, 0.9], dims="step")
    >>> hpcflock.stats.distribution(series, discard=0, bins=[0, 0.5, 1]).probability_density.values
    array([1.5, 0.5])
    """
    check_series(series, discard)
    edges = _edges(series, bins)

    def at_point(replicas: list[Replica]) -> np.ndarray:
        counts, sizes = _block_counts(replicas, edges)
        shares = counts.sum(axis=0) / sizes.sum()
        return (np.stack([shares, _share_error(counts, sizes)]) / np.diff(edges)).ravel()

    size = len(edges) - 1
    series = make_room(series, ["value", "probability_density", "probability_density_error"])
    items = reduce_points(series, discard, at_point, 2 * size).rename({ITEM: "value"})
    return xr.Dataset(
        {
            "probability_density": items.isel(value=slice(size)),
            "probability_density_error": items.isel(value=slice(size, None)),
        },
        coords={"value": (edges[:-1] + edges[1:]) / 2},
        attrs={"observable": str(series.name or "")},
    )


def bimodality(series: xr.DataArray, discard: Discard = "auto") -> xr.Dataset:
    """Whether the distribution of an observable has two peaks beyond chance.

    Parameters
    ----------
    series, discard
        As for `summarize`.

    Returns
    -------
    xarray.Dataset
        `bimodal`, and `too_short` if the series cannot tell. Where bimodal, each with its `_error`: the peaks
        `low` and `high`, the `valley` between them, `valley_ratio` (its density over the smaller peak's) and
        `high_share` (the weight above it).

    Examples
    --------
    >>> levels = np.arange(4000) // 50 % 2 + np.random.default_rng(1).normal(0, 0.05, 4000)
    >>> peaks = hpcflock.stats.bimodality(xr.DataArray(levels, dims="step"), discard=0)
    >>> peaks.bimodal.item(), round(peaks.high.item(), 1)
    (True, 1.0)
    """
    names = [*Peaks._fields, *(f"{name}_error" for name in Peaks._fields), "too_short"]
    result = named(reduce_points(series, discard, _bimodality_at_point, len(names)), names, ["bimodal"])
    return result.assign(bimodal=result["valley"].notnull(), too_short=result["too_short"] != 0)


def _bimodality_at_point(replicas: list[Replica]) -> np.ndarray:
    found = two_peaks(replicas)
    if found is None:
        return np.append(np.full(2 * len(Peaks._fields), np.nan), len(_blocks(replicas)) < _FEWEST_BLOCKS)
    return np.array([*found[0], *found[1], False])


def two_peaks(replicas: list[Replica]) -> tuple[Peaks, Peaks] | None:
    """The peaks on either side of the most significant valley, and their errors."""
    values = np.concatenate([one.values for one in replicas])
    if _is_constant(values.min(), values.max()):
        return None
    edges = np.linspace(values.min(), values.max(), _FINE_BINS + 1)
    counts, sizes = _block_counts(replicas, edges)
    if len(sizes) < _FEWEST_BLOCKS:
        return None
    # A counted observable, such as a cluster size, has empty bins between its values. They are no valleys.
    levels = np.unique(values)
    graininess = np.median(np.diff(levels)) if len(levels) > 4 else 0
    width = max(values.std() * len(values) ** -0.2, graininess) / (edges[1] - edges[0])
    smooth = ndimage.gaussian_filter1d(counts, max(width, 1.0), axis=1)
    total = smooth.sum(axis=0)
    left, valley, right = _deepest_valley(total)
    if not left < valley < right:
        return None
    needed = special.stdtrit(len(sizes) - 1, 1 - _FALSE_ALARMS)
    rises = smooth[:, [left, right]] - smooth[:, [valley]]
    if (rises.sum(axis=0) / sizes.sum() <= needed * _share_error(rises, sizes)).any():
        return None

    centers = (edges[:-1] + edges[1:]) / 2
    draws = np.random.default_rng(0).multinomial(len(sizes), np.full(len(sizes), 1 / len(sizes)), _RESAMPLES)
    errors = np.std([_describe(draw, centers, valley) for draw in draws @ smooth], axis=0)
    errors[:3] = np.hypot(errors[:3], (edges[1] - edges[0]) / np.sqrt(12))
    return _describe(total, centers, valley), Peaks(*errors)


def _deepest_valley(density: np.ndarray) -> tuple[int, int, int]:
    rim = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    valley = int(np.argmax(rim - density))
    return int(density[: valley + 1].argmax()), valley, valley + int(density[valley:].argmax())


def _describe(density: np.ndarray, centers: np.ndarray, divide: int) -> Peaks:
    left, right = density[:divide].argmax(), divide + density[divide:].argmax()
    between = density[left : right + 1]
    # The middle of the floor, which is wide where no sample lies between the peaks.
    valley = left + int(np.median(np.flatnonzero(between == between.min())))
    smaller = min(density[left], density[right])
    ratio = density[valley] / smaller if smaller > 0 else 1.0
    return Peaks(
        centers[left], centers[valley], centers[right], ratio, density[valley:].sum() / density.sum()
    )


def even_edges(low: float, high: float, bins: int) -> np.ndarray:
    """A constant gets narrow bins around it, and lies in the middle of one."""
    if _is_constant(low, high):
        width = 0.02 * abs(high) / bins or 1 / bins
        return high + width * (np.arange(bins + 1) - bins // 2 - 0.5)
    return np.linspace(low, high, bins + 1)


def _is_constant(low: float, high: float) -> bool:
    """Give or take the rounding of single precision."""
    return high - low <= 1e-6 * abs(high)


def _edges(series: xr.DataArray, bins: int | Sequence[float] | np.ndarray) -> np.ndarray:
    if isinstance(bins, str) or not isinstance(bins, Sized):
        require_bins(bins)
        finite = series.where(np.isfinite(series))
        limits = xr.Dataset(
            {"low": finite.fillna(np.inf).min(), "high": finite.fillna(-np.inf).max()}
        ).compute()
        low, high = float(limits["low"]), float(limits["high"])
        if low > high:
            raise InputError(f"{series.name or 'the series'} has no samples yet")
        return even_edges(low, high, bins)
    edges = np.asarray(bins if len(bins) <= MOST_BINS + 1 else [], float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"bins must be a number, or a list of increasing edges of up to {MOST_BINS:,} bins")
    return edges


def _blocks(replicas: list[Replica]) -> list[np.ndarray]:
    """Stretches long enough to be independent of each other."""
    series = [one.values for one in replicas]
    if max(map(len, series)) < FEWEST_SAMPLES:
        return series
    length = max(
        _TAUS_PER_BLOCK * autocorrelation(replicas).inefficiency / 2, sum(map(len, series)) / _MOST_BLOCKS
    )
    return [block for values in series for block in np.array_split(values, max(1, int(len(values) / length)))]


def _block_counts(replicas: list[Replica], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    blocks = _blocks(replicas)
    counts = np.array([np.histogram(block, edges)[0] for block in blocks], float)
    return counts, np.array([len(block) for block in blocks])


def _share_error(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if len(sizes) < _FEWEST_BLOCKS:
        return np.full(counts.shape[1], np.nan)
    surplus = counts - np.outer(sizes, counts.sum(axis=0) / sizes.sum())
    return np.sqrt((surplus**2).sum(axis=0) * len(sizes) / (len(sizes) - 1)) / sizes.sum()
