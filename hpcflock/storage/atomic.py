"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcflock.errors import StorageError
from hpcflock.host import flush_to_disk

UNFINISHED = ".unfinished-"


@contextmanager
def failures_name(path: Path, verb: str = "written") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(f"{path}: cannot be {verb}: {cause}") from None


def temporary_beside(path: Path) -> Path:
    return path.with_name(f"{UNFINISHED}{secrets.token_hex(6)}{path.suffix}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        flush_to_disk(descriptor)
    finally:
        os.close(descriptor)


def publish(temporary: Path, path: Path) -> None:
    sync(temporary)
    os.replace(temporary, path)
    # Some file systems cannot sync a directory.
    with suppress(OSError):
        sync(path.parent)


def remove(path: Path) -> None:
    """For files that nothing refers to: one that stays behind does no harm."""
    with suppress(OSError):
        path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a name to write to. That file replaces `path` unless the block fails."""
    temporary = temporary_beside(path)
    try:
        with failures_name(path):
            yield temporary
            publish(temporary, path)
    finally:
        remove(temporary)
