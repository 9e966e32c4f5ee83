"""What `hpcflock watch` costs a run: python benchmarks/watching.py [PARTICLES [SECONDS]]

Rates on a shared machine vary by more than the cost, so the time spent on previews is also given by itself.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.runs import previewing
from hpcflock.runs.runner import Listener, Runner
from hpcflock.storage.previews import PREVIEW


class Phases(Listener):
    """Alone, then until the watcher has started, and then watched."""

    def __init__(self, directory: Path, seconds: float) -> None:
        self._directory, self._seconds = directory, seconds
        self.watcher: subprocess.Popen[bytes] | None = None
        self.answering, self.is_over = 0.0, False
        self._settled = 0.0
        self._since: tuple[float, int, float, float] | None = None

    def advanced(self, step: int, steps_per_second: float) -> None:
        if self.watcher and not (self._directory / PREVIEW).exists():
            self._settled = time.monotonic() + 2
        if time.monotonic() < self._settled:
            return
        drawing = sum(psutil.Process(self.watcher.pid).cpu_times()[:2]) if self.watcher else 0.0
        now = time.monotonic(), step, self.answering, drawing
        self._since = self._since or now
        seconds, steps, answering, drawing = (new - old for new, old in zip(now, self._since, strict=True))
        if seconds < self._seconds * (2 if self.watcher else 1):
            return
        print(
            f"{'watched' if self.watcher else 'alone':8}{steps / seconds:9.1f} steps/s, "
            f"{answering / seconds:.3%} of that on previews, watcher {drawing / seconds:.1%} of a core"
        )
        self._since, self.is_over = None, bool(self.watcher)
        self.watcher = self.watcher or subprocess.Popen(
            [sys.executable, "-m", "hpcflock", "watch", self._directory],
            stdout=subprocess.DEVNULL,
            env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm-256color"},
        )


def main(particles: int = 100_000, seconds: int = 20) -> None:
    model = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
    job = load_job({"steps": 10**9, "model": model, "system": {"particles": particles, "density": 2}})
    with tempfile.TemporaryDirectory() as directory:
        phases, answer = Phases(Path(directory), seconds), previewing.Previews.answer

        def timed(*arguments: object) -> None:
            started = time.perf_counter()
            answer(*arguments)  # type: ignore[arg-type]
            phases.answering += time.perf_counter() - started

        previewing.Previews.answer = timed  # type: ignore[method-assign,assignment]
        Runner(job, Path(directory), Communicator()).run(lambda: phases.is_over, phases)
        with suppress(subprocess.TimeoutExpired):
            assert phases.watcher
            phases.watcher.wait(60)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
