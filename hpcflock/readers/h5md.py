"""H5MD files. Numbers are taken as written, whatever their units."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.arrays import Arrays
from hpcflock.readers.source import SKEWED, Block, Box, Request, taken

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
            self._boxes = _boxes(group, len(self.times))
            self.ids_may_change = _is_series(group.get("id"))
            for name in sorted({"velocity", "heading", "image"} & set(group) - set(_elements(group))):
                self.doubts.append(f"its {name} is not sampled with its position, and is not read")

    def box(self, frame: int) -> Box | None:
        return self._boxes[frame]

    def blocks(self, frames: range) -> Iterator[Block]:
        # A negative id marks a place that no particle takes.
        return (
            taken(block, block["id"] >= 0) if "id" in block else block for block in super().blocks(frames)
        )

    @contextmanager
    def _opened(self) -> Iterator[Mapping[str, Any]]:
        with self._group() as group:
            yield _elements(group)

    @contextmanager
    def _group(self) -> Iterator[Any]:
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


def _file(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # If this process has the file open already, HDF5 insists on the same locking.
        return h5py.File(path, "r")


def _is_series(element: Any) -> bool:
    return hasattr(element, "keys") and "value" in element


def _elements(group: Any) -> dict[str, Any]:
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


def _clock(series: Any, name: str) -> np.ndarray:
    """A single number is the interval between the frames."""
    frames = len(series["value"])
    if name not in series:
        return np.arange(frames)
    ticks = series[name]
    values = ticks[:frames] if ticks.shape else ticks.attrs.get("offset", 0) + ticks[()] * np.arange(frames)
    return np.reshape(values, frames)


def _boxes(group: Any, frames: int) -> list[Box | None]:
    walls = group.get("box")
    if walls is None or "edges" not in walls:
        return [None] * frames
    edges = walls["edges"]
    sides = np.asarray(edges["value"][...] if _is_series(edges) else edges[...][None], float)
    if sides.ndim == 3:
        cells, sides = sides, sides.diagonal(axis1=1, axis2=2)
        if (np.abs(cells).sum(axis=2) > np.abs(sides) * (1 + 1e-6)).any():
            raise InputError(SKEWED)
    words = np.asarray(walls.attrs.get("boundary", ["periodic"] * sides.shape[1])).astype("S").tolist()
    periodic = tuple(word.strip() == b"periodic" for word in np.broadcast_to(words, sides.shape[1]))
    own = walls.attrs.get("hpcflock_boundary")
    if not any(periodic) and own is None:
        return [None] * frames
    if len(sides) > 1:
        sampled = np.searchsorted(_clock(edges, "step"), _clock(group["position"], "step"), side="right") - 1
        sides = sides[sampled.clip(0)]
    low = tuple(np.asarray(walls.attrs.get("offset", np.zeros(len(periodic))), float).tolist())
    boxes = (Box(low, tuple(each), periodic) for each in np.broadcast_to(sides, (frames, len(low))).tolist())
    return [box if own is None else box.with_boundary(own.astype("U")) for box in boxes]
