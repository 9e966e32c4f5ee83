"""A run's log, which tells of every attempt."""

import re
import time
from contextlib import suppress
from pathlib import Path

_LOG = "run.log"


def add_to_log(directory: Path, line: str) -> None:
    # A full disk is reported where it matters: at the next commit.
    with suppress(OSError), (directory / _LOG).open("a", encoding="utf-8", errors="replace") as log:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), line, file=log)


def most_ranks(directory: Path) -> int:
    """The largest number that the log tells of, or 0."""
    try:
        said = (directory / _LOG).read_text("utf-8", "replace")
    except OSError:
        return 0
    return max(map(int, re.findall(r" particles on (\d+) ranks?: ", said)), default=0)
