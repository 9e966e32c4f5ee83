"""Keeping the index and the user up to date while a campaign runs."""

import time

from hpcflock.campaigns.planning.point import describe
from hpcflock.campaigns.protocols.base import Run
from hpcflock.campaigns.protocols.indexing import make_index
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.campaigns.stored.index import write_index
from hpcflock.campaigns.stored.measured import survey_measured
from hpcflock.errors import HpcflockError
from hpcflock.job.messages import located
from hpcflock.progress import Progress, clock
from hpcflock.storage.claim import Claim

_SURVEY_SECONDS = 2.0
_SHOWN = 5


class Monitor:
    def __init__(self, backlog: Backlog, claim: Claim, progress: Progress) -> None:
        self._backlog, self._claim, self.progress = backlog, claim, progress
        self._directory = backlog.protocol.directory
        self._index = make_index(backlog.protocol)
        self._ranks = self._index.ranks
        self._started = self._next_survey = time.monotonic()
        self._done_before = backlog.finished
        self._origin: tuple[float, float] | None = None
        self.store_index()
        progress.say(f"{self._index.expected_runs:,} runs, of which {backlog.finished:,} are done")

    def store_index(self) -> None:
        protocol = self._backlog.protocol
        if protocol.index_is_stale:
            self._index, protocol.index_is_stale = make_index(protocol), False
        self._index.is_complete = self._backlog.finished == self._index.expected_runs
        self._index.ranks = self._ranks = max(self._ranks, self._backlog.most_ranks)
        if self._index.is_complete and not self._index.measured:
            self._index.measured = survey_measured(self._directory, self._index)
        self._claim.check()
        write_index(self._directory, self._index)

    def tick(self, under_way: list[list[Run]], remark: str) -> None:
        backlog, now = self._backlog, time.monotonic()
        if now >= self._next_survey or backlog.most_ranks > self._ranks:
            self._claim.check()
            for batch in under_way:
                backlog.look_at(batch[0])
            if backlog.protocol.index_is_stale or backlog.most_ranks > self._ranks:
                self.store_index()
            # A large index is slow to write, and the workers wait meanwhile.
            self._next_survey = now + max(_SURVEY_SECONDS, 20 * (time.monotonic() - now))
        runs, work = self._index.expected_runs, self._index.expected_work
        fraction = min(backlog.work_done / work if work else backlog.finished / runs, 1.0)
        parts = [f"{backlog.finished:,} of {runs:,} runs done", f"{len(under_way)} running"]
        if backlog.failures:
            parts.append(f"{len(backlog.failures):,} failed")
        # The rate counts from the first work, not from the wait in the queue.
        self._origin = self._origin or ((now, fraction) if under_way else None)
        if self._origin and fraction > self._origin[1]:
            left = (1 - fraction) * (now - self._origin[0]) / (fraction - self._origin[1])
            self._claim.progress = {"seconds_left": left}
            # Points may yet be lengthened.
            parts.append(f"{'at least ' * bool(self._index.verdicts)}{clock(left)} left")
        self.progress.update(fraction, ", ".join([*parts, *filter(None, [remark])]))

    def conclude(self) -> bool:
        backlog, runs = self._backlog, self._index.expected_runs
        made, seconds = backlog.finished - self._done_before, time.monotonic() - self._started
        self.progress.say(
            f"{backlog.finished:,} of {runs:,} runs are done, {made:,} of them in the last {clock(seconds)}"
        )
        for line in backlog.protocol.conclusions(self._index):
            self.progress.say(line)
        if unconverged := self._index.unconverged:
            self.progress.say(f"{len(unconverged):,} points have not converged; `hpcflock status` lists them")
            for each in unconverged[:_SHOWN]:
                self.progress.say(f"  {located(describe(each['point']), each['reason'])}")
        if backlog.failures:
            lines = [
                f"  {describe(backlog.point(run).settings | {'replica': run.replica})}: {message}"
                for run, message in sorted(backlog.failures.items())[:_SHOWN]
            ]
            raise HpcflockError(
                "\n".join(
                    [
                        f"{len(backlog.failures):,} of {runs:,} runs failed. `hpcflock status` lists them, "
                        f"and the same command tries them again.",
                        *lines,
                    ]
                )
            )
        is_finished = backlog.finished == runs
        self.progress.say(
            f"{'results are in' if is_finished else 'run the same command again to resume'} {self._directory}"
        )
        return is_finished
