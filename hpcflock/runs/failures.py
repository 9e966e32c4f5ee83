"""The error that ended a run, kept beside it until the next attempt."""

import traceback
from contextlib import suppress
from pathlib import Path

from hpcflock.errors import HpcflockError
from hpcflock.storage.atomic import remove
from hpcflock.storage.claim import TakenOver
from hpcflock.storage.manifest import FAILURE


def record_failure(directory: Path, error: BaseException) -> str:
    """Gives the message. In the file a blank line parts it from any traceback."""
    is_known = isinstance(error, HpcflockError)
    message = str(error) if is_known else f"{type(error).__name__}: {error}"
    details = "" if is_known else "".join(traceback.format_exception(error))
    if isinstance(error, TakenOver):
        # The run has not failed: it goes on elsewhere.
        return message
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        (directory / FAILURE).write_text(f"{message}\n\n{details}", "utf-8", "replace")
    return message


def forget_failure(directory: Path) -> None:
    remove(directory / FAILURE)
