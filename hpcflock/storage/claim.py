"""One writer for each directory, with no file locks.

A writer first makes a claim file of its own and then looks for others, so of two that start together
at least one sees the other. A heartbeat shows other hosts that it is alive. They watch it for change, and
never judge it by its age, because the clocks of hosts and file servers differ.
"""

import errno
import hashlib
import json
import math
import os
import random
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from hpcflock.errors import InputError, StorageError
from hpcflock.host import process_space
from hpcflock.storage.atomic import failures_name, remove

HEARTBEAT = 2.0
# A claim from another host that has not beaten for this long is dead.
PATIENCE = 20.0
# Names a file. Once that is removed, this process gives up its claims, even if nothing else can reach it.
LEASE = "HPCFLOCK_LEASE"
_NAME = re.compile(r"claim-(?P<machine>\w+)-(?P<pid>\d+)-(?P<started>\d+)-(?P<inode>\d+)-\w+")
_CONTENT_BYTES = 512
# By machine: when one of its claims was last watched, and how far its clock is behind ours.
_lags: dict[str, tuple[float, float]] = {}


class InUse(InputError):
    """Another process is writing to the directory."""


class TakenOver(StorageError):
    """The directory is no longer this process's to write to."""


class Claim:
    def __init__(self, directory: Path) -> None:
        self.progress: dict[str, Any] = {}
        self._beats = 0
        self._released = threading.Event()
        if not _has_lease():
            raise InUse(f"{directory}: this process's SLURM job has been replaced")
        with failures_name(directory):
            owner = f"{_machine()}-{os.getpid()}-{_started(os.getpid())}-{directory.stat().st_ino}"
        self.path = directory / f"claim-{owner}-{secrets.token_hex(4)}"
        try:
            self._take(directory)
        except BaseException:
            self.release()
            raise

    def check(self) -> None:
        """A writer that was taken for dead must not commit."""
        if _look_at(self.path) is None or not _has_lease():
            raise TakenOver(
                f"{self.path}: is gone; another process has taken over the directory, or it moved"
            )

    def release(self) -> None:
        self._released.set()
        remove(self.path)

    def _take(self, directory: Path) -> None:
        threading.Thread(target=self._keep_beating, daemon=True).start()
        for _ in range(4):
            with failures_name(directory):
                self._beat(os.O_CREAT)
                others = [directory / name for name in os.listdir(directory) if name != self.path.name]
                claims = [other for other in others if _NAME.fullmatch(other.name)]
                rival = next((other for other in claims if _is_alive(other, PATIENCE)), None)
            if rival is None:
                for dead in claims:
                    remove(dead)
                return
            # The rival may be backing off too.
            remove(self.path)
            time.sleep(random.uniform(0.02, 0.2))
        holder = _content(rival)
        raise InUse(
            f"{directory}: is being written by process {holder.get('pid', '?')} "
            f"on {holder.get('host', 'another host')}; stop that process, or choose another directory"
        )

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT):
            if not _has_lease():
                self.release()
            with suppress(OSError):
                self._beat()

    def _beat(self, flags: int = 0) -> None:
        self._beats += 1
        content = json.dumps(
            {"host": socket.gethostname(), "pid": os.getpid(), "beat": self._beats, **self.progress}
        )
        descriptor = os.open(self.path, os.O_WRONLY | flags, 0o666)
        try:
            # In place and of one size, so that it needs no room on a full disk.
            os.write(descriptor, content.encode().ljust(_CONTENT_BYTES))
        finally:
            os.close(descriptor)


def writer_progress(directory: Path, names: list[str]) -> dict[str, Any] | None:
    """What the directory's live writer last said, or None. Hardly waits, so it may lag behind a death."""
    for path in (directory / name for name in names if _NAME.fullmatch(name)):
        alive = _alive_here(path)
        if alive or (alive is None and _seems_alive(path)):
            return _content(path)
    return None


def _seems_alive(claim: Path) -> bool:
    """A recent time stamp is believed. Any other may come from a wrong clock, so the claim is watched.

    A campaign may hold thousands of dead claims, so one of them speaks for its host for a while.
    """
    seen = _look_at(claim)
    if seen is None:
        return False
    machine, lag, now = claim.name.split("-")[1], time.time() - seen[0], time.monotonic()
    watched_at, known_lag = _lags.get(machine, (-math.inf, 0.0))
    if abs(lag - known_lag) < 3 * PATIENCE:
        return True
    if now - watched_at < 3 * PATIENCE:
        return False
    is_alive = _is_alive(claim, 1.5 * HEARTBEAT)
    _lags[machine] = now, lag if is_alive else known_lag
    return is_alive


def _is_alive(claim: Path, patience: float) -> bool:
    known = _alive_here(claim)
    if known is not None:
        return known
    first, deadline = _look_at(claim), time.monotonic() + patience
    while (seen := _look_at(claim)) and seen == first and time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 8)
    return seen not in (first, None)


def _alive_here(claim: Path) -> bool | None:
    """None where only the heartbeat can tell."""
    owner = _NAME.fullmatch(claim.name)
    if not owner or owner["machine"] != _machine():
        return None
    # A claim that was copied along with its directory holds nothing.
    is_copy = int(owner["inode"]) != claim.parent.stat().st_ino
    started = _started(int(owner["pid"]))
    if is_copy or not started:
        return False
    # Otherwise the number is another process's by now, or the clock has been set.
    return True if abs(started - int(owner["started"])) <= 2 else None


def _has_lease() -> bool:
    try:
        with open(os.environ.get(LEASE) or os.devnull, "rb"):
            return True
    except OSError as error:
        return error.errno not in (errno.ENOENT, errno.ESTALE)


def _started(pid: int) -> int:
    """Tells a process from a later one with the same number. 0 if there is none."""
    try:
        process = psutil.Process(pid)
        return 0 if process.status() == psutil.STATUS_ZOMBIE else int(process.create_time())
    except psutil.AccessDenied:
        # Another user's: its heartbeat will tell.
        return -1
    except psutil.Error:
        return 0


@cache
def _machine() -> str:
    return hashlib.sha256(process_space().encode()).hexdigest()[:12]


def _look_at(path: Path) -> tuple[float, bytes] | None:
    try:
        # Opening makes an NFS client ask the server.
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime, file.read()
    except OSError:
        return None


def _content(path: Path | None) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes()) if path else {}
    except (OSError, ValueError):
        return {}
