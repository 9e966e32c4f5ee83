"""Where the values of a grid come from: a file, or an array that the caller gave."""

import hashlib
import math
import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from hpcflock.errors import InputError
from hpcflock.grids.files import read_values

_PIECE = 1 << 18


class Source(str):
    """Stands in a job for the values. Files keep the text, and a pickle also the array."""

    HELD = "<array>"
    # Of the values, so it is the same however they were saved.
    digest: str
    shape: tuple[int, ...]
    _held: np.ndarray | None
    # Nested lists can be written to a job file as they came.
    _is_inline: bool

    @classmethod
    def of(cls, given: Any, base: Path) -> "Source":
        """Raises InputError for values that cannot be read. A relative path starts at `base`."""
        if isinstance(given, Source):
            return given
        if not isinstance(given, str | os.PathLike):
            held = read_values(given).copy()
            digest = _digest(held)
            source = cls._made(f"{cls.HELD}:{digest}", digest, held.shape, held, isinstance(given, list))
            return _alive.setdefault((str(source), source._is_inline), source)
        if str(given).startswith(f"{cls.HELD}:"):
            if (known := _alive.get((str(given), False))) is None:
                raise InputError("was given as an array, which no file keeps: give the array again")
            return known
        found = base / os.path.expanduser(given)
        # A job file written on Windows has backslashes.
        path = os.path.abspath(found if os.path.exists(found) else str(found).replace("\\", "/"))
        return cls._made(path, *_survey(path, _version(path)), None, False)

    @classmethod
    def _made(
        cls, text: str, digest: str, shape: tuple[int, ...], held: np.ndarray | None, is_inline: bool
    ) -> Self:
        self = cls(text)
        self.digest, self.shape, self._held, self._is_inline = digest, shape, held, is_inline
        return self

    def as_given(self) -> Any:
        return self.read().tolist() if self._is_inline else self

    def read(self) -> np.ndarray:
        if self._held is not None:
            return self._held
        if _survey(str(self), _version(self))[0] != self.digest:
            raise InputError(f"{self}: changed after the job was read; start again")
        return read_values(self)


# A stored job names an array by its digest, and finds it while this process has it.
_alive: WeakValueDictionary[tuple[str, bool], Source] = WeakValueDictionary()


def in_pieces(rows: slice, shape: tuple[int, ...]) -> Iterator[slice]:
    """Stretches along the first axis, short enough for temporary arrays."""
    count = max(1, _PIECE // max(math.prod(shape[1:]), 1))
    return (slice(first, min(first + count, rows.stop)) for first in range(rows.start, rows.stop, count))


def _version(path: str) -> tuple[int, ...]:
    try:
        found = os.stat(path)
    except OSError:
        return ()
    return found.st_ino, found.st_ctime_ns, found.st_size


@lru_cache(maxsize=1024)
def _survey(path: str, version: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    values = read_values(path)
    return _digest(values), values.shape


def _digest(values: np.ndarray) -> str:
    digest = hashlib.sha256(repr(values.shape).encode())
    for piece in in_pieces(slice(0, len(values)), values.shape):
        # Adding zero turns -0.0 into 0.0.
        digest.update(np.ascontiguousarray(values[piece] + 0.0, "<f8").data)
    return digest.hexdigest()[:32]
