"""H5MD files. Numbers are taken as written, whatever their units."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.arrays import MAX_FRAMES, Array, Arrays
from hpcflock.readers.source import ROWS_PER_BLOCK, SKEWED, Block, Box, IdSet, Request, is_skewed, taken

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

# Of several groups of particles.
_WHOLE_SYSTEM = ("trajectory", "all")


class H5md(Arrays):
    def __init__(self, path: Path, request: Request) -> None:
        self._path = path
        super().__init__({}, request)
        self.ordered_by_id = True
        with self._group() as group:
            position = group["position"]
            if _is_series(position):
                self.times = _clock(position, "time" if "time" in position else "step")
            self.has_times = _is_series(position)
            self._boxes = _boxes(group, len(self.times))
            self.ids_may_change = _is_series(group.get("id"))
            self._ids_held: IdSet | None = None
            if (ids := _elements(group).get("id")) is not None and ids.dtype.kind in "iu":
                self._count_particles(ids)
            for name in sorted({"velocity", "heading", "image", "id"} & set(group) - set(_elements(group))):
                self.warn(f"its {name} is not sampled with its position, and is not read")

    def box(self, frame: int) -> Box | None:
        return self._boxes[frame]

    def blocks(self, frames: range) -> Iterator[Block]:
        for block in super().blocks(frames):
            present = taken(block, self._exists(block["id"])) if self._ids_held is not None else block
            if len(present["row"]):
                yield present

    def ids_in(self, frames: range) -> np.ndarray:
        is_whole = len(frames) == len(self.times)
        return self._ids_held.distinct() if self._ids_held and is_whole else super().ids_in(frames)

    def _count_particles(self, ids: "Dataset") -> None:
        from h5py import h5d

        is_defined = ids.id.get_create_plist().fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
        self._fill_value, self._ids_held = ids.fillvalue if is_defined else None, IdSet()
        step = max(1, ROWS_PER_BLOCK // max(ids.shape[-1], 1)) if ids.ndim > 1 else len(self.counts)
        for first in range(0, len(self.counts), step):
            some = ids[first : first + step] if ids.ndim > 1 else ids[...]
            self.counts[first : first + step] = self._exists(some).sum(axis=-1)
            if self.ids_may_change and self.request.tracks and not self.request.in_series:
                self._ids_held.add(some[self._exists(some)])

    def _exists(self, ids: np.ndarray) -> np.ndarray:
        """The fill value marks a place that no particle takes. Writers that define none put -1 there."""
        if self._fill_value is not None:
            return ids != self._fill_value
        return ids >= 0 if ids.dtype.kind == "i" else ids != np.iinfo(ids.dtype).max

    @contextmanager
    def _opened(self) -> Iterator[Mapping[str, Array]]:
        with self._group() as group:
            yield _elements(group)

    @contextmanager
    def _group(self) -> Iterator["Group"]:
        try:
            with _file(self._path) as file:
                if "h5md" not in file:
                    raise InputError(
                        "is an HDF5 file, but not H5MD; for a run of hpcflock, give its directory"
                    )
                groups = [name for name, group in file.get("particles", {}).items() if "position" in group]
                chosen = [name for name in _WHOLE_SYSTEM if name in groups][:1] or groups
                if len(chosen) != 1:
                    raise InputError(
                        f"needs one group with positions in /particles, and has {', '.join(groups) or 0}; "
                        'of several, the one named "all" is read'
                    )
                yield file["particles"][chosen[0]]
        except InputError:
            raise
        except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"is a damaged or incomplete H5MD file ({error})") from None


def _file(path: Path) -> "File":
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # If this process has the file open already, HDF5 insists on the same locking.
        return h5py.File(path, "r")


def _is_series(element: "Group | Dataset | None") -> bool:
    return element is not None and hasattr(element, "keys") and "value" in element


def _elements(group: "Group") -> dict[str, Array]:
    """Those that have a value whenever the position has one."""
    position = group["position"]
    steps = _clock(position, "step") if _is_series(position) else None
    elements = {}
    for name, element in group.items():
        if not _is_series(element):
            if hasattr(element, "shape") and (steps is None or name in ("id", "species")):
                elements[name] = element
        elif steps is not None and np.array_equal(_clock(element, "step"), steps):
            elements[name] = element["value"]
    return elements


def _clock(series: "Group", name: str) -> np.ndarray:
    """A single number is the interval between the frames."""
    frames = len(series["value"])
    if frames > MAX_FRAMES:
        raise InputError(f"has {frames:,} frames, and the most are {MAX_FRAMES:,}")
    if name not in series:
        return np.arange(frames)
    ticks = series[name]
    values = ticks[:frames] if ticks.shape else ticks.attrs.get("offset", 0) + ticks[()] * np.arange(frames)
    return np.reshape(values, frames)


def _boxes(group: "Group", frames: int) -> list[Box | None]:
    walls = group.get("box")
    if walls is None or "edges" not in walls:
        return [None] * frames
    edges = walls["edges"]
    sides = np.asarray(edges["value"][...] if _is_series(edges) else edges[...][None], float)
    words = np.asarray(walls.attrs.get("boundary", ["periodic"] * sides.shape[1])).astype("S").tolist()
    periodic = tuple(word.strip() == b"periodic" for word in np.broadcast_to(words, sides.shape[1]))
    if sides.ndim == 3:
        # Along an axis that is not periodic, the edge is only a placeholder.
        if is_skewed(np.where(np.array(periodic)[:, None], sides, 0)):
            raise InputError(SKEWED)
        sides = sides.diagonal(axis1=1, axis2=2)
    own = walls.attrs.get("hpcflock_boundary")
    if not any(periodic) and own is None:
        return [None] * frames
    if len(sides) > 1:
        sampled = np.searchsorted(_clock(edges, "step"), _clock(group["position"], "step"), side="right") - 1
        sides = sides[sampled.clip(0)]
    low = tuple(np.asarray(walls.attrs.get("offset", np.zeros(len(periodic))), float).tolist())
    boxes = (Box(low, tuple(each), periodic) for each in np.broadcast_to(sides, (frames, len(low))).tolist())
    obstacles = walls.attrs.get("hpcflock_obstacles")
    return [
        box if own is None else box.with_boundary(own.astype("U")).with_obstacles(obstacles) for box in boxes
    ]
