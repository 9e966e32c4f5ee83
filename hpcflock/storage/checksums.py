"""Reading the bytes of a part, and checking each block that is touched."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpcflock.errors import StorageError
from hpcflock.storage.atomic import failures_name
from hpcflock.storage.manifest import Part

BLOCK = 1 << 20
_DIGITS = 8


def block_count(size: int) -> int:
    return -(-size // BLOCK)


def checksums_of(path: Path, origin: int, blocks: slice) -> str:
    with path.open("rb") as file:
        file.seek(origin + blocks.start * BLOCK)
        return "".join(_checksum(file.read(BLOCK)) for _ in range(blocks.start, blocks.stop))


@contextmanager
def opened(directory: Path, part: Part) -> Iterator[BinaryIO]:
    path = directory / part.file
    with failures_name(path, "read"), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size != part.size:
            raise StorageError(f"{path}: is truncated or altered: it has {size} bytes, not {part.size}")
        yield file


def read_into(directory: Path, part: Part, offset: int, target: np.ndarray) -> None:
    """Fill a contiguous array with the bytes from `offset` on."""
    flat, first = target.reshape(-1).view(np.uint8), offset - part.origin
    for index, block in _checked_blocks(
        directory, part, slice(first // BLOCK, block_count(first + len(flat)))
    ):
        wanted = np.frombuffer(block, np.uint8)[max(first - index * BLOCK, 0) :]
        place = flat[max(index * BLOCK - first, 0) :][: len(wanted)]
        place[:] = wanted[: len(place)]


def verify(directory: Path, part: Part, blocks: slice | None = None) -> None:
    for _ in _checked_blocks(directory, part, blocks or slice(0, block_count(part.size - part.origin))):
        pass


def _checked_blocks(directory: Path, part: Part, blocks: slice) -> Iterator[tuple[int, bytes]]:
    with opened(directory, part) as file:
        file.seek(part.origin + blocks.start * BLOCK)
        for index in range(blocks.start, blocks.stop):
            block = file.read(BLOCK)
            if _checksum(block) != part.checksums[index * _DIGITS : (index + 1) * _DIGITS]:
                raise StorageError(f"{directory / part.file}: is altered: its checksum does not match")
            yield index, block


def _checksum(block: bytes) -> str:
    return f"{zlib.crc32(block):0{_DIGITS}x}"
