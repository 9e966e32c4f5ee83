"""How much a correlated series says about its mean."""

from typing import NamedTuple

import numpy as np
from scipy import fft

FEWEST_SAMPLES = 8


class Memory(NamedTuple):
    variance: float
    # The autocovariance summed over all lags. The mean of n samples has this variance, divided by n.
    long_run_variance: float
    # Degrees of freedom of that estimate.
    freedom: float

    @property
    def tau(self) -> float:
        """1/2 + Σρ(t), in samples."""
        return self.long_run_variance / (2 * self.variance) if self.variance > 0 else 0.5


def memory(replicas: list[np.ndarray]) -> Memory:
    """Pool the autocovariances of independent series, each about its own mean."""
    longest, samples = max(map(len, replicas)), sum(map(len, replicas))
    lags = max(2, longest // 2)
    padded = fft.next_fast_len(longest + lags, real=True)
    power = np.zeros(padded // 2 + 1)
    for series in replicas:
        spectrum = fft.rfft(series - series.mean(), padded)
        power += spectrum.real**2 + spectrum.imag**2
    covariance = fft.irfft(power, padded)[:lags] / samples
    sums = 2 * np.cumsum(covariance) - covariance[0]
    window = _window(sums, samples)
    width = 2 * window + 1
    # Subtracting a replica's own mean lowers every covariance by the variance of that mean.
    restored = sums[window] * (1 + width * len(replicas) / samples)
    # Anticorrelation is believed only so far: a chance dip must not promise a vanishing error.
    return Memory(covariance[0], max(restored, covariance[0] / 4), max(1.0, samples / width))


def scatter(replicas: list[np.ndarray]) -> float:
    """The long-run variance that would explain the differences between the replicas' means."""
    lengths = np.array([len(series) for series in replicas])
    means = np.array([series.mean() for series in replicas])
    return lengths @ (means - np.average(means, weights=lengths)) ** 2 / max(1, len(replicas) - 1)


def mean_with_error(replicas: list[np.ndarray]) -> tuple[float, float]:
    """Of the finite samples. NaN for what there are too few samples to tell."""
    replicas = [finite for series in replicas if len(finite := series[np.isfinite(series)])]
    if not replicas:
        return np.nan, np.nan
    values = np.concatenate(replicas)
    if max(map(len, replicas)) < FEWEST_SAMPLES:
        return values.mean(), np.nan
    return values.mean(), np.sqrt(max(memory(replicas).long_run_variance, scatter(replicas)) / len(values))


def _window(sums: np.ndarray, samples: int) -> int:
    """A little beyond the first lag where doubling the window adds less than half of what chance could.

    Stopping at a multiple of tau, or at the first negative covariance, misses a weak slow mode under fast
    noise, and such a mode can dominate the error.
    """
    lags = np.arange(1, (len(sums) + 1) // 2)
    spent = np.flatnonzero(sums[2 * lags] <= sums[lags] * (1 + np.sqrt(lags / samples)))
    return int(1.5 * lags[spent[0]]) if len(spent) else int(np.argmax(sums))
