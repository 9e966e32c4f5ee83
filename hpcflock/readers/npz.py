"""NumPy archives, read a block at a time. Only raw numbers are read, so nothing is ever unpickled."""

import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tokenize import TokenError
from types import EllipsisType
from typing import IO
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from hpcflock.errors import InputError
from hpcflock.readers.arrays import HOW_TO_SAVE, Array, Arrays
from hpcflock.readers.source import Request

_BYTES_PER_SKIP = 1 << 20


class Npz(Arrays):
    def __init__(self, path: Path, request: Request) -> None:
        self._path = path
        super().__init__({}, request)

    @contextmanager
    def _opened(self) -> Iterator[Mapping[str, Array]]:
        try:
            with ZipFile(self._path) as archive:
                members = (name for name in archive.namelist() if name.endswith(".npy"))
                yield {name.removesuffix(".npy"): _Member(archive, name) for name in members}
        except InputError:
            raise
        except (BadZipFile, EOFError, RuntimeError, TokenError, ValueError, zlib.error) as error:
            raise InputError(f"is damaged or incomplete ({error}); {HOW_TO_SAVE}") from None


class _Member:
    """One array of an archive. Slices must be consecutive rows, and rise from one to the next."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        with archive.open(name) as stream:
            short_header = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if short_header else npy.read_array_header_2_0
            self.shape, self._by_column, self.dtype = read_header(stream)
            self._origin = stream.tell()
        if (
            math.prod(self.shape) * self.dtype.itemsize > archive.getinfo(name).file_size
            and not self.dtype.hasobject
        ):
            raise ValueError(f"{name} is too short for the shape {self.shape}")
        self._streams: dict[int, IO[bytes]] = {}

    def __getitem__(self, key: tuple[slice, ...] | slice | EllipsisType) -> np.ndarray:
        if not isinstance(key, tuple) or (self._by_column and (len(key), len(self.shape)) != (1, 2)):
            return self._whole[key]
        first = int(np.ravel_multi_index([each.start for each in key], self.shape[: len(key)]))
        rows, width = math.prod(each.stop - each.start for each in key), math.prod(self.shape[len(key) :])
        if self._by_column:
            return np.column_stack([self._read(i, i * self.shape[0] + first, rows) for i in range(width)])
        return self._read(0, first * width, rows * width)

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._read(-1, 0, math.prod(self.shape)).reshape(
            self.shape, order="F" if self._by_column else "C"
        )

    def _read(self, cursor: int, first: int, count: int) -> np.ndarray:
        if cursor not in self._streams:
            self._streams[cursor] = self._archive.open(self._name)
        stream = self._streams[cursor]
        # In small steps, since a seek reads all that it passes.
        target = self._origin + first * self.dtype.itemsize
        while stream.tell() < target and stream.read(min(target - stream.tell(), _BYTES_PER_SKIP)):
            pass
        return np.frombuffer(stream.read(count * self.dtype.itemsize), self.dtype, count)
