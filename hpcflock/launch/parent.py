"""The process that starts ranks, hands them a task, hears from them and ends them."""

import io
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

from hpcflock.errors import HpcflockError, InputError, RanksLost
from hpcflock.launch.relay import PORTION_BYTES, Receiver, send
from hpcflock.launch.start_ranks import LAUNCHER, Launcher, python_environment

_TICK = 0.1
# For ranks to end by themselves, and then for the launcher to end them.
_PATIENCE = 5.0
_LINES_KEPT = 12


def call_on_ranks(
    task: bytes, launcher: Launcher, ranks: int, should_stop: Callable[[], bool], hear: Callable[..., None]
) -> Any:
    """Call a pickled function on new ranks, and give rank 0's result. It works from any thread.

    The function takes the communicator and a `child.Parent`, whose `report` calls `hear` here. Errors and
    warnings of the ranks are raised here. The ranks end with this process, however it ends.
    """
    unsent = io.BytesIO(task)
    with closing(_Children(launcher, ranks)) as children:
        is_stopping = False
        while True:
            if not is_stopping and (is_stopping := should_stop()):
                children.tell("stop")
            match children.next_message():
                case ("more",):
                    children.tell("portion", unsent.read(PORTION_BYTES))
                case ("report", *arguments):
                    hear(*arguments)
                case ("warning", warning):
                    warnings.warn(warning, stacklevel=2)
                case ("result", result):
                    children.wait()
                    sys.stderr.writelines(children.said)
                    return result
                case ("error", error, trace):
                    if isinstance(error, HpcflockError) and not isinstance(error, RanksLost):
                        # All ranks have it, and rank 0 is tidying up.
                        children.wait()
                    else:
                        error.add_note(trace)
                    raise error
                case ("end",):
                    raise children.loss()


class _Children:
    """The launcher's process, and through it the ranks."""

    def __init__(self, launcher: Launcher, ranks: int) -> None:
        # The last lines that the launcher and the ranks printed.
        self.said: deque[str] = deque(maxlen=_LINES_KEPT)
        self._messages: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._name = Path(launcher.words[0]).name
        try:
            self._process = subprocess.Popen(
                launcher.command(ranks, sys.executable, "-P", "-m", "hpcflock.launch.child", str(ranks)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=launcher.environment() | python_environment(),
                # Launchers answer Ctrl-C by killing their ranks, so it must reach only the parent.
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"{launcher.words[0]}: {error.strerror}; check {LAUNCHER}") from None
        self._readers = [threading.Thread(target=read, daemon=True) for read in (self._read, self._overhear)]
        for reader in self._readers:
            reader.start()

    def tell(self, *message: object) -> None:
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

    def loss(self) -> RanksLost:
        return RanksLost(
            f"a rank was killed or lost, for example for lack of memory, and {self._name} ended "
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
