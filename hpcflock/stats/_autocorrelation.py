"""The integrated autocorrelation time of a series, and the standard error of its mean."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from hpcflock.stats._sampling import Replica, Slots, slots_of

FEWEST_SAMPLES = 8
# With fewer effective samples than this, an error is too small more often than not.
ENOUGH_INDEPENDENT = 50
_WINDOW_MARGIN = 1.75


class Autocorrelation(NamedTuple):
    variance: float
    # The autocovariance summed over all lags. The mean of n samples has this variance, divided by n.
    long_run_variance: float
    # Degrees of freedom of that estimate.
    freedom: float
    # The usual steps between two samples, and the correlation over so many.
    interval: float
    first_correlation: float
    # 1/2 + Σρ(t) in steps, with gaps or without.
    tau: float

    @property
    def inefficiency(self) -> float:
        """The statistical inefficiency: how many samples are worth one independent one."""
        return self.long_run_variance / self.variance if self.variance > 0 else 1.0


def autocorrelation(replicas: list[Replica], slots: Slots | None = None) -> Autocorrelation:
    """Pool the autocovariances of independent series, each about its own mean."""
    interval, places, span = slots or slots_of(replicas)
    rows = [one.values - one.values.mean() for one in replicas]
    samples = sum(map(len, rows))
    variance = sum((row**2).sum() for row in rows) / samples
    rows = list(map(np.bincount, places, rows)) if places else rows
    covariance = _lagged_products(rows, max(2, max(map(len, rows)) // 2)) / samples
    sums = 2 * np.cumsum(covariance) - covariance[0]
    window = _window(sums, span)
    width = 2 * window + 1
    # Subtracting a replica's own mean lowers every covariance by the variance of that mean.
    restoring = 1 + width * len(replicas) / span
    # Anticorrelation is believed only so far: a chance dip must not promise a vanishing error.
    long_run_variance = max(sums[window] * restoring, variance / 4)

    whole = covariance[: max(window, 1) + 1]
    if places:
        whole = _without_gaps(whole * samples, places, variance)
    correlation = whole / variance if variance > 0 else np.eye(len(whole))[0]
    tau = max((correlation[: window + 1].sum() - 0.5) * restoring, 1 / 8) if variance > 0 else 0.5
    freedom = max(1.0, span / width)
    return Autocorrelation(variance, long_run_variance, freedom, interval, correlation[1], tau * interval)


def scatter(replicas: list[Replica]) -> float:
    """The long-run variance that would explain the differences between the replicas' means."""
    lengths = np.array([len(one.values) for one in replicas])
    means = np.array([one.values.mean() for one in replicas])
    return lengths @ (means - np.average(means, weights=lengths)) ** 2 / max(1, len(replicas) - 1)


def error_of_mean(replicas: list[Replica], correlation: Autocorrelation) -> float:
    """Widened as Student's t is, since an error that is itself uncertain would cover less than 68%."""
    widening = special.stdtrit(max(correlation.freedom, 2), special.ndtr(1))
    variance = max(correlation.long_run_variance * widening**2, scatter(replicas))
    return np.sqrt(variance / sum(len(one.values) for one in replicas))


def mean_with_error(replicas: list[Replica]) -> tuple[float, float, Autocorrelation | None]:
    """Of the finite samples. NaN and None for what there are too few samples to tell."""
    replicas = [known for one in replicas if len((known := one.finite()).values)]
    if not replicas:
        return np.nan, np.nan, None
    mean = np.concatenate([one.values for one in replicas]).mean()
    if max(len(one.values) for one in replicas) < FEWEST_SAMPLES:
        return mean, np.nan, None
    correlation = autocorrelation(replicas)
    return mean, error_of_mean(replicas, correlation), correlation


def _lagged_products(rows: list[np.ndarray], lags: int) -> np.ndarray:
    padded = fft.next_fast_len(max(map(len, rows)) + lags, real=True)
    power = np.zeros(padded // 2 + 1)
    for row in rows:
        spectrum = fft.rfft(row, padded)
        power += spectrum.real**2 + spectrum.imag**2
    return fft.irfft(power, padded)[:lags]


def _without_gaps(products: np.ndarray, places: list[np.ndarray], variance: float) -> np.ndarray:
    """The autocovariance that a full series would show: each lag's products over the pairs that it has."""
    lags = np.arange(len(products))
    pairs = _lagged_products([np.bincount(each) for each in places], len(lags))
    means = np.append(variance, products[1:] / np.maximum(pairs[1:], 1))
    seen = pairs > 0.5
    return np.interp(lags, lags[seen], means[seen])


def _window(sums: np.ndarray, samples: int) -> int:
    """Well beyond the first lag where doubling the window adds less than half of what chance could.

    Stopping at a multiple of tau, or at the first negative covariance, misses a weak slow mode under fast
    noise, and such a mode can dominate the error. So does stopping at an early pause that is only chance:
    the search begins at the last short lag where doubling plainly adds something.
    """
    lags = np.arange(1, (len(sums) + 1) // 2)
    gains, chance = sums[2 * lags] - sums[lags], 2 * np.sqrt(lags / samples)
    # Further out a false alarm would cost much precision.
    short = lags[: int(np.sqrt(samples) / 2)]
    plain = short[
        gains[short - 1] > 2 * chance[short - 1] * np.maximum.accumulate(sums[: len(short) + 1])[short]
    ]
    spent = lags[(gains <= chance / 2 * sums[lags]) & (lags >= plain.max(initial=0))]
    return int(_WINDOW_MARGIN * spent[0]) if len(spent) else int(np.argmax(sums))
