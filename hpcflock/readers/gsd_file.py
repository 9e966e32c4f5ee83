"""GSD files in HOOMD's schema."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.quantities import Angles, length, quantities_in_use, standard
from hpcflock.readers.source import ROWS_PER_BLOCK, SKEWED, SPECIES, STATE, Block, Box, Request, Source, taken

if TYPE_CHECKING:
    from gsd.fl import GSDFile

_CHUNKS = {
    "position": "particles/position",
    "image": "particles/image",
    "velocity": "particles/velocity",
    "quaternion": "particles/orientation",
    "heading": "log/particles/heading",
}


class Gsd(Source):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(request)
        self._path, self._angles = path, Angles(self, None)
        self._chunks = _CHUNKS | {STATE + name: f"log/particles/{name}" for name, _ in request.state}
        if request.species:
            self._chunks[SPECIES] = "particles/typeid"
        with self._opened() as file:
            if file.schema != "hoomd" or not file.nframes:
                raise InputError("is a GSD file without frames in HOOMD's schema")
            frames = range(file.nframes)
            self.times = np.array([int(_chunk(file, i, "configuration/step", [0])[0]) for i in frames])
            self.counts = np.array([int(_chunk(file, i, "particles/N", [0])[0]) for i in frames])
            # GSD has no open space, so hpcflock writes a box around the flock, and no images.
            is_open = file.application.startswith("hpcflock") and not file.chunk_exists(0, _CHUNKS["image"])
            self._boxes = [None if is_open else _box(file, frame) for frame in frames]
            kept = quantities_in_use(self._arrays(file, frames[-1]), request)
            self._chunks = {name: chunk for name, chunk in self._chunks.items() if name in kept}
            self.quantities = kept
            if file.nframes > 1:
                self._drop_stale_directions(file)
                if "image" in kept and not (request.tracks and self._has_current_images(file)):
                    del self._chunks["image"]

    def _drop_stale_directions(self, file: "GSDFile") -> None:
        """HOOMD writes some only once unless it is told otherwise, and gsd does so if they stay the same."""
        last, is_hoomd = file.nframes - 1, file.application.startswith("HOOMD")
        for name, option in (("velocity", "momentum"), ("quaternion", "property")):
            if name not in self._chunks or file.chunk_exists(last, _CHUNKS[name]):
                continue
            if is_hoomd or (name == "velocity" and not self._moves_along_velocity(file, last)):
                problem = f"only its first frame has {_CHUNKS[name]}"
                advice = f"in HOOMD, add '{option}' to the writer's dynamic"
                if self.request.tracks:
                    del self._chunks[name]
                    self.warn(f"{problem}, which is not read; {advice}")
                else:
                    self.warn(f"{problem}, which GSD takes to stay the same; {advice}")

    def _moves_along_velocity(self, file: "GSDFile", frame: int) -> bool:
        if (moves := self._moves(file, frame)) is None or not (box := self._boxes[frame]):
            return True
        moves -= np.rint(moves / box.sides) * box.sides
        velocity = self._arrays(file, frame, fill=True)["velocity"][:, : len(box.sides)]
        return bool(((moves * velocity).sum(axis=1) < 0.9 * length(moves) * length(velocity)).mean() <= 0.5)

    def _has_current_images(self, file: "GSDFile") -> bool:
        """A frame that has none takes those of the first, which is right only if nobody seems to jump."""
        lacking = [
            frame for frame in range(1, file.nframes) if not file.chunk_exists(frame, _CHUNKS["image"])
        ]
        if len(lacking) == file.nframes - 1:
            return False
        for frame in lacking:
            if (moves := self._moves(file, frame)) is not None and (box := self._boxes[frame]):
                before, now = (self._arrays(file, i, fill=True)["image"] for i in (frame - 1, frame))
                if np.rint(moves / box.sides + (now - before)[:, : len(box.sides)]).any():
                    return False
        return True

    def _moves(self, file: "GSDFile", frame: int) -> np.ndarray | None:
        before, now = (self._arrays(file, each)["position"] for each in (frame - 1, frame))
        box = self._boxes[frame]
        return (now - before)[:, : len(box.sides)].astype(float) if box and len(before) == len(now) else None

    def box(self, frame: int) -> Box | None:
        return self._boxes[frame]

    def blocks(self, frames: range) -> Iterator[Block]:
        with self._opened() as file:
            for frame in frames:
                count = self.counts[frame]
                whole = self._arrays(file, frame, fill=True)
                for first in range(0, count, ROWS_PER_BLOCK):
                    rows = np.arange(first, min(first + ROWS_PER_BLOCK, count))
                    raw = {name: each.astype(np.float64) for name, each in taken(whole, rows).items()}
                    yield standard(raw | {"frame": np.full(len(rows), frame), "row": rows}, self._angles)

    def _arrays(self, file: "GSDFile", frame: int, fill: bool = False) -> Block:
        """With `fill`, what a frame leaves out has the schema's default."""
        count, arrays = self.counts[frame], {}
        for name, chunk in self._chunks.items():
            values = _chunk(file, frame, chunk, None)
            if values is not None and len(values) == count:
                arrays[name] = values
            elif name == "position" and count > ROWS_PER_BLOCK:
                raise InputError(f"frame {frame} has {count:,} particles, but not their positions")
            elif fill or name == "position":
                default = [1, 0, 0, 0] if name == "quaternion" else [0, 0, 0] if name in _CHUNKS else np.nan
                default = 0 if name == SPECIES else default
                arrays[name] = np.broadcast_to(default, (count, *np.shape(default)))
        return arrays

    @contextmanager
    def _opened(self) -> Iterator["GSDFile"]:
        import gsd.fl

        try:
            with gsd.fl.open(str(self._path), "r") as file:
                yield file
        except (RuntimeError, MemoryError, IndexError, UnicodeError, json.JSONDecodeError) as error:
            raise InputError(f"is a damaged or incomplete GSD file ({error})") from None


def _chunk(file: "GSDFile", frame: int, name: str, default: Any) -> Any:
    """What a frame leaves out is as in the first frame."""
    holder = next((each for each in (frame, 0) if file.chunk_exists(each, name)), None)
    return default if holder is None else file.read_chunk(holder, name)


def _box(file: "GSDFile", frame: int) -> Box:
    numbers = _chunk(file, frame, "configuration/box", np.array([1, 1, 1, 0, 0, 0], np.float32))
    if any(numbers[3:]):
        raise InputError(SKEWED)
    dimensions = 2 if _chunk(file, frame, "configuration/dimensions", [3])[0] == 2 or not numbers[2] else 3
    # By way of its shortest spelling, a side of 7.3 in single precision is 7.3 again.
    sides = tuple(float(str(side)) for side in numbers[:dimensions])
    box = Box(tuple(-side / 2 for side in sides), sides, (True,) * dimensions)
    # The schema has no walls, so hpcflock writes them beside it.
    walls = _chunk(file, frame, "hpcflock/boundary", None)
    if (obstacles := _chunk(file, frame, "hpcflock/obstacles", None)) is not None:
        box = box.with_obstacles(obstacles.tobytes())
    return box if walls is None else box.with_boundary(json.loads(walls.tobytes()))
