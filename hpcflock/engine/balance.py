"""When to look at the ranks' work, and when moving their borders pays."""

import numpy as np

from hpcflock.kernels.contacts import COST_OF_ROW

# Steps between two looks. They shorten while the load drifts by more than the aim in between.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 10, 50
_TOLERATED_IMBALANCE, _AIMED_DRIFT = 0.04, 0.1
# In the units of work. Python's share makes both costly for a rank with few particles.
_COST_OF_LOOK, _COST_OF_BALANCING = 10_000 * COST_OF_ROW, 100_000 * COST_OF_ROW
_WORK_PER_LOOK = 50 * _COST_OF_LOOK


class Balance:
    """The same on all ranks. It counts work and reads no clock, so a run always takes the same course."""

    def __init__(self) -> None:
        # The first step shows where the crowds are.
        self.steps_left = self._interval = 1
        self._lost = 0.0

    def pays(self, most_work: float, mean_work: float) -> bool:
        """Call it when no steps are left, with the work of one step."""
        imbalance = most_work / max(mean_work, 1) - 1
        self._lost += self._interval * (most_work - mean_work)
        pays = imbalance > _TOLERATED_IMBALANCE and self._lost > _COST_OF_BALANCING + mean_work
        interval = self._interval * _AIMED_DRIFT / max(imbalance, _TOLERATED_IMBALANCE)
        thrifty = min(_WORK_PER_LOOK / max(most_work, 1), 20 * _LONGEST_INTERVAL)
        self.steps_left = self._interval = int(
            max(np.clip(interval, _SHORTEST_INTERVAL, _LONGEST_INTERVAL), thrifty)
        )
        if pays:
            self._lost = 0
        return pays
