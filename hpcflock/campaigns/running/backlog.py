"""The runs that are left: which are ready, on how many ranks, in what order, and in what batches."""

import heapq
import itertools
import math
import time
from collections import Counter, defaultdict
from operator import itemgetter
from pathlib import Path

from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.protocols.base import Protocol, Run
from hpcflock.campaigns.running.forecast import PLACED_PER_CORE, Forecast, Load
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.campaigns.stored.status import run_state

_BATCH_SECONDS = 1.0
# Until runs have been timed.
SECONDS_PER_RUN, _SECONDS_PER_WORK = 0.01, 5e-8


class Backlog:
    """Work is counted in particle steps."""

    def __init__(self, protocol: Protocol, pool: Pool) -> None:
        self.protocol, self._pool = protocol, pool
        self._memory_per_core = pool.memory_per_core
        self.failures = dict[Run, str]()
        # The runs under way, with their ranks.
        self.taken: dict[Run, int] = {}
        # The most that a run has been given.
        self.most_ranks = 1
        self.work_done = 0
        self._done: set[Run] = set()
        self._steps = Counter[Run]()
        # Heaps, by ranks. Runs wait under None until "auto" has decided.
        self._ready = defaultdict[int | None, list[tuple[int, Run]]](list)
        self._postponed: list[tuple[float, Run]] = []
        # Runs that were in a batch whose worker died.
        self._suspects: set[Run] = set()
        self._timed_seconds, self._timed_work = 0.0, 0
        self._has_runs = (protocol.directory / "runs").exists()
        self._admit(protocol.first_runs())

    def __len__(self) -> int:
        return sum(map(len, self._ready.values())) + len(self._postponed)

    @property
    def finished(self) -> int:
        return len(self._done)

    @property
    def ready(self) -> list[Run]:
        """The longest first."""
        return [run for _, run in sorted(itertools.chain(*self._ready.values()), key=itemgetter(0))]

    def point(self, run: Run) -> Point:
        return self.protocol.points[run.point]

    def directory(self, run: Run) -> Path:
        return run_directory(self.protocol.directory, self.point(run).key, run.replica)

    def waiting(self) -> Counter[int]:
        """How many runs are ready, by their ranks."""
        while self._postponed and self._postponed[0][0] <= time.monotonic():
            self.put_back(self._postponed.pop(0)[1])
        if undecided := self._ready.pop(None, None):
            ranks = self.choose_ranks([run for _, run in sorted(undecided)], self._seconds_per_work)
            for entry in undecided:
                heapq.heappush(self._ready[ranks[entry[1]]], entry)
        return Counter({ranks: len(heap) for ranks, heap in self._ready.items() if ranks and heap})

    def take_batch(self, ranks: int, threads: int) -> list[Run]:
        """The longest run, or enough short serial ones to be worth a task. Near the end batches shrink."""
        ready = self._ready[ranks]
        room, most = _BATCH_SECONDS, len(ready) // (2 * threads) if ranks == 1 else 1
        batch: list[Run] = []
        while ready and len(batch) < max(1, most):
            run = ready[0][1]
            seconds = SECONDS_PER_RUN + self._work_left(run) * self._seconds_per_work
            room -= math.inf if run in self._suspects else seconds
            if batch and room < 0:
                break
            batch.append(heapq.heappop(ready)[1])
        self.taken |= dict.fromkeys(batch, ranks)
        self.most_ranks = max(self.most_ranks, ranks)
        return batch

    def put_back(self, run: Run, delay: float = 0, is_suspect: bool = False) -> None:
        """A suspect is from now on a batch of its own."""
        self.taken.pop(run, None)
        if is_suspect:
            self._suspects.add(run)
        if delay:
            self._postponed.append((time.monotonic() + delay, run))
        else:
            heapq.heappush(self._ready[self.point(run).ranks], (-self._work_ahead(run), run))

    def finish(self, run: Run) -> None:
        del self.taken[run]
        self._admit(self._count_finished(run))

    def fail(self, run: Run, message: str) -> None:
        del self.taken[run]
        self.failures[run] = message

    def look_at(self, run: Run) -> int:
        """Read how many steps it has made."""
        self._reach(run, run_state(self.directory(run), self.point(run).steps).step)
        return self._steps[run]

    def note_timing(self, run: Run, steps: int, seconds: float) -> None:
        if self.taken[run] == 1:
            self._timed_work += steps * self.point(run).particles
            self._timed_seconds += max(seconds - SECONDS_PER_RUN, 0)

    def least_ranks(self, point: Point) -> int:
        """That "auto" must give it, for its memory."""
        needed = math.ceil(point.memory_bytes / self._memory_per_core)
        return min(needed, self._pool.most_ranks) if needed > 1 else 1

    def choose_ranks(self, runs: list[Run], seconds_per_work: float) -> dict[Run, int]:
        """What "auto" gives these runs, which are all ready. The longest must come first."""
        from hpcflock.runs.on_ranks import useful_ranks

        def useful(place: int, most: int) -> int:
            job = self.protocol.plan.job(self.point(longest[place]).settings)
            return useful_ranks(job, min(most, self._pool.most_ranks))

        ranks = {run: self.least_ranks(self.point(run)) for run in runs}
        forecast = self.forecast(seconds_per_work)
        longest = runs[: PLACED_PER_CORE * forecast.cores]
        loads = forecast.widened([self._load(run, ranks[run], seconds_per_work) for run in longest], useful)
        return ranks | {run: load.ranks for run, load in zip(longest, loads, strict=True)}

    def forecast(self, seconds_per_work: float) -> Forecast:
        points, replicas = self.protocol.expected_points(), len(self.protocol.replicas)
        runs = len(points) * replicas - self.finished
        work = sum(point.work for point in points) * replicas - self.work_done
        under_way = [self._load(run, ranks, seconds_per_work) for run, ranks in self.taken.items()]
        return Forecast(self._pool.cores, runs * SECONDS_PER_RUN + work * seconds_per_work, under_way)

    def heaviest_loads(self, ranks: dict[Run, int], seconds_per_work: float) -> list[Load]:
        """Those that shape a forecast: all on several ranks, and the first serial ones."""
        serial = [run for run, each in ranks.items() if each == 1]
        runs = [run for run, each in ranks.items() if each > 1] + serial[: PLACED_PER_CORE * self._pool.cores]
        return [self._load(run, ranks[run], seconds_per_work) for run in runs]

    def _load(self, run: Run, ranks: int, seconds_per_work: float) -> Load:
        return Load(self._work_left(run) * seconds_per_work, self._work_ahead(run) * seconds_per_work, ranks)

    @property
    def _seconds_per_work(self) -> float:
        return (self._timed_seconds + _SECONDS_PER_WORK * 1e6) / (self._timed_work + 1e6)

    def _work_left(self, run: Run) -> int:
        point = self.point(run)
        return point.work - self._steps[run] * point.particles

    def _work_ahead(self, run: Run) -> int:
        return self.protocol.work_ahead(run.point) - (
            self._steps[run] * self.point(run).particles if run in self._steps else 0
        )

    def _reach(self, run: Run, step: int) -> None:
        taken = max(step - self.point(run).first_step, 0)
        self.work_done += (taken - self._steps[run]) * self.point(run).particles
        self._steps[run] = taken

    def _count_finished(self, run: Run) -> list[Run]:
        self._done.add(run)
        self._reach(run, self.point(run).steps)
        return self.protocol.runs_after(run)

    def _admit(self, runs: list[Run]) -> None:
        while runs:
            run = runs.pop()
            self._done.discard(run)
            if self._has_runs:
                state, step, *_ = run_state(self.directory(run), self.point(run).steps)
                if state == "done":
                    runs += self._count_finished(run)
                    continue
                self._reach(run, step)
            self.put_back(run)
