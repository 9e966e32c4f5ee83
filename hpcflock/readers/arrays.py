"""Named arrays on (particle, axis) or (frame, particle, axis): in memory, or in a file that holds such."""

import json
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.names import (
    DIRECTIONS,
    NOT_OF_A_PARTICLE,
    POSITIONS,
    columns_by_name,
    components,
    folded,
    meaning,
    species_name,
)
from hpcflock.readers.quantities import Angles, gathered, standard
from hpcflock.readers.source import (
    BOUNDARY,
    OBSTACLES,
    ROWS_PER_BLOCK,
    SPECIES,
    STATE,
    Block,
    Box,
    Request,
    Source,
)

MAX_FRAMES, MAX_PARTICLES = 10**7, 2 * 10**9
HOW_TO_SAVE = "save it with numpy.savez(path, position=..., heading=...), or as CSV"


class Array(Protocol):
    """Of NumPy, dask, h5py or an archive. It is sliced only along its leading axes."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any, /) -> Any: ...


class Arrays(Source):
    def __init__(self, arrays: Mapping[str, Array], request: Request) -> None:
        super().__init__(request)
        self._given = arrays
        with self._opened() as held:
            self._adopt(held)

    def _opened(self) -> AbstractContextManager[Mapping[str, Array]]:
        return nullcontext(self._given)

    def box(self, frame: int) -> Box | None:
        return self._box

    def blocks(self, frames: range) -> Iterator[Block]:
        particles = self._leading[-1]
        frames_at_once = max(1, ROWS_PER_BLOCK // max(particles, 1))
        with self._opened() as arrays:
            for first in frames[::frames_at_once]:
                some = np.arange(first, min(first + frames_at_once, frames.stop))
                for row in range(0, particles, ROWS_PER_BLOCK):
                    yield self._block(arrays, some, np.arange(row, min(row + ROWS_PER_BLOCK, particles)))

    def _block(self, arrays: Mapping[str, Array], frames: np.ndarray, rows: np.ndarray) -> Block:
        window = (slice(frames[0], frames[-1] + 1), slice(rows[0], rows[-1] + 1))[-len(self._leading) :]

        def read(name: str) -> np.ndarray:
            return np.asarray(arrays[name][window]).reshape(len(frames) * len(rows), -1)

        held = {name: read(name) for name in {self._parts[index][0] for index in self._wanted}}
        values = {index: held[self._parts[index][0]][:, self._parts[index][1]] for index in self._wanted}
        raw = gathered(values, self._columns, self.request)
        raw = {name: each if name == "id" else each.astype(np.float64) for name, each in raw.items()}
        if self._ids is not None:
            raw["id"] = np.tile(np.asarray(arrays[self._ids][window[-1:]]), len(frames))
        if self._species is not None:
            is_fixed = len(arrays[self._species].shape) == 1
            labels = np.ravel(arrays[self._species][window[-1:] if is_fixed else window])
            raw[SPECIES] = np.tile(labels, len(frames)) if is_fixed else labels
        return standard(
            raw | {"frame": frames.repeat(len(rows)), "row": np.tile(rows, len(frames))}, self._angles
        )

    def _adopt(self, arrays: Mapping[str, Array]) -> None:
        request = self.request
        usual = _usual_names(arrays)
        self._leading = _leading_shape(arrays, usual, request)
        fitting = [name for name, each in arrays.items() if _fits(each, self._leading)]
        if "position" in usual:
            # Beside the usual names, x or v may be anything.
            void = ("position", *DIRECTIONS) if len(usual) > 1 else ("position",)
            fitting = [
                name
                for name in fitting
                if name in usual.values() or _quantity(name, arrays, self._leading) not in void
            ]
        self._parts = [
            (name, part) for name in fitting for part in range(_width(arrays[name], self._leading))
        ]
        names = [each for name in fitting for each in components(name, _width(arrays[name], self._leading))]
        found = columns_by_name(names, request._replace(state=(), species=0))
        self._columns = {name: each for name, each in found.items() if name not in NOT_OF_A_PARTICLE}
        if len(self._leading) == 1:
            _refuse_stacked_frames(arrays, self._leading)
        frames = self._leading[0] if len(self._leading) > 1 else 1
        if frames > MAX_FRAMES or self._leading[-1] > MAX_PARTICLES:
            raise InputError(
                f"has {frames:,} frames of {self._leading[-1]:,} particles, "
                f"and the most are {MAX_FRAMES:,} of {MAX_PARTICLES:,}"
            )
        if self._columns.keys().isdisjoint(POSITIONS):
            raise _lacking(arrays)
        self.without_direction = str(_lacking(arrays))
        self._adopt_state(arrays)
        self._wanted = {index for indices in self._columns.values() for index in indices}
        self._angles = Angles(self, names[self._columns["angle"][0]] if "angle" in self._columns else None)

        self.ordered_by_id = frames > 1
        self.counts = np.full(frames, self._leading[-1])
        self._ids = None if "id" in self._columns else _named(arrays, "id", self._leading[-1:], "fiuU")
        shapes = (self._leading, self._leading[-1:], (*self._leading, 1))
        labels = [
            name for name, each in arrays.items() if each.shape in shapes and each.dtype.kind in "fiubUS"
        ]
        self._species = species_name(labels, request)
        clock = _named(arrays, "time", (frames,)) or _named(arrays, "frame", (frames,))
        if frames == 1 and request.in_series:
            clock = clock or _named(arrays, "time", ()) or _named(arrays, "frame", ())
        self.has_times = bool(clock) and (len(self._leading) > 1 or request.in_series)
        self.times = np.ravel(arrays[clock][...]) if clock and self.has_times else np.arange(frames)
        self._box = _box(arrays.get("box"))
        if self._box and BOUNDARY in arrays:
            self._box = self._box.with_boundary(arrays[BOUNDARY][...])
        if self._box and OBSTACLES in arrays:
            given = np.asarray(arrays[OBSTACLES][...]).tolist()
            self._box = self._box.with_obstacles(
                given if isinstance(given, str) else json.dumps(given, default=np.ndarray.tolist)
            )

    def _adopt_state(self, arrays: Mapping[str, Array]) -> None:
        dimensions = self.request.dimensions or 0
        for name, kind in self.request.state:
            # A single number is a parameter that was saved along.
            if name not in arrays or (
                (arrays[name].shape == () or self.request.tracks) and not _fits(arrays[name], self._leading)
            ):
                continue
            width = _width(arrays[name], self._leading)
            # Exports have three columns in any number of dimensions.
            allowed = (1,) if kind == "number" else (dimensions, 3)
            if not _fits(arrays[name], self._leading) or width not in allowed:
                needed = "(particles,)" if kind == "number" else f"(particles, {dimensions})"
                raise InputError(
                    f"{name} has the shape {arrays[name].shape} and the type {arrays[name].dtype}, but as "
                    f"the model's state it needs real numbers on {needed}; fix it, or give it another name"
                )
            self._columns[STATE + name] = list(range(len(self._parts), len(self._parts) + width))
            self._parts += [(name, part) for part in range(width)]


def _usual_names(arrays: Mapping[str, Array]) -> dict[str, str]:
    usual: dict[str, str] = {}
    for name in arrays:
        role = name.lower().replace("velocities", "velocity").removesuffix("s")
        if role in ("position", "heading", "velocity") and usual.setdefault(role, name) != name:
            raise InputError(f"holds both {usual[role]} and {name}; keep one")
    return usual


def _leading_shape(arrays: Mapping[str, Array], usual: dict[str, str], request: Request) -> tuple[int, ...]:
    """(particles,) or (frames, particles)."""
    whole = [name for name in arrays if (found := meaning(f"{name}_x")) and found.quantity == "position"]
    name = usual.get("position") or next(iter(whole), None)
    if name is None:
        shapes = {folded(name): each.shape for name, each in arrays.items()}
        if len(shape := shapes.get("x", ())) not in (1, 2, 3):
            raise _lacking(arrays)
        return shape if shapes.get("y") == shape or len(shape) == 1 else shape[:-1]

    def leading(name: str) -> tuple[int, ...]:
        shape, dtype, dimensions = arrays[name].shape, arrays[name].dtype, request.dimensions
        if dtype.kind not in "fiu":
            raise InputError(f"{name} has the type {dtype}; give real numbers (objects are never loaded)")
        if len(shape) == 1 and dimensions in (1, None):
            return shape
        if len(shape) in (2, 3) and (dimensions or 1) <= shape[-1] <= 3:
            return shape[:-1]
        advice = "transpose it" if shape[:1] == (dimensions or 2,) else "fix it or the number of dimensions"
        framed = " or (frames, particles, axes)" * request.tracks
        raise InputError(
            f"{name} has the shape {shape} and needs (particles, {dimensions or 'axes'}){framed}; {advice}"
        )

    shape = leading(name)
    for other in usual.values():
        if leading(other) != shape:
            sizes = [" × ".join(map(str, each)) for each in (shape, leading(other))]
            raise InputError(
                f"{name} has {sizes[0]} rows and {other} has {sizes[1]}; give each particle one row in both"
            )
    return shape


def _refuse_stacked_frames(arrays: Mapping[str, Array], rows: tuple[int, ...]) -> None:
    for quantity in ("frame", "time"):
        if (name := _named(arrays, quantity, rows)) and rows[0] > 2:
            places = (0, 1, rows[0] - 1)
            first, second, last = (np.ravel(arrays[name][(slice(i, i + 1),)])[0] for i in places)
            if first == second != last:
                raise InputError(
                    f"{name} goes from {first} to {last}, so the rows seem to be of several frames; "
                    f"give them as a table, or on (frame, particle, axis), or else rename {name}"
                )


def _lacking(arrays: Mapping[str, Array]) -> InputError:
    held = ", ".join(name for name in arrays if name not in (BOUNDARY, OBSTACLES))
    return InputError(
        "needs the arrays position and heading (or velocity, or in 2D angle) with a row for each particle, "
        f"and holds {held or 'none'}; {HOW_TO_SAVE}"
    )


def _fits(array: Array, leading: tuple[int, ...]) -> bool:
    rest = array.shape[len(leading) :]
    return (
        array.dtype.kind in "fiub"
        and array.shape[: len(leading)] == leading
        and rest in ((), (1,), (2,), (3,), (4,))
    )


def _width(array: Array, leading: tuple[int, ...]) -> int:
    return array.shape[-1] if len(array.shape) > len(leading) else 1


def _quantity(name: str, arrays: Mapping[str, Array], leading: tuple[int, ...]) -> str | None:
    found = meaning(components(name, _width(arrays[name], leading))[0])
    return found.quantity if found else None


def _named(
    arrays: Mapping[str, Array], quantity: str, shape: tuple[int, ...], kinds: str = "fiu"
) -> str | None:
    for name, array in arrays.items():
        found = meaning(name) or meaning(name.removesuffix("s"))
        if found and found.quantity == quantity and array.shape == shape and array.dtype.kind in kinds:
            return name
    return None


def _box(sides: Array | None) -> Box | None:
    if sides is None or sides.dtype.kind not in "fiu" or sides.shape not in ((), (1,), (2,), (3,)):
        return None
    lengths = np.asarray(sides[...], float).ravel().tolist()
    lengths = lengths * 3 if len(lengths) == 1 else lengths
    return Box((0.0,) * len(lengths), tuple(lengths), (True,) * len(lengths))
