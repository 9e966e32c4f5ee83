"""Handing a backlog to a pool of dask workers, one task for each thread."""

import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from distributed import KilledWorker

from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.protocols.grid import Run
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.campaigns.running.worker import Report, Setting, run_batch
from hpcflock.errors import HpcflockError
from hpcflock.runs.failures import record_failure

_TICK = 0.25
_BUSY_DELAY = 2.0
_CHECKPOINT_PATIENCE = 30.0
# dask gives up on a task after several deaths of its worker. This counts how often it did so.
_MOST_LOSSES = 2


class Driver:
    def __init__(self, backlog: Backlog, pool: Pool, setting: Setting) -> None:
        self._backlog, self._pool, self._setting = backlog, pool, setting
        self._in_flight: dict[Any, list[Run]] = {}
        self._returned: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._losses = Counter[tuple[Run, int]]()
        self._suspects: list[Run] = []

    @property
    def under_way(self) -> list[list[Run]]:
        return list(self._in_flight.values())

    def drive(self, should_stop: Callable[[], bool], on_tick: Callable[[], None]) -> None:
        last_tick = 0.0
        while (self._backlog or self._in_flight or self._suspects) and not should_stop():
            if time.monotonic() - last_tick >= _TICK:
                runs = len(self._backlog) + len(self._in_flight) + len(self._suspects)
                self._pool.maintain(Counter({1: runs}))
                on_tick()
                last_tick = time.monotonic()
            threads = self._pool.places[1]
            while self._pool.has_room(1, Counter({1: len(self._in_flight)})):
                batch = [self._suspects.pop()] if self._suspects else self._backlog.take_batch(threads)
                if not batch:
                    break
                self._submit(batch)
            if self._receive():
                last_tick = 0.0

    def wind_down(self) -> None:
        """Once the permit is gone, wait for the runs under way to write their checkpoints."""
        deadline = time.monotonic() + _CHECKPOINT_PATIENCE
        while self._in_flight and time.monotonic() < deadline and self._pool.client.nthreads():
            self._receive()
        for future in self._in_flight:
            future.cancel()

    def _submit(self, batch: list[Run]) -> None:
        runs = [(self._backlog.protocol.point(run.cell), run.replica) for run in batch]
        # Bound beforehand, so that dask does not search the arguments for tasks of its own.
        task = partial(run_batch, self._setting, runs)
        future = self._pool.submit(task, 1)
        self._in_flight[future] = batch
        future.add_done_callback(self._returned.put)

    def _receive(self) -> bool:
        """True if a worker has left the pool."""
        try:
            future = self._returned.get(timeout=_TICK)
        except queue.Empty:
            return False
        batch = self._in_flight.pop(future)
        try:
            report: Report = future.result()
        except (KilledWorker, CancelledError):
            self._note_loss(batch)
            return True
        except Exception as error:
            raise HpcflockError(f"a worker could not take up its runs: {error}") from None
        for run, (state, steps, seconds, message) in zip(batch, report.results, strict=True):
            self._backlog.note_timing(run, steps, seconds)
            if state == "done":
                self._backlog.finish(run)
            elif state == "failed":
                self._backlog.failures[run] = message
            else:
                self._backlog.look_at(run)
                self._backlog.put_back(run, _BUSY_DELAY if state == "busy" else 0)
        self._pool.heard_from(report.worker, any(result.seconds for result in report.results), report.expired)
        return report.expired

    def _note_loss(self, batch: list[Run]) -> None:
        """A lost worker is not a failed run, unless the run loses workers alone and gets no further."""
        for run in batch:
            where = (run, self._backlog.look_at(run))
            self._losses[where] += len(batch) == 1
            if self._losses[where] < _MOST_LOSSES:
                self._suspects.append(run)
                continue
            error = HpcflockError(
                "every worker that took this run died before its next checkpoint: "
                "give the workers more memory, or lower record.checkpoint_minutes"
            )
            self._backlog.failures[run] = record_failure(self._backlog.directory(run), error)
