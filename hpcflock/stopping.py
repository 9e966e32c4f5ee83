"""Signals and deadlines, as a flag that a run looks at between steps."""

import math
import signal
import threading
import time
from numbers import Real
from types import FrameType
from typing import Any, Self

from hpcflock.errors import InputError

EXIT_STOPPED = 75
# Launchers pass on a signal that the terminal has delivered already.
_ECHO_SECONDS = 1.0


class StopRequest:
    """While it is entered, signals ask for a checkpoint. A second Ctrl-C interrupts at once."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not (isinstance(seconds, Real) and abs(seconds) <= math.inf):
            raise InputError(f"max_time = {seconds!r:.40}: give a number of seconds")
        self.signal: signal.Signals | None = None
        self._deadline = math.inf if seconds is None else time.monotonic() + max(min(seconds, 1e15), 0)
        self._signalled_at = math.inf
        self._replaced: dict[signal.Signals, Any] = {}

    def __call__(self) -> bool:
        return self.signal is not None or time.monotonic() >= self._deadline

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
            self._replaced = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def pass_on(self) -> None:
        """In a script or notebook, let the signal have its usual effect now that the work is saved."""
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        if self.signal:
            raise SystemExit(EXIT_STOPPED)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if number == signal.SIGINT and time.monotonic() > self._signalled_at + _ECHO_SECONDS:
            raise KeyboardInterrupt
        self.signal = signal.Signals(number)
        self._signalled_at = min(self._signalled_at, time.monotonic())
