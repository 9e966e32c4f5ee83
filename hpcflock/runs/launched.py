"""A run on ranks that this process launches, watches and ends."""

import io
import os
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import psutil

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.errors import HpcflockError, InputError, RanksLost
from hpcflock.job import Job
from hpcflock.launch.launching import LAUNCHER, Launcher, default_launcher
from hpcflock.models.user import pickled_with
from hpcflock.runs.relay import PORTION_BYTES, Receiver, send
from hpcflock.runs.runner import Listener, Outcome, Runner

# With fewer, a rank spends much of each step on the exchange.
_PARTICLES_PER_RANK = 4000
_TICK = 0.1
# For ranks to end by themselves, and then for the launcher to end them.
_PATIENCE = 5.0
_LINES_KEPT = 12


def check_ranks(job: Job, ranks: int) -> None:
    """Raise InputError if the job cannot be divided among so many."""
    job.search.check_ranks(ranks, job.system.box)


def useful_ranks(job: Job, most: int) -> int:
    """The largest number up to `most` that the job keeps busy."""
    for ranks in range(min(most, job.system.particles // _PARTICLES_PER_RANK), 1, -1):
        with suppress(InputError):
            check_ranks(job, ranks)
            return ranks
    return 1


def run_on_ranks(
    ranks: int,
    job: Job,
    directory: Path,
    should_stop: Callable[[], bool],
    listener: Listener | None = None,
    *,
    stream: bytes | None = None,
    packed: bool = False,
    notify: Notify = None,
    launcher: Launcher | None = None,
) -> Outcome:
    """What `Runner.run` does, from any thread. One rank is this process itself.

    Errors and warnings of the ranks are raised here. The ranks end with this process, however it ends.
    """
    options: dict[str, Any] = {"stream": stream, "packed": packed}
    if ranks == 1:
        return Runner(job, directory, Communicator(), notify=notify, **options).run(should_stop, listener)
    order = io.BytesIO(pickled_with(type(job.model), (job, directory, ranks, options)))
    with closing(_Launch(launcher or default_launcher(), ranks)) as launch:
        is_stopping = False
        while True:
            if not is_stopping and (is_stopping := should_stop()):
                launch.tell("stop")
            match launch.next_message():
                case ("more",):
                    launch.tell("portion", order.read(PORTION_BYTES))
                case ("event", name, *arguments) if listener:
                    getattr(listener, name)(*arguments)
                case ("notice", line) if notify:
                    notify(line)
                case ("warning", warning):
                    warnings.warn(warning, stacklevel=2)
                case ("outcome", outcome):
                    launch.wait()
                    sys.stderr.writelines(launch.said)
                    return outcome
                case ("error", error, trace):
                    if isinstance(error, HpcflockError) and not isinstance(error, RanksLost):
                        # All ranks have it, and rank 0 is tidying up.
                        launch.wait()
                    else:
                        error.add_note(trace)
                    raise error
                case ("end",):
                    raise launch.loss(directory)


class _Launch:
    def __init__(self, launcher: Launcher, ranks: int) -> None:
        # The last lines that the launcher and the ranks printed.
        self.said: deque[str] = deque(maxlen=_LINES_KEPT)
        self._messages: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._name = Path(launcher.words[0]).name
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        same_imports = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        try:
            self._process = subprocess.Popen(
                launcher.command(ranks, sys.executable, "-P", "-m", "hpcflock.runs.rank"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=launcher.environment() | one_thread | same_imports,
                # Launchers answer Ctrl-C by killing their ranks, so it must reach only the caller.
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"{launcher.words[0]}: {error.strerror}; check {LAUNCHER}") from None
        self._readers = [threading.Thread(target=read, daemon=True) for read in (self._read, self._overhear)]
        for reader in self._readers:
            reader.start()

    def tell(self, *message: Any) -> None:
        assert self._process.stdin
        # If the launcher is gone, `next_message` says so.
        with suppress(BrokenPipeError):
            send(self._process.stdin.fileno(), 0, *message)

    def next_message(self) -> tuple[Any, ...] | None:
        with suppress(queue.Empty):
            return self._messages.get(timeout=_TICK)
        if self._process.poll() is None:
            return None
        self.wait()
        return ("end",) if self._messages.empty() else None

    def wait(self) -> bool:
        """True if the launcher ended in time. All its output has been read then."""
        try:
            self._process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            return False
        deadline = time.monotonic() + 1
        for reader in self._readers:
            reader.join(max(0, deadline - time.monotonic()))
        return True

    def loss(self, directory: Path) -> RanksLost:
        return RanksLost(
            f"{directory}: a rank was killed or lost, for example for lack of memory, and {self._name} ended "
            f"with status {self._process.returncode}. The run resumes from its last checkpoint"
            + "".join(f"\n  {line.rstrip()}" for line in list(self.said))
        )

    def close(self) -> None:
        assert self._process.stdin
        started: list[psutil.Process] = []
        if self._process.poll() is None:
            with suppress(psutil.Error):
                started = psutil.Process(self._process.pid).children(recursive=True)
        # Rank 0 exits at the end of its input, and the launcher then ends the others.
        self._process.stdin.close()
        try:
            if not self.wait():
                self._process.terminate()
                self.wait()
        finally:
            self._process.kill()
            for process in started:
                with suppress(psutil.Error):
                    process.kill()
            self._process.wait()

    def _read(self) -> None:
        assert self._process.stdout
        receiver = Receiver()
        with self._process.stdout as lines:
            for message in filter(None, map(receiver.take, lines)):
                if message[0] == "text":
                    self._keep(message[1])
                else:
                    self._messages.put(message)

    def _overhear(self) -> None:
        assert self._process.stderr
        with self._process.stderr as lines:
            for line in lines:
                self._keep(line.decode(errors="replace"))

    def _keep(self, line: str) -> None:
        if line.strip("-= \n"):
            self.said.append(line)
