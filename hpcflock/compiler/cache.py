"""Compiling kernels once: a disk cache keyed by source and processor."""

import contextlib
import fcntl
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

Notify = Callable[[str], None] | None

_KERNEL_PACKAGES = ("compiler", "particles", "domain", "neighbors", "integrate", "observables")
_SIGNATURE = "int64(int64, int64, int64)"
_KERNEL_SOURCES = ("fixed_point.py", *(f"{name}/**/*.py" for name in _KERNEL_PACKAGES))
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
def cache_directory() -> Path | None:
    """The first place that can be written, or None: then every process compiles for itself."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{_numba().__version__} {processor_features()} {package}".encode())
    # numba itself notices a change only in the file of the outermost function.
    sources = (path for part in _KERNEL_SOURCES for path in package.glob(part))
    for source in sorted(sources):
        digest.update(source.read_bytes())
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
    ready = None if directory is None else directory / f"{function.__qualname__}.ready"
    if notify and not (ready and ready.exists()):
        notify("compiling kernels for this model and processor (once; up to a minute)")
    if ready is not None:
        try:
            with _alone_unless_ready(ready), _numba_caches_in(ready.parent):
                return _numba().cfunc(_SIGNATURE, cache=True, error_model="numpy")(function)
        except Exception:
            # A damaged or full cache must not stop a run. A fault of ours is raised again below.
            for stale in ready.parent.glob(f"*/*.{function.__qualname__}-*"):
                with contextlib.suppress(OSError):
                    stale.unlink()
    return _numba().cfunc(_SIGNATURE, error_model="numpy")(function)


@contextlib.contextmanager
def _alone_unless_ready(ready: Path) -> Iterator[None]:
    if ready.exists():
        yield
        return
    with open(ready.with_suffix(".lock"), "w") as lock:
        # Some network file systems have no locks. Compiling twice there is only slower.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
        ready.touch()


@contextlib.contextmanager
def _numba_caches_in(directory: Path) -> Iterator[None]:
    before, _numba().config.CACHE_DIR = _numba().config.CACHE_DIR, str(directory)
    try:
        yield
    finally:
        _numba().config.CACHE_DIR = before
