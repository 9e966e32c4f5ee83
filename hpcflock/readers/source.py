"""What every format is reduced to: frames, whose rows are read a block at a time."""

import csv
import json
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcflock.boundaries import Boundary, Periodic, Reflecting, boundary_named, with_stored_obstacles
from hpcflock.errors import InputError, StorageError

ROWS_PER_BLOCK = 1 << 15
# Marks the key of a model's own state, which may have any name.
STATE = "state "
# The key of each particle's species, as the file labels it: numbers or text.
SPECIES = "species label"
# The name among arrays of the walls that a Dataset has in its attributes.
BOUNDARY, OBSTACLES = "the boundary", "the obstacles"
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
    body_part: str | None = None
    # Whether the file is one of several, and what is read from the others, if their format says.
    in_series: bool = False
    quantities: frozenset[str] | None = None
    # Whether a table without a clock is known to be one frame.
    one_frame: bool = False

    def key(self, name: str) -> str:
        """An option as the user types it."""
        return name if self.tracks else f"initial.{name}"

    def how_to_name(self, names: Sequence[str]) -> str:
        listed = json.dumps([name or "skip" for name in names], ensure_ascii=False)
        listed = listed if len(listed) < 2000 else f"{listed[:100]}…"
        return (
            f"If that is right, set {self.key('columns')} = {listed}; if not, name the columns there as they "
            "are (frame, id, x, y, z, vx, heading_x, angle; other words skip one)"
        )

    def without_effect(self, name: str, reason: str) -> InputError:
        return InputError(f"{self.key(name)} has no effect, since {reason}; remove it")


class Box(NamedTuple):
    low: tuple[float, ...]
    sides: tuple[float, ...]
    periodic: tuple[bool, ...]
    # Set if the particles fill only a region within the box.
    region: Boundary | None = None
    obstacles: str | None = None

    @property
    def boundary(self) -> Boundary:
        walls = self.region or (Periodic() if all(self.periodic) else Reflecting(self.periodic))
        try:
            return with_stored_obstacles(walls, self.obstacles) if self.obstacles else walls
        except InputError as error:
            raise InputError(f"its obstacles: {error}") from None

    def with_boundary(self, given: ArrayLike) -> "Box":
        """As system.boundary gives it. Further axes are left as they are."""
        words = np.ravel(given).tolist()
        try:
            boundary = boundary_named(words if len(words) != 1 else words[0])
        except ValueError as error:
            raise InputError(f"its boundary is {words}, but {error}") from None
        if not boundary.has_box:
            raise InputError(f"its boundary is {words}, but it has a box")
        periodic = boundary.periodic_axes(len(words if words[1:] else self.sides))
        region = None if boundary.fills_box else boundary
        return self._replace(periodic=(*periodic, *self.periodic[len(periodic) :]), region=region)

    def with_obstacles(self, text: str | bytes | None) -> "Box":
        """As the attribute of a dataset has them."""
        return self._replace(obstacles=text.decode(errors="replace") if isinstance(text, bytes) else text)

    def cut(self, dimensions: int) -> "Box":
        return self._replace(
            low=self.low[:dimensions], sides=self.sides[:dimensions], periodic=self.periodic[:dimensions]
        )


def is_skewed(cell: np.ndarray) -> bool:
    """`cell` has an edge in each row. Its last two axes count."""
    off_diagonal = np.abs(cell * (1 - np.eye(cell.shape[-1])))
    return bool((off_diagonal > 1e-6 * np.abs(cell).max(axis=-1, keepdims=True)).any())


class IdSet:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def __bool__(self) -> bool:
        return bool(self._parts)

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
    # False if the times only number the frames.
    has_times = True
    # Whether a start puts the rows in the order of their ids.
    ordered_by_id = True
    # Whether a frame may lack a particle although it has as many rows as the others.
    ids_may_change = False
    # Whether a particle without an id is in the same row of every frame.
    keeps_order = True
    # Those that are read, in a format whose programs also write some that were never set.
    quantities: frozenset[str] | None = None
    # Why a start of one frame is refused if it has no directions.
    without_direction = (
        "gives no direction (a velocity, heading, dipole, angle or quaternion) that is not zero, "
        "and no second frame to find one from; if a column holds one, name it in initial.columns"
    )

    def __init__(self, request: Request) -> None:
        self.request = request
        # How the file was understood. Notes go to the log.
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def blocks(self, frames: range) -> Iterator[Block]:
        """The rows of these consecutive frames, in the file's order, with positions as written."""

    def warn(self, problem: str, names: Sequence[str] = ()) -> None:
        """With `names`, it ends in the `columns` that would state them."""
        self.warnings.append(f"{problem}. {self.request.how_to_name(names)}" if names else problem)

    def set_times(self, stated: Sequence[float | None]) -> None:
        self.has_times = None not in stated
        self.times = np.array(stated) if self.has_times else np.arange(len(stated))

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
    except MemoryError:
        raise InputError(f"{name}: one frame of it does not fit in memory") from None
    except (InputError, StorageError) as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from None
