"""How long runs take on a pool's cores, and the ranks that "auto" gives them."""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

# Of each rank's time, in a run that is large enough for them. The rest goes to exchange and waiting.
_EFFICIENCY = 0.9
_LAUNCH_SECONDS = 1.0
# Flocks clump, so a run may take this much longer than the others foretell.
_SURPRISE = 0.2
# For each core, so many of the longest runs are placed one by one. The others only fill gaps.
PLACED_PER_CORE = 8


class Load(NamedTuple):
    """What is left of one run. Times are seconds on one core."""

    seconds: float
    # With the runs that wait for it.
    ahead: float
    ranks: int

    @property
    def duration(self) -> float:
        return self._on_its_ranks(self.seconds)

    @property
    def duration_ahead(self) -> float:
        return self._on_its_ranks(self.ahead)

    def _on_its_ranks(self, seconds: float) -> float:
        return seconds if self.ranks == 1 else _LAUNCH_SECONDS + seconds / (_EFFICIENCY * self.ranks)


class Forecast(NamedTuple):
    cores: int
    # All that is left of the campaign, on one core.
    seconds: float
    under_way: Sequence[Load] = ()

    def core_seconds(self, loads: Sequence[Load]) -> float:
        return self.seconds + sum(load.ranks * load.duration - load.seconds for load in loads)

    def wall_seconds(self, loads: Sequence[Load]) -> float:
        """As the pools start them: the widest first, and then the longest."""
        free = [0.0] * self.cores
        for load in [*self.under_way, *sorted(loads, key=lambda load: (-load.ranks, -load.ahead))]:
            taken = [heapq.heappop(free) for _ in range(min(load.ranks, self.cores))]
            for _ in taken:
                heapq.heappush(free, taken[-1] + load.duration)
        return max(*free, self.core_seconds(loads) / self.cores, *(load.duration_ahead for load in loads))

    def widened(self, loads: list[Load], useful: Callable[[int, int], int]) -> list[Load]:
        """With the further ranks that end the campaign soonest.

        `useful(place, most)` gives the most ranks that the load at that place in the list can use.
        """

        def within(limit: float) -> list[Load]:
            # Powers of two pack well, and keep the kinds of SLURM job few.
            return [
                load._replace(
                    ranks=max(load.ranks, useful(place, 2 ** math.ceil(math.log2(load.ahead / limit))))
                )
                if load.ahead > limit
                else load
                for place, load in enumerate(loads)
            ]

        def cautious_seconds(choice: list[Load]) -> float:
            return self.wall_seconds(choice) + _SURPRISE * max(load.duration_ahead for load in choice)

        fair_share = max(self.seconds / self.cores, _LAUNCH_SECONDS)
        fastest = min((within(fair_share / parts) for parts in (1, 2, 4)), key=self.wall_seconds)
        return min(loads, fastest, key=cautious_seconds)
