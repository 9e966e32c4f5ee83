"""One writer for each directory, with no file locks.

A writer first makes a claim file of its own and then looks for others, so of two that start together
at least one sees the other. A heartbeat shows other hosts that it is alive.
"""

import hashlib
import json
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
from hpcflock.storage.atomic import failures_name, remove

HEARTBEAT = 2.0
# A claim from another host that has not beaten for this long is dead.
PATIENCE = 20.0
_NAME = re.compile(r"claim-(?P<machine>\w+)-(?P<pid>\d+)-(?P<started>\d+)-(?P<inode>\d+)-\w+")
_CONTENT_BYTES = 512


class InUse(InputError):
    """Another process is writing to the directory."""


class Claim:
    def __init__(self, directory: Path) -> None:
        self.progress: dict[str, Any] = {}
        self._released = threading.Event()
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
        if not self.path.exists():
            raise StorageError(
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
                rival = next((other for other in claims if self._is_alive(other)), None)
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

    def _is_alive(self, other: Path) -> bool:
        known = _alive_here(other)
        if known is not None:
            return known
        # Both times come from the file system, so the hosts' clocks need not agree.
        last_beat = _modified(other)
        while last_beat and _modified(other) == last_beat:
            self._beat(os.O_CREAT)
            if _modified(self.path) - last_beat > PATIENCE:
                return False
            time.sleep(HEARTBEAT / 8)
        return bool(_modified(other))

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                self._beat()

    def _beat(self, flags: int = 0) -> None:
        content = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), **self.progress})
        descriptor = os.open(self.path, os.O_WRONLY | flags, 0o666)
        try:
            # In place and of one size, so that it needs no room on a full disk.
            os.write(descriptor, content.encode().ljust(_CONTENT_BYTES))
        finally:
            os.close(descriptor)


def writer_progress(directory: Path, names: list[str]) -> dict[str, Any] | None:
    """What the directory's live writer last said, or None. Does not wait, so it may lag behind a death."""
    for path in (directory / name for name in names if _NAME.fullmatch(name)):
        alive = _alive_here(path)
        if alive or (alive is None and time.time() - _modified(path) < 3 * PATIENCE):
            return _content(path)
    return None


def _alive_here(claim: Path) -> bool | None:
    """None for a claim from another machine."""
    owner = _NAME.fullmatch(claim.name)
    if not owner or owner["machine"] != _machine():
        return None
    # A claim that was copied along with its directory holds nothing.
    is_copy = int(owner["inode"]) != claim.parent.stat().st_ino
    return not is_copy and abs(_started(int(owner["pid"])) - int(owner["started"])) <= 2


def _started(pid: int) -> int:
    """Tells a process from a later one with the same number. 0 if there is none."""
    try:
        process = psutil.Process(pid)
        return 0 if process.status() == psutil.STATUS_ZOMBIE else int(process.create_time())
    except psutil.Error:
        return 0


@cache
def _machine() -> str:
    """Processes with the same value see each other's process numbers."""
    marks = socket.gethostname()
    with suppress(OSError):
        marks += Path("/proc/sys/kernel/random/boot_id").read_text() + os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(marks.encode()).hexdigest()[:12]


def _modified(path: Path) -> float:
    try:
        # Opening makes an NFS client ask the server.
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return 0.0


def _content(path: Path | None) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes()) if path else {}
    except (OSError, ValueError):
        return {}
