"""Progress on standard error: a live bar on a terminal or in a notebook, plain lines anywhere else."""

import sys
import time
from typing import Any, Self

_BAR_CELLS = 20
_FIRST_PAUSE, _LONGEST_PAUSE = 3.0, 300.0
_REDRAW_PAUSE = 0.25


def clock(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def is_watched() -> bool:
    """Whether standard error can show a live bar."""
    return sys.stderr.isatty() or _in_notebook()


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._shown, self._bar = shown, None
        self._started = self._last_line = self._redrawn = 0.0
        # Of the bar that a notebook is showing.
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()
        if self._bar:
            self._bar.stop()
            self._bar = None

    def say(self, line: str) -> None:
        if self._shown:
            self._erase()
            print(line, file=sys.stderr, flush=True)

    def is_due(self) -> bool:
        """Whether to say a plain line now. They come ever more rarely, so that logs stay short."""
        now = time.monotonic()
        if not self._started:
            self._started = self._last_line = now
        is_due = now - self._last_line >= min(max(_FIRST_PAUSE, (now - self._started) / 10), _LONGEST_PAUSE)
        if is_due:
            self._last_line = now
        return is_due

    def update(self, fraction: float, text: str) -> bool:
        """True when a plain line is due."""
        is_due = self.is_due()
        line = f"[{'#' * int(fraction * _BAR_CELLS):<{_BAR_CELLS}}] {fraction:4.0%} {text}"
        if self._shown and _in_notebook():
            self._redraw(line)
        elif self._shown and sys.stderr.isatty():
            bar = self._live_bar()
            bar.update(bar.task_ids[0], completed=fraction, description=text)
        elif is_due:
            self.say(line)
        return is_due

    def _redraw(self, line: str) -> None:
        now = time.monotonic()
        # Every notebook obeys a carriage return, where rich's bar would need ipywidgets.
        if now - self._redrawn >= _REDRAW_PAUSE:
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._redrawn, self._width = now, max(self._width, len(line))

    def _erase(self) -> None:
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    def _live_bar(self) -> Any:
        if self._bar is None:
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            columns = (progress.BarColumn(_BAR_CELLS), progress.TaskProgressColumn(), text)
            bar: Any = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, refresh_per_second=4
            )
            bar.add_task("", total=1)
            bar.start()
            self._bar = bar
        return self._bar
