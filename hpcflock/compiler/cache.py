"""Compiling kernels once: a disk cache of machine code, with a directory for each compiler and processor."""

import contextlib
import fcntl
import hashlib
import json
import os
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

Notify = Callable[[str], None] | None

_KERNEL_PACKAGES = ("compiler", "particles", "domain", "neighbors", "integrate", "observables")
_SIGNATURE = "int64(int64, int64, int64)"
_KERNEL_SOURCES = ("fixed_point.py", *(f"{name}/**/*.py" for name in _KERNEL_PACKAGES))
# numba files machine code under its source's path and date. This empty file is the source of every kernel.
_SOURCE = "kernels.py"
_loaded: dict[str, Any] = {}
COMPILER_LOCK = threading.RLock()


def _numba() -> Any:
    """Checking a job declares kernels, and should not have to wait for numba."""
    import numba

    return numba


@cache
def processor_features() -> str:
    from llvmlite import binding

    chosen = _numba().config.CPU_FEATURES
    return binding.get_host_cpu_features().flatten() if chosen is None else chosen


@cache
def sources_digest() -> str:
    """Of all that a scalar kernel may call: numba notices a change only in the outermost function's file."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for source in sorted(path for part in _KERNEL_SOURCES for path in package.glob(part)):
        digest.update(source.read_bytes())
    return digest.hexdigest()


@cache
def cache_directory() -> Path | None:
    """The first place that can be written, or None: then every process compiles for itself."""
    digest = hashlib.sha256(f"{sys.version_info[:2]} {_numba().__version__} {processor_features()}".encode())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    preferred = Path(os.environ.get("HPCFLOCK_CACHE") or user_cache / "hpcflock")
    for root in (preferred, Path(tempfile.gettempdir()) / f"hpcflock-{os.getuid()}"):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code: in a shared temporary directory, trust only our own.
            if root == preferred or root.lstat().st_uid == os.getuid():
                directory = root / digest.hexdigest()[:16]
                directory.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=directory).close()
                with contextlib.suppress(FileExistsError):
                    (directory / _SOURCE).open("x").close()
                return directory
    return None


def compiled(function: Callable[[int, int, int], int], notify: Notify = None) -> int:
    """The address of the function's machine code."""
    name = function.__qualname__
    with COMPILER_LOCK:
        if name not in _loaded:
            _loaded[name] = _load_or_compile(function, notify)
        return _loaded[name].address


def _load_or_compile(function: Callable[..., int], notify: Notify) -> Any:
    directory = cache_directory()
    # It lists the kernel's files with their checksums: numba would run damaged machine code.
    ready = None if directory is None else directory / f"{function.__qualname__}.ready"
    is_ready = ready is not None and _is_intact(ready)
    if notify and not is_ready:
        notify("compiling kernels for this model and processor (once; up to a minute)")
    if ready is not None:
        function.__code__ = function.__code__.replace(
            co_filename=str(ready.with_name(_SOURCE)), co_firstlineno=1
        )
        # A damaged or full cache must not stop a run. A fault of ours is raised again below.
        with contextlib.suppress(Exception), contextlib.nullcontext() if is_ready else _alone(ready):
            if not (is_ready or _is_intact(ready)):
                for stale in _files_of(ready):
                    stale.unlink()
            with _numba_caches_in(ready.parent):
                code = _numba().cfunc(_SIGNATURE, cache=True, error_model="numpy")(function)
            if not code.cache_hits:
                (draft := ready.with_suffix(f".{os.getpid()}")).write_text(_checksums(_files_of(ready)))
                draft.replace(ready)
            return code
    return _numba().cfunc(_SIGNATURE, error_model="numpy")(function)


def _files_of(ready: Path) -> list[Path]:
    return list(ready.parent.glob(f"*/*.{ready.stem}-*.nb[ic]"))


def _checksums(files: Iterable[Path]) -> str:
    return json.dumps({f"{file.parent.name}/{file.name}": zlib.crc32(file.read_bytes()) for file in files})


def _is_intact(ready: Path) -> bool:
    try:
        listed = ready.read_text()
        return listed == _checksums(ready.parent / name for name in json.loads(listed))
    except (OSError, ValueError, TypeError):
        return False


@contextlib.contextmanager
def _alone(ready: Path) -> Iterator[None]:
    with open(ready.with_suffix(".lock"), "w") as lock:
        # Some network file systems have no locks. Compiling twice there is only slower.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _numba_caches_in(directory: Path) -> Iterator[None]:
    before, _numba().config.CACHE_DIR = _numba().config.CACHE_DIR, str(directory)
    try:
        yield
    finally:
        _numba().config.CACHE_DIR = before
