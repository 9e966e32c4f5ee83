"""Cancelling a process's jobs when it ends, even if it is killed."""

import subprocess
import sys
import time
import warnings
from contextlib import suppress
from typing import Self

from hpcflock.campaigns.slurm.jobs import JobId, cancel, new_tag, own_jobs, tagged
from hpcflock.campaigns.slurm.states import ENDED, QueueEntry
from hpcflock.errors import HpcflockError

# Lets the workers checkpoint, and an sbatch that is under way finish.
_PAUSE = 5


class Watchdog:
    """Cancels all jobs whose tag begins with its own, and those that it is told of, when the block ends."""

    def __init__(self, clusters: set[str], tag: str = "") -> None:
        self.tag, self.clusters = tag or new_tag(), set(clusters)
        self._jobs: set[JobId] = set()

    def __enter__(self) -> Self:
        # It acts at the end of its input, which comes when this process dies.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, self.tag, *self.clusters],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
        )
        return self

    def add(self, job: JobId) -> None:
        self._note(job)
        with suppress(OSError):
            print(job, file=self._process.stdin, flush=True)

    def unended(self, queue: dict[JobId, QueueEntry]) -> set[JobId]:
        # By number too, since some sites overwrite comments.
        known = {job for job in self._jobs & queue.keys() if queue[job].state not in ENDED}
        return known | set(tagged(self.tag, queue))

    def __exit__(self, *_: object) -> None:
        try:
            self._cancel_all()
        except HpcflockError as error:
            warnings.warn(f"{error}; cancel any jobs with the comment {self.tag} yourself", stacklevel=1)
        self._process.kill()
        self._process.communicate()

    def watch(self) -> None:
        for line in sys.stdin:
            self._note(JobId.parse(line))
        time.sleep(_PAUSE)
        self._cancel_all()

    def _note(self, job: JobId) -> None:
        self._jobs.add(job)
        self.clusters.add(job.cluster)

    def _cancel_all(self) -> None:
        cancel(self.unended(own_jobs(self.clusters)))


if __name__ == "__main__":
    Watchdog(set(sys.argv[2:]), sys.argv[1]).watch()
