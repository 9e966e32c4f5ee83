"""GSD files in HOOMD's schema."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.quantities import Angles, length, standard, unset_directions
from hpcflock.readers.source import ROWS_PER_BLOCK, SKEWED, SPECIES, STATE, Block, Box, Request, Source, taken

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
            last = self._arrays(file, frames[-1])
            kept = last.keys() - unset_directions(last)
            self._chunks = {name: chunk for name, chunk in self._chunks.items() if name in kept}
            if "velocity" in kept and not file.chunk_exists(frames[-1], _CHUNKS["velocity"]):
                self._judge_velocities(self._arrays(file, frames[-2]), last)

    def _judge_velocities(self, before: Block, last: Block) -> None:
        """HOOMD writes them only once unless it is told otherwise, and so does gsd if they stay the same."""
        if (box := self._boxes[-1]) and len(before["position"]) == len(last["position"]):
            moves = (last["position"] - before["position"])[:, : len(box.sides)]
            moves = moves - np.rint(moves / box.sides) * box.sides
            velocity = last["velocity"][:, : len(box.sides)]
            if ((moves * velocity).sum(axis=1) < 0.9 * length(moves) * length(velocity)).mean() > 0.5:
                self.doubts.append(
                    "only its first frame has velocities. GSD takes them to stay the same, but the particles "
                    "do not move along them; in HOOMD, add 'momentum' to the writer's dynamic"
                )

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

    def _arrays(self, file: Any, frame: int, fill: bool = False) -> Block:
        """With `fill`, what a frame leaves out has the schema's default."""
        count, arrays = self.counts[frame], {}
        for name, chunk in self._chunks.items():
            values = _chunk(file, frame, chunk, None)
            if values is not None and len(values) == count:
                arrays[name] = values
            elif fill or name == "position":
                default = [1, 0, 0, 0] if name == "quaternion" else [0, 0, 0] if name in _CHUNKS else np.nan
                arrays[name] = np.broadcast_to(default, (count, *np.shape(default)))
        return arrays

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import gsd.fl

        try:
            with gsd.fl.open(str(self._path), "r") as file:
                yield file
        except (RuntimeError, MemoryError, IndexError, UnicodeError, json.JSONDecodeError) as error:
            raise InputError(f"is a damaged or incomplete GSD file ({error})") from None


def _chunk(file: Any, frame: int, name: str, default: Any) -> Any:
    """What a frame leaves out is as in the first frame."""
    holder = next((each for each in (frame, 0) if file.chunk_exists(each, name)), None)
    return default if holder is None else file.read_chunk(holder, name)


def _box(file: Any, frame: int) -> Box:
    numbers = _chunk(file, frame, "configuration/box", np.array([1, 1, 1, 0, 0, 0], np.float32))
    if any(numbers[3:]):
        raise InputError(SKEWED)
    dimensions = 2 if _chunk(file, frame, "configuration/dimensions", [3])[0] == 2 or not numbers[2] else 3
    # By way of its shortest spelling, a side of 7.3 in single precision is 7.3 again.
    sides = tuple(float(str(side)) for side in numbers[:dimensions])
    box = Box(tuple(-side / 2 for side in sides), sides, (True,) * dimensions)
    # The schema has no walls, so hpcflock writes them beside it.
    walls = _chunk(file, frame, "hpcflock/boundary", None)
    return box if walls is None else box.with_boundary(json.loads(walls.tobytes()))
