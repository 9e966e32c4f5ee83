"""From what files hold (angles, quaternions, scaled positions) to positions, headings and velocities."""

import re
from collections.abc import Mapping

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.names import Columns
from hpcflock.readers.source import SPECIES, STATE, Block, Box, Request, Source

ANGLE_UNITS = ("radians", "degrees")
FULL_TURN = 2.01 * np.pi
_SINGLE = ("id", "frame", "time", "angle", "mass", SPECIES)
# Of a direction's length: what rounding leaves across a plane.
_FLAT = 1e-6


def gathered(values: Mapping[int, np.ndarray], columns: Columns, request: Request) -> Block:
    single = {*_SINGLE, *(STATE + name for name, kind in request.state if kind == "number")}
    return {
        quantity: values[indices[0]] if quantity in single else np.column_stack([values[i] for i in indices])
        for quantity, indices in columns.items()
    }


class Angles:
    """The unit of a file's angles. Radians beyond a turn are told from degrees by their values."""

    def __init__(self, source: Source, label: str | None) -> None:
        """`label` is what the file calls the angles, or None if it has none."""
        self._source, self._key = source, source.request.key("angle_unit")
        given = source.request.angle_unit
        if label is None and given == "degrees":
            raise source.request.without_effect("angle_unit", "no angle is read from this file")
        marks = {"degrees": "deg|°", "radians": "rad"}
        written = next((unit for unit, mark in marks.items() if re.search(mark, (label or "").lower())), None)
        if written and given and written != given:
            source.warn(f'it has "{label}", but {self._key} = "{given}" is used')
        self._unit = given or written

    def headings(self, block: Block) -> np.ndarray:
        angle = np.ascontiguousarray(block["angle"], np.float64)
        if self._unit is None:
            self._judge(angle, block)
        if self._unit == "degrees":
            angle = np.radians(angle)
        with np.errstate(invalid="ignore"):
            return np.column_stack([np.cos(angle), np.sin(angle)])

    def _judge(self, angle: np.ndarray, block: Block) -> None:
        size = np.where(np.isfinite(angle), np.abs(angle), 0)
        if size.max(initial=0) <= FULL_TURN:
            return
        row = int(size.argmax())
        seen = f"{self._source.place(block, row)}: the angle {angle[row]:g} is beyond a full turn"
        if 30 <= size[row] <= 360 or (size == np.rint(size)).all():
            raise InputError(
                f'{seen}, so it could be in degrees or in unwrapped radians; set {self._key} = "degrees" '
                'or "radians"'
            )
        self._unit = "radians"
        self._source.warn(f"{seen}, and is read as radians; {self._key} says which is meant")


def standard(raw: Block, angles: Angles, box: Box | None = None) -> Block:
    """A block as `Source.blocks` yields it."""
    block = dict(raw)
    for scaled, plain in (("scaled", "position"), ("scaled_unwrapped", "unwrapped")):
        if (fractions := block.pop(scaled, None)) is not None and plain not in block:
            if box is None or len(box.sides) < fractions.shape[1]:
                raise InputError("has positions that are scaled to a box, but no box")
            block[plain] = box.low[: fractions.shape[1]] + fractions * box.sides[: fractions.shape[1]]
    unwrapped = block.pop("unwrapped", None)
    if unwrapped is not None and "position" not in block:
        block["position"] = block["unwrapped"] = unwrapped
        block.pop("image", None)
    elif unwrapped is not None and box and "image" not in block:
        width = min(unwrapped.shape[1], block["position"].shape[1])
        block["image"] = np.rint((unwrapped[:, :width] - block["position"][:, :width]) / box.sides[:width])
    if "angle" in block:
        block.setdefault("heading", angles.headings(block))
    if "quaternion" in block:
        block.setdefault("heading", _turned_x_axis(block["quaternion"]))
    if "momentum" in block and "mass" in block:
        block.setdefault("velocity", block["momentum"] / block["mass"][:, None])
    elif "momentum" in block and "velocity" not in block:
        block.setdefault("heading", block["momentum"])
    return {
        name: each for name, each in block.items() if name not in ("angle", "quaternion", "momentum", "mass")
    }


def _turned_x_axis(quaternion: np.ndarray) -> np.ndarray:
    w, x, y, z = quaternion.astype(np.float64).T
    return np.column_stack([w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)])


def quantities_in_use(raw: Block, request: Request) -> frozenset[str]:
    """All but the directions that a program wrote although nothing had set them."""
    if request.quantities is not None:
        return request.quantities
    blank = {"heading": 0, "velocity": 0, "momentum": 0, "quaternion": [1, 0, 0, 0]}
    unset = {name for name, value in blank.items() if name in raw and (raw[name] == value).all()}
    is_other_left = any(name in raw and name not in unset for name in (*blank, "angle"))
    return frozenset(raw.keys() - (unset if is_other_left else unset - {"quaternion"}))


def leaving_rows(block: Block, dimensions: int, level: np.ndarray) -> np.ndarray:
    """Which rows have more than these dimensions: they lie off `level`, or point away from it."""
    leaves = (np.abs(block["position"][:, dimensions:] - level[dimensions:]) > 0).any(axis=1)
    for name in ("heading", "velocity"):
        if name in block and block[name].shape[1] > dimensions:
            size = np.abs(block[name])
            leaves |= size[:, dimensions:].max(axis=1) > _FLAT * size.max(axis=1)
    return leaves


def length(vectors: np.ndarray) -> np.ndarray:
    # Scaled first so that the squares neither overflow nor vanish; hypot differs between libraries.
    parts = np.moveaxis(vectors, -1, 0)
    largest = np.maximum.reduce([np.abs(part) for part in parts])
    scaled = [part / np.where(largest > 0, largest, 1) for part in parts]
    return largest * np.sqrt(sum(part * part for part in scaled))
