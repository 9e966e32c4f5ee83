"""One frame of a source as particles: checked, in order, with unit headings."""

from collections.abc import Iterator

import numpy as np

from hpcflock.errors import InputError
from hpcflock.initial.from_file.species import species_order
from hpcflock.readers.ids import id_order, refuse_repeats
from hpcflock.readers.quantities import leaving_rows, length
from hpcflock.readers.source import ROWS_PER_BLOCK, SPECIES, STATE, Block, Source, joined, taken
from hpcflock.readers.tracks import Tracks

# What single precision leaves of a unit vector's length.
_ROUNDING = 1e-5


class IdsOutOfOrder(Exception):
    """The frame must be read again, and held whole to be sorted."""


class Frame:
    """With `exact`, it is a state of hpcflock's own: unit headings keep their bits, and images count."""

    def __init__(self, source: Source, index: int, exact: bool = False) -> None:
        self._source, self._exact = source, exact
        self._dimensions = source.request.dimensions or 0
        count = len(source.times)
        if not -count <= index < count:
            raise InputError(
                f"has {count} frame{'s' * (count > 1)}, so initial.frame = {index} "
                f"must be from {-count} to {count - 1}"
            )
        self._index = index = index % count
        self.box = source.box(index)
        self.notes = list(source.notes)
        self._warnings: list[str] = []
        self.depends_on_box = False
        if count > 1:
            self.notes.append(
                f"starting from {'the last frame' if index == count - 1 else f'frame {index}'} of {count} "
                f"(step or time {source.times[index]:.12g}); initial.frame = {index} counts from 0"
            )
        if index and source.counts[index] < source.counts[index - 1]:
            self._warnings.append(
                f"this frame has {source.counts[index]} particles, "
                f"and the one before {source.counts[index - 1]}"
            )

    @property
    def warnings(self) -> list[str]:
        """Some arise only while the rows are read."""
        return list(dict.fromkeys([*self._source.warnings, *self._warnings]))

    def blocks(self, box: tuple[float, ...] | None, sort: bool) -> Iterator[Block]:
        """`box` is the job's. Without `sort`, ids that do not rise raise IdsOutOfOrder."""
        blocks = self._by_id(box, sort)
        if self._exact or not (sort and self._source.request.species > 1):
            return blocks
        whole = joined(list(blocks))
        return _in_order(whole, species_order(whole.get(SPECIES, np.zeros(len(whole["position"])))))

    def _by_id(self, box: tuple[float, ...] | None, sort: bool) -> Iterator[Block]:
        level = None
        for raw in self._sorted() if sort else self._rising():
            if "heading" not in raw and "velocity" not in raw:
                yield self._checked(self._from_moves(box), raw["position"][0])
                return
            level = raw["position"][0] if level is None else level
            yield self._checked(raw, level)

    def _rows(self) -> Iterator[Block]:
        return (each for each in self._source.blocks(range(self._index, self._index + 1)) if len(each["row"]))

    def _rising(self) -> Iterator[Block]:
        last = None
        for block in self._rows():
            if "id" in block:
                ids = block["id"] if last is None else np.concatenate([last, block["id"]])
                if (ids[1:] == ids[:-1]).any() or (np.diff(id_order(ids)) != 1).any():
                    raise IdsOutOfOrder
                last = ids[-1:]
            yield block

    def _sorted(self) -> Iterator[Block]:
        whole = joined(list(self._rows()))
        if "id" in whole:
            refuse_repeats(self._source, whole, whole["id"])
        by_id = "id" in whole and self._source.ordered_by_id
        return _in_order(whole, id_order(whole["id"]) if by_id else np.arange(len(whole["row"])))

    def _from_moves(self, box: tuple[float, ...] | None) -> Block:
        source, index = self._source, self._index
        if len(source.times) == 1:
            raise InputError(source.without_direction)
        self.depends_on_box = self.box is None
        tracks = Tracks(source, np.arange(2) + max(index - 1, 0), None if self.box else box)
        arrays = tracks.read(min(index, 1), min(index, 1) + 1)
        rows = joined(list(self._rows()))
        velocity = arrays["velocity"][0]
        if "id" in rows:
            order = id_order(rows["id"])
            velocity = velocity[np.isin(tracks.ids, rows["id"])]
            if source.ordered_by_id:
                rows = taken(rows, order)
            else:
                velocity = velocity[np.argsort(order)]
        self._require(
            np.isfinite(velocity).all(axis=1) | np.isnan(rows["position"]).any(axis=1),
            rows,
            "the file gives no direction, and this particle is not in the frame next to this one",
        )
        return rows | {"velocity": velocity}

    def _checked(self, raw: Block, level: np.ndarray) -> Block:
        dimensions = self._dimensions
        names = [
            name for name in raw if name in ("position", "heading", "velocity") or name.startswith(STATE)
        ]
        for name in names:
            finite = np.isfinite(raw[name])
            problem = f"{name.removeprefix(STATE)} is NaN or infinite; give a number or remove the row"
            self._require(finite if finite.ndim == 1 or finite.all() else finite.all(axis=1), raw, problem)
        self._require(
            ~leaving_rows(raw, dimensions, level),
            raw,
            f"this particle lies or points outside the {'line' if dimensions == 1 else 'plane'} of the "
            f"first, which does not fit system.dimensions = {dimensions}; change that or initial.columns",
        )
        block: Block = {
            name: raw[name][:, :dimensions] for name in ("position", "heading", "velocity") if name in raw
        }
        pointer = "heading" if "heading" in block else "velocity"
        block["heading"] = self._unit(block[pointer], raw, pointer, self._exact)
        velocity = block.pop("velocity", None)
        if self.box and any(self.box.low):
            block["position"] = block["position"] - (*self.box.low, 0.0)[:dimensions]
        if self._exact and "image" in raw:
            block["image"] = raw["image"][:, :dimensions].astype(np.int32)
        if SPECIES in raw:
            block[SPECIES] = raw[SPECIES]
        kinds = dict(self._source.request.state)
        for name, kind in kinds.items():
            if (values := raw.get(STATE + name)) is not None:
                block[name] = self._state(name, kind, values, raw)
        if velocity is not None and (not self._exact or "speed" in kinds.keys() - block.keys()):
            block["speed"] = length(velocity)
        follows_heading = self._exact and not self._source.request.own_velocity
        if follows_heading and velocity is not None and not _points_along(velocity, block["heading"]):
            self._warnings.append(
                "its velocity does not point along its heading, which is the one that counts"
            )
        return block

    def _state(self, name: str, kind: str, values: np.ndarray, raw: Block) -> np.ndarray:
        dimensions = self._dimensions
        if values.shape[1:] not in ([()] if kind == "number" else [(dimensions,), (3,)]):
            raise InputError(f"its {name} has the shape {values.shape}, but the model's state is a {kind}")
        if kind == "number":
            return values
        problem = f"{name} has more components than system.dimensions = {dimensions}"
        self._require(~values[:, dimensions:].any(axis=1), raw, problem)
        vectors = values[:, :dimensions]
        return self._unit(vectors, raw, name, True) if kind == "direction" else vectors

    def _unit(self, vectors: np.ndarray, raw: Block, name: str, keep_bits: bool) -> np.ndarray:
        size = length(vectors)
        self._require(size > 0, raw, f"{name} is zero and points nowhere; give it a direction")
        return vectors / (np.where(np.abs(size - 1) < _ROUNDING, 1, size) if keep_bits else size)[:, None]

    def _require(self, good: np.ndarray | np.bool_, raw: Block, problem: str) -> None:
        if not good.all():
            raise InputError(f"{self._source.place(raw, int(np.argmin(good)))}: {problem}")


def _in_order(whole: Block, order: np.ndarray) -> Iterator[Block]:
    return (taken(whole, order[first:][:ROWS_PER_BLOCK]) for first in range(0, len(order), ROWS_PER_BLOCK))


def _points_along(velocity: np.ndarray, heading: np.ndarray) -> bool:
    return bool(((velocity * heading).sum(axis=1) >= 0.999 * length(velocity)).all())
