"""What every format is reduced to: frames, whose rows are read a block at a time."""

import csv
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hpcflock.errors import InputError, StorageError

ROWS_PER_BLOCK = 1 << 15
# Marks the key of a model's own state, which may have any name.
STATE = "state "
# The key of each particle's species, as the file labels it: numbers or text.
SPECIES = "species label"
# The name among arrays of the walls that a Dataset has in its attributes.
BOUNDARY = "the boundary"
SKEWED = "the box is skewed, and only boxes with right angles can be read"

# Some rows. There are always "frame" (its index), "row" (its place in the file) and "position".
# There may be "id", "heading" (of any length), "velocity", "image", SPECIES, keys that begin with STATE, and
# "unwrapped", which is the position again if the file says that it is unwrapped.
Block = dict[str, np.ndarray]


class Request(NamedTuple):
    """What the caller knows of a file, and wants from it."""

    columns: tuple[str, ...] | None = None
    angle_unit: str | None = None
    dimensions: int | None = None
    # Further quantities to read if the file has them: a name, and "number", "vector" or "direction".
    state: tuple[tuple[str, str], ...] = ()
    # False for a start, which is one frame without gaps.
    tracks: bool = False
    # Whether the caller expects several frames. This settles a table that does not mark them clearly.
    framed: bool = False
    # Whether the model's velocity need not point along its heading.
    own_velocity: bool = False
    # How many species the job has. With 0 the file's are not read.
    species: int = 0

    def key(self, name: str) -> str:
        """An option as the user types it."""
        return name if self.tracks else f"initial.{name}"


class Box(NamedTuple):
    low: tuple[float, ...]
    sides: tuple[float, ...]
    periodic: tuple[bool, ...]
    is_disc: bool = False

    def with_boundary(self, words: Any) -> "Box":
        """As system.boundary gives it. Further axes are left as they are."""
        words = np.atleast_1d(words).tolist()
        if not set(words) <= {"periodic", "reflecting", "disc"}:
            raise InputError(f'its boundary is {words}; a box takes "periodic", "reflecting" or "disc"')
        given = [word == "periodic" for word in (words if words[1:] else words * len(self.sides))]
        return self._replace(periodic=(*given, *self.periodic[len(given) :]), is_disc=words == ["disc"])

    def cut(self, dimensions: int) -> "Box":
        return Box(self.low[:dimensions], self.sides[:dimensions], self.periodic[:dimensions], self.is_disc)


class IdSet:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def add(self, ids: np.ndarray) -> None:
        self._parts.append(ids)
        # Merged only when they have doubled, so that neither time nor memory outgrows the rows.
        if sum(map(len, self._parts)) > 2 * len(self._parts[0]):
            self._parts = [self.distinct()]

    def distinct(self) -> np.ndarray:
        # Faster than numpy.unique, since ids mostly come in order.
        ids = np.sort(np.concatenate(self._parts), kind="stable")
        return np.append(ids[:1], ids[1:][ids[1:] != ids[:-1]])


class HeldRows:
    """All rows of a source, in memory."""

    def __init__(self, rows: Block) -> None:
        self._rows = taken(rows, np.argsort(rows["frame"], kind="stable"))

    def blocks(self, frames: range) -> Iterator[Block]:
        yield taken(self._rows, slice(*np.searchsorted(self._rows["frame"], [frames.start, frames.stop])))


class Source(ABC):
    """An opened file. It keeps no handle, so that it can be sent to dask workers."""

    # For each frame: its time or step, and its number of rows.
    times: np.ndarray
    counts: np.ndarray
    # Whether a start puts the rows in the order of their ids.
    ordered_by_id = True
    # Whether a frame may lack a particle although it has as many rows as the others.
    ids_may_change = False

    def __init__(self, request: Request) -> None:
        self.request = request
        # How the file was understood: for the log, and for warnings.
        self.notes: list[str] = []
        self.doubts: list[str] = []

    @abstractmethod
    def blocks(self, frames: range) -> Iterator[Block]:
        """The rows of these consecutive frames, in the file's order, with positions as written."""

    def ids_in(self, frames: range) -> np.ndarray:
        ids = IdSet()
        for block in self.blocks(frames):
            ids.add(block["id"])
        return ids.distinct()

    def box(self, frame: int) -> Box | None:
        return None

    def place(self, block: Block, index: int) -> str:
        """Where a row stands in the file."""
        frame = f"frame {block['frame'][index]}, " * (len(self.times) > 1)
        return f"{frame}row {block['row'][index]} (counted from 0)"


class TextSource(Source):
    def place(self, block: Block, index: int) -> str:
        return f"line {block['row'][index]}"


def taken(block: Block, rows: np.ndarray | slice) -> Block:
    return {name: values[rows] for name, values in block.items()}


def joined(blocks: list[Block]) -> Block:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Whatever is wrong with a file becomes an InputError that names it. NaN is dealt with by the caller."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (OSError, EOFError, UnicodeError, csv.Error, zlib.error) as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    except (InputError, StorageError) as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from None
