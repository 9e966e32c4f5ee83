"""The runs that are left: which are ready, in what order, and in what batches."""

import heapq
import time
from collections import Counter
from pathlib import Path

from hpcflock.campaigns.protocols.grid import Grid, Run
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.campaigns.stored.status import run_state

_BATCH_SECONDS = 1.0
# Until runs have been timed.
SECONDS_PER_RUN, _SECONDS_PER_WORK = 0.01, 5e-8


class Backlog:
    """Work is counted in particle steps."""

    def __init__(self, protocol: Grid, directory: Path) -> None:
        self.protocol, self._directory = protocol, directory
        self.finished, self.failures = 0, dict[Run, str]()
        self._finished_work = 0
        # The steps that unfinished runs have made.
        self._steps = Counter[Run]()
        self._ready: list[tuple[int, Run]] = []
        self._postponed: list[tuple[float, Run]] = []
        self._timed_seconds, self._timed_work = 0.0, 0
        self._has_runs = (directory / "runs").exists()
        self._admit(protocol.first_runs())

    def __len__(self) -> int:
        return len(self._ready) + len(self._postponed)

    @property
    def work_done(self) -> int:
        partial = sum(step * self.protocol.point(run.cell).particles for run, step in self._steps.items())
        return self._finished_work + partial

    def directory(self, run: Run) -> Path:
        return run_directory(self._directory, self.protocol.point(run.cell).key, run.replica)

    def take_batch(self, threads: int) -> list[Run]:
        """The longest run, or enough short ones to be worth a task. Near the end batches shrink."""
        while self._postponed and self._postponed[0][0] <= time.monotonic():
            self.put_back(self._postponed.pop(0)[1])
        batch: list[Run] = []
        room, most = _BATCH_SECONDS, max(1, len(self._ready) // (2 * threads))
        while self._ready and len(batch) < most:
            room -= self._seconds(self._ready[0][1])
            if batch and room < 0:
                break
            batch.append(heapq.heappop(self._ready)[1])
        return batch

    def put_back(self, run: Run, delay: float = 0) -> None:
        if delay:
            self._postponed.append((time.monotonic() + delay, run))
        else:
            made = self._steps[run] * self.protocol.point(run.cell).particles
            heapq.heappush(self._ready, (made - self.protocol.work_ahead(run.cell), run))

    def look_at(self, run: Run) -> int:
        """Read how many steps it has made."""
        step = run_state(self.directory(run), self.protocol.point(run.cell).steps).step
        if step:
            self._steps[run] = step
        return step

    def note_timing(self, run: Run, steps: int, seconds: float) -> None:
        self._timed_work += steps * self.protocol.point(run.cell).particles
        self._timed_seconds += max(seconds - SECONDS_PER_RUN, 0)

    def finish(self, run: Run) -> None:
        self._admit(self._count_finished(run))

    def _count_finished(self, run: Run) -> list[Run]:
        self.finished += 1
        self._finished_work += self.protocol.point(run.cell).work
        self._steps.pop(run, None)
        return self.protocol.runs_after(run)

    def _admit(self, runs: list[Run]) -> None:
        while runs:
            run = runs.pop()
            if self._has_runs:
                state, step, _ = run_state(self.directory(run), self.protocol.point(run.cell).steps)
                if state == "done":
                    runs += self._count_finished(run)
                    continue
                if step:
                    self._steps[run] = step
            self.put_back(run)

    def _seconds(self, run: Run) -> float:
        per_work = (self._timed_seconds + _SECONDS_PER_WORK * 1e6) / (self._timed_work + 1e6)
        return SECONDS_PER_RUN + self.protocol.point(run.cell).work * per_work
