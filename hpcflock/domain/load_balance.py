"""Dynamic load balancing: when to look at the ranks' work, and when moving their borders pays."""

import numpy as np

from hpcflock.domain.communicator import Communicator

# The work of a particle, in tests of one candidate neighbour. It is from profiles of the metric step.
COST_OF_ROW = 40
# Steps between two looks. They shorten while the load drifts by more than the aim in between.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 10, 50
_TOLERATED_IMBALANCE, _AIMED_DRIFT = 0.04, 0.1
# In the units of work. Python's share makes both costly for a rank with few particles.
_COST_OF_LOOK, _COST_OF_BALANCING = 10_000 * COST_OF_ROW, 300_000 * COST_OF_ROW
# Every rank learns every border, so a balancing also costs this much for each rank.
_COST_PER_RANK = 150 * COST_OF_ROW
_WORK_PER_LOOK = 50 * _COST_OF_LOOK
# An excess loses this share at each look, so that a load that only flickers never adds up.
_FADING = 0.25


class LoadBalance:
    """It counts work and reads no clock, so a run always takes the same course."""

    def __init__(self, comm: Communicator) -> None:
        # The first step shows where the crowds are.
        self.steps_left = self._interval = 1
        self._comm, self._excess = comm, 0.0
        self._cost = _COST_OF_BALANCING + _COST_PER_RANK * comm.size
        # A dearer balancing waits longer, but not for a larger imbalance.
        self._kept = 1 - _FADING * _COST_OF_BALANCING / self._cost

    def pays(self, work: int) -> bool:
        """Collective. Call it when no steps are left, with this rank's work in one step."""
        mean = max(self._comm.sum(np.array([work]))[0] / self._comm.size, 1)
        self._excess = self._kept * self._excess + self._interval * (work - mean)
        most, lost = self._comm.max(np.array([work, self._excess]))
        imbalance = most / mean - 1
        pays = imbalance > _TOLERATED_IMBALANCE and lost > self._cost + mean
        interval = self._interval * _AIMED_DRIFT / max(imbalance, _TOLERATED_IMBALANCE)
        thrifty = min(_WORK_PER_LOOK / max(most, 1), 20 * _LONGEST_INTERVAL)
        interval = max(min(interval, _LONGEST_INTERVAL), _SHORTEST_INTERVAL, thrifty)
        self.steps_left = self._interval = int(interval)
        if pays:
            self._excess = 0
        return pays
