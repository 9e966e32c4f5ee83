"""Handing a backlog to a pool of dask workers."""

import queue
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial

from distributed import Future, KilledWorker

from hpcflock.campaigns.planning.point import describe
from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.protocols.base import Run
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.campaigns.running.worker import BatchResult, Context, run_batch
from hpcflock.errors import HpcflockError
from hpcflock.runs.failures import record_failure

_TICK = 0.25
_BUSY_DELAY = 2.0
_CHECKPOINT_PATIENCE = 30.0
# A run fails after so many deaths with no checkpoint between them.
_MOST_DEATHS = 8
# dask itself tries a task so often before it reports the loss.
_DASK_ATTEMPTS = 4


class Driver:
    def __init__(self, backlog: Backlog, pool: Pool, context: Context) -> None:
        self._backlog, self._pool, self._context = backlog, pool, context
        self._in_flight: dict[Future, list[Run]] = {}
        self._returned: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._warned_of: set[str] = set()
        self._deaths = Counter[tuple[Run, int]]()

    @property
    def under_way(self) -> list[list[Run]]:
        return list(self._in_flight.values())

    def drive(self, should_stop: Callable[[], bool], on_tick: Callable[[], None]) -> None:
        backlog, pool = self._backlog, self._pool
        last_tick, provided_for = 0.0, Counter[int]()
        while (backlog or self._in_flight) and not should_stop():
            tasks = Counter(backlog.taken[batch[0]] for batch in self._in_flight.values())
            demand = backlog.waiting() + tasks
            # Serial runs come and go too fast to tell the pool of each.
            has_changed = any(
                ranks not in provided_for or (ranks > 1 and demand[ranks] != provided_for[ranks])
                for ranks in demand | provided_for
            )
            is_due = has_changed or time.monotonic() - last_tick >= _TICK
            if is_due:
                pool.maintain(provided_for := demand)
            for ranks in sorted(demand, reverse=True):
                while pool.has_room(ranks, tasks):
                    if not (batch := backlog.take_batch(ranks, max(1, pool.places[ranks]))):
                        break
                    self._submit(batch, ranks)
                    tasks[ranks] += 1
            if is_due:
                on_tick()
                last_tick = time.monotonic()
            if self._receive():
                last_tick = 0.0

    def wind_down(self) -> None:
        """Once the claim is gone, wait for the runs under way to write their checkpoints."""
        deadline = time.monotonic() + _CHECKPOINT_PATIENCE
        while self._in_flight and time.monotonic() < deadline and self._pool.client.nthreads():
            self._receive()
        for future in self._in_flight:
            future.cancel()

    def _submit(self, batch: list[Run], ranks: int) -> None:
        runs = [(self._backlog.point(run), run.replica) for run in batch]
        # Bound beforehand, so that dask does not search the arguments for tasks of its own.
        task = partial(run_batch, self._context, runs, ranks)
        future = self._pool.submit(task, ranks)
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
            report: BatchResult = future.result()
        except (KilledWorker, CancelledError):
            for run in batch:
                self._note_loss(run, _DASK_ATTEMPTS if len(batch) == 1 else 0)
            return True
        except Exception as error:
            raise HpcflockError(f"a worker could not take up its runs: {error}") from None
        for run, (state, steps, seconds, message, warned) in zip(batch, report.results, strict=True):
            self._backlog.note_timing(run, steps, seconds)
            for text in warned:
                self._warn_once(run, text)
            if state == "done":
                self._backlog.finish(run)
            elif state == "failed":
                self._backlog.fail(run, message)
            elif state == "lost":
                self._note_loss(run, 1, f". {message}")
            else:
                self._backlog.look_at(run)
                self._backlog.put_back(run, _BUSY_DELAY if state == "busy" else 0)
        self._pool.heard_from(report.worker, report.has_worked, report.expired)
        return report.expired

    def _warn_once(self, run: Run, text: str) -> None:
        """For each cause, which follows the last colon, however many runs have it."""
        if (cause := text.rpartition(": ")[2]) not in self._warned_of:
            self._warned_of.add(cause)
            where = describe(self._backlog.point(run).settings | {"replica": run.replica})
            warnings.warn(f"at {where}: {text}", stacklevel=1)

    def _note_loss(self, run: Run, deaths: int, details: str = "") -> None:
        """A lost worker or rank is not a failed run, unless the run alone loses them and gets no further."""
        where = (run, self._backlog.look_at(run))
        self._deaths[where] += deaths
        if self._deaths[where] < _MOST_DEATHS:
            self._backlog.put_back(run, is_suspect=True)
            return
        error = HpcflockError(
            "every worker that took this run died before its next checkpoint: "
            f"give the workers more memory, or lower record.checkpoint_minutes{details}"
        )
        self._backlog.fail(run, record_failure(self._backlog.directory(run), error))
