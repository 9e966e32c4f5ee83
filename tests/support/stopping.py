"""The rule of [precision], applied to series whose true mean is zero."""

import numpy as np
from scipy.signal import lfilter

from hpcflock.campaigns.protocols.precision import next_length, shortcomings
from hpcflock.campaigns.protocols.results import summary_of


def errors_when_stopped(memory, replicas, samples_needed, trials, noise=0.0, stops=True):
    """For each trial, the distance of the final mean from the truth, in its own error bars.

    A series is autoregressive with this `memory`, plus white `noise`, and starts far from its mean.
    The goal is the true error of `samples_needed` in each replica. Unless it `stops`, it has that length.
    """
    random, most = np.random.default_rng(0), 16 * samples_needed
    goal = np.sqrt(((1 + memory) / (1 - memory) + noise**2) / (samples_needed * replicas))
    misses = []
    for _ in range(trials):
        kicks = np.sqrt(1 - memory**2) * random.standard_normal((replicas, most))
        kicks[:, 0] = 5
        series = lfilter([1], [1, -memory], kicks) + noise * random.standard_normal(kicks.shape)
        length = int(samples_needed / 8 * 2 ** random.random()) if stops else samples_needed
        while shortcomings(summary := summary_of(series[:, :length], 1), goal) and stops and length < most:
            length = next_length(length, 1, most)
        misses.append(abs(summary["mean"]) / summary["mean_error"])
    return np.array(misses)
