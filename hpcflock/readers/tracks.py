"""A source as full arrays on (frame, particle, axis), with NaN where a track has a gap."""

from itertools import chain

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.ids import id_order, refuse_repeats, repeated
from hpcflock.readers.quantities import leaving_rows, length
from hpcflock.readers.source import STATE, Block, Box, Source

SPEED = STATE + "speed"
VARIABLES = ("position", "heading", "velocity", "image")


class Tracks:
    """Of the frames `kept`, which rise. `box` overrides the file's."""

    def __init__(self, source: Source, kept: np.ndarray, sides: tuple[float, ...] | None = None) -> None:
        self._source, self._kept = source, kept
        self.times = rising_times(source, kept)
        filled = kept[source.counts[kept] > 0]
        if not len(filled):
            raise InputError("holds no particles")
        self.usual_count = int(np.median(source.counts[filled]).round())
        ends = sorted({int(filled[0]), int(filled[len(filled) // 2]), int(filled[-1])})
        samples = [next(source.blocks(range(frame, frame + 1))) for frame in ends]
        self._level = np.fmax.reduce(np.vstack([block["position"] for block in samples]))
        self.dimensions = source.request.dimensions or self._count_dimensions(samples)
        self.box = self._common_box(sides)
        self._read = [
            name
            for name in (*VARIABLES, SPEED)
            if name in samples[0] and (name == SPEED or samples[0][name].shape[1] >= self.dimensions)
        ]
        self._warn_if_outside_walls(samples)
        self._is_unwrapped = "unwrapped" in samples[0]
        if self.box is None or ("image" in self._read and _are_images_stale(samples, self.box)):
            self._read = [name for name in self._read if name != "image"]
        self._sorted_ids = self._find_ids(ends) if "id" in samples[0] else None
        if self._sorted_ids is None:
            self.ids = np.arange(self._common_count())
            if len(kept) > 1 and not source.keeps_order:
                source.warn("has no id column, and its rows change places: the tracks may be mixed up")
        else:
            order = id_order(self._sorted_ids)
            self.ids, self._slot_of = self._sorted_ids[order], np.argsort(order)
            if len(filled) > 1 and len(self.ids) == source.counts[kept].sum():
                source.warn("no id is in two frames, so there are no tracks; is it the right column?")
        has_speeds = "velocity" in self._read or {"heading", SPEED} <= set(self._read)
        self._differences = not has_speeds and len(kept) > 1
        derived = ["velocity", "heading"] * (has_speeds or self._differences)
        self.variables = [name for name in VARIABLES if name in (*self._read, *derived)]

    def read(self, first: int, stop: int) -> Block:
        """`variables` at some of the kept frames."""
        margin = int(self._differences)
        low, high = max(first - margin, 0), min(stop + margin, len(self._kept))
        arrays = self._scattered(self._kept[low:high])
        if self._differences:
            arrays["velocity"] = self._velocities(arrays, self.times[low:high])
        elif "velocity" in self.variables and "velocity" not in arrays:
            arrays["velocity"] = _unit(arrays["heading"]) * arrays[SPEED][..., None]
        if "heading" in self.variables:
            arrays["heading"] = _unit(arrays["heading" if "heading" in arrays else "velocity"])
        if "image" in arrays:
            arrays["image"] = np.nan_to_num(arrays["image"]).astype(np.int32)
        return {name: arrays[name][first - low : stop - low] for name in self.variables}

    def _scattered(self, frames: np.ndarray) -> Block:
        source, particles = self._source, len(self.ids)
        rows = len(frames) * particles
        arrays = {
            name: np.full((rows, self.dimensions)[: 1 + (name != SPEED)], np.nan) for name in self._read
        }
        is_taken, rows_so_far = np.zeros(rows, bool), np.zeros(len(frames), np.intp)
        runs = np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
        for block in chain.from_iterable(source.blocks(range(run[0], run[-1] + 1)) for run in runs):
            self._check(block)
            frame = np.searchsorted(frames, block["frame"])
            if self._sorted_ids is None:
                slots = frame * particles + rows_so_far[frame] + _earlier_equals(frame)
                rows_so_far += np.bincount(frame, minlength=len(frames))
            else:
                slots = frame * particles + self._particles(block)
                refuse_repeats(source, block, slots)
                if is_taken[slots].any():
                    raise repeated(source, block, int(is_taken[slots].argmax()))
                is_taken[slots] = True
            for name, values in arrays.items():
                values[slots] = block[name] if name == SPEED else block[name][:, : self.dimensions]
        is_gap = np.isnan(arrays["position"]).any(axis=1)
        for values in arrays.values():
            values[is_gap] = np.nan
        if self.box:
            arrays["position"] -= self.box.low
            if "image" in arrays:
                arrays["image"][:, np.logical_not(self.box.periodic)] = 0
        return {
            name: values.reshape(len(frames), particles, *values.shape[1:]) for name, values in arrays.items()
        }

    def _check(self, block: Block) -> None:
        problems = {
            f"{name} is infinite": np.isinf(block[name]).reshape(len(block["row"]), -1).any(axis=1)
            for name in self._read
        }
        lacking = f"this particle leaves the {self.dimensions} dimensions of the box or of the other frames"
        problems[f"{lacking}; give box a side for each dimension"] = leaving_rows(
            block, self.dimensions, self._level
        )
        for problem, rows in problems.items():
            if rows.any():
                raise InputError(f"{self._source.place(block, int(rows.argmax()))}: {problem}")

    def _particles(self, block: Block) -> np.ndarray:
        assert self._sorted_ids is not None
        found = np.searchsorted(self._sorted_ids, block["id"]).clip(max=len(self.ids) - 1)
        if not (is_known := self._sorted_ids[found] == block["id"]).all():
            row = int(is_known.argmin())
            raise InputError(
                f"{self._source.place(block, row)}: the id {block['id'][row]} is not in the first frame, "
                "although every frame has as many particles"
            )
        return self._slot_of[found]

    def _velocities(self, arrays: Block, times: np.ndarray) -> np.ndarray:
        """The move that led to each frame; where a track begins, the move that follows."""
        moves = np.diff(arrays["position"], axis=0)
        if self.box and "image" in arrays:
            moves += np.diff(arrays["image"], axis=0) * self.box.sides
        elif self.box and not self._is_unwrapped:
            moves -= np.rint(moves / self.box.sides) * self.box.sides * self.box.periodic
        moves /= np.diff(times)[:, None, None]
        nothing = np.full_like(moves[:1], np.nan)
        before, after = np.concatenate([nothing, moves]), np.concatenate([moves, nothing])
        return np.where(np.isnan(before), after, before)

    def _count_dimensions(self, samples: list[Block]) -> int:
        """Programs that always write three leave the last ones flat."""
        dimensions = samples[0]["position"].shape[1]
        box = self._source.box(int(self._kept[-1]))
        has_no_width = box is not None and len(box.sides) > 1 and box.sides[1] == 1
        while dimensions > 2 - has_no_width:
            if any(leaving_rows(block, dimensions - 1, self._level).any() for block in samples):
                break
            dimensions -= 1
        return dimensions

    def _common_box(self, sides: tuple[float, ...] | None) -> Box | None:
        boxes = {
            box.cut(self.dimensions) for frame in self._kept.tolist() if (box := self._source.box(frame))
        }
        last = self._source.box(int(self._kept[-1]))
        if sides:
            sides = sides * self.dimensions if len(sides) == 1 else sides
            if not (last and len(last.sides) >= self.dimensions):
                return Box((0.0,) * self.dimensions, sides, (True,) * self.dimensions)
            last = last.cut(self.dimensions)
            if not np.allclose(sides, last.sides, rtol=1e-6):
                self._source.warn(f"its box is {list(last.sides)}, but box = {list(sides)} is used")
            return last._replace(sides=sides)
        if last is None:
            return None
        periodic = last.periodic[: self.dimensions]
        if any(len(box.sides) < self.dimensions for box in boxes):
            raise InputError(f"its box has fewer sides than its positions have dimensions, {self.dimensions}")
        low, width = np.array([box.low for box in boxes]), np.array([box.sides for box in boxes])
        if (np.ptp(width, axis=0) > 1e-6 * width.max(axis=0))[list(periodic)].any():
            raise InputError("its box changes from frame to frame; give box to take one for all of them")
        # Walls that follow the particles become the walls around all frames.
        width = np.where(periodic, width.max(axis=0), (low + width).max(axis=0) - low.min(axis=0))
        low, is_unknown = low.min(axis=0), ~((width > 0) & (width < np.inf))
        if (is_unknown & periodic).any():
            raise InputError(f"its box has the sides {width.tolist()}; give box")
        if is_unknown.any():
            low, width = np.where(is_unknown, self._extent(is_unknown), [low, width])
        return Box(tuple(low.tolist()), tuple(width.tolist()), periodic, last.region, last.obstacles)

    def _extent(self, axes: np.ndarray) -> np.ndarray:
        """The corner and the sides of a box from 0 that holds every particle of every frame."""
        low, high = np.zeros(self.dimensions), np.zeros(self.dimensions)
        for block in self._source.blocks(range(self._kept[0], self._kept[-1] + 1)):
            position = block["position"][:, : self.dimensions]
            low, high = np.fmin(low, np.fmin.reduce(position)), np.fmax(high, np.fmax.reduce(position))
        told = self._source.warnings if low[axes].any() else self._source.notes
        told.append(
            f"it gives no side along {' and '.join(np.array([*'xyz'])[: len(axes)][axes])}, so walls are put "
            f"around the particles, and positions count from the one at {low[axes].tolist()}"
        )
        return np.array([low, np.where(high > low, high - low, 1)])

    def _warn_if_outside_walls(self, samples: list[Block]) -> None:
        if self.box and not all(self.box.periodic):
            position = np.vstack([block["position"][:, : self.dimensions] for block in samples])
            is_outside = np.abs((position - self.box.low) / self.box.sides - 0.5) > 0.6
            if is_outside[:, np.logical_not(self.box.periodic)].any():
                self._source.warn("particles lie outside its walls; does it say where its box begins?")

    def _find_ids(self, ends: list[int]) -> np.ndarray:
        source, kept = self._source, self._kept

        if not source.ids_may_change and not np.ptp(source.counts[kept]):
            first, *others = (source.ids_in(range(frame, frame + 1)) for frame in ends)
            if all(np.array_equal(first, other) for other in others):
                return first
        return source.ids_in(range(kept[0], kept[-1] + 1))

    def _common_count(self) -> int:
        counts = self._source.counts[self._kept]
        if np.ptp(counts):
            raise InputError(
                f"its frames have from {counts.min()} to {counts.max()} rows and no ids, so the tracks "
                f"cannot be told apart; link them, or name the id in {self._source.request.key('columns')}"
            )
        return int(counts[0])


def rising_times(source: Source, kept: np.ndarray) -> np.ndarray:
    times = source.times[kept]
    if not (np.isfinite(times.astype(float)).all() and (times[1:] > times[:-1]).all()):
        source.warn("its times do not rise from frame to frame, so the frames are numbered instead")
        return np.arange(len(kept))
    is_whole = times.dtype.kind in "iu" or ((times == np.rint(times)).all() and np.abs(times).max() < 2**53)
    return times.astype(np.int64 if is_whole else np.float64)


def _are_images_stale(samples: list[Block], box: Box) -> bool:
    """Converters copy or zero them. If they never change although particles jump, the positions tell more."""
    first, axes = samples[0], len(box.sides)
    if not all(
        np.array_equal(each.get(name, 0), first.get(name, 0)) for each in samples for name in ("id", "image")
    ):
        return False
    moves = np.array([each["position"][:, :axes] - first["position"][:, :axes] for each in samples])
    return bool((np.abs(moves / box.sides)[..., list(box.periodic)] > 0.5).any())


def _earlier_equals(values: np.ndarray) -> np.ndarray:
    """For each value, how many before it are the same."""
    order = np.argsort(values, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / length(vectors)[..., None]
