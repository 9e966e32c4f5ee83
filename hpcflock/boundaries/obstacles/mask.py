"""Obstacles that are drawn: pixels that tile the box, each of them free or blocked."""

import base64
import hashlib
import math
import warnings
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpcflock.boundaries.base import Sides
from hpcflock.boundaries.obstacles import patches
from hpcflock.boundaries.obstacles.cells import Cells, Cut, Obstacles, Tiling
from hpcflock.boundaries.obstacles.outline import HIGHEST, levels_of
from hpcflock.errors import InputError
from hpcflock.grids.files import is_image, read_values

MAX_PIXELS = 2**24


class Mask(Obstacles):
    def __init__(self, blocked: np.ndarray) -> None:
        """True where blocked, on (x, y, z)."""
        self.shape, self._bits = blocked.shape, np.packbits(blocked).tobytes()
        self.digest = hashlib.sha256(f"mask {self.shape}".encode() + self._bits).hexdigest()

    @classmethod
    def from_values(cls, given: Any) -> Self:
        """An array or a file. In an image, what is darker than middle grey is blocked."""
        values = read_values(given)
        _check_size(values.shape)
        if is_image(given):
            return cls(values < 0.5)
        if (is_wrong := (values != 0) & (values != 1)).any():
            raise InputError(
                f"a mask holds only true and false, or 1 and 0, and this one has {values[is_wrong][0]:g}; "
                "discs are written as in [{ center = [20, 10], radius = 4 }]"
            )
        return cls(values != 0)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """As `as_given` writes it."""
        try:
            if table.keys() != {"shape", "bits"} or min(shape := tuple(table["shape"])) < 1:
                raise ValueError
            _check_size(shape)
            bits = zlib.decompressobj().decompress(base64.b64decode(table["bits"]), MAX_PIXELS)
            return cls(np.unpackbits(np.frombuffer(bits, np.uint8))[: math.prod(shape)].reshape(shape) != 0)
        except (ValueError, TypeError, zlib.error):
            raise InputError("the shape and the bits of this stored mask are damaged") from None

    @property
    def blocked(self) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(self._bits, np.uint8), count=math.prod(self.shape))
        return bits.view(bool).reshape(self.shape)

    def as_given(self) -> dict[str, Any]:
        return {"shape": list(self.shape), "bits": self._as_text}

    @cached_property
    def _as_text(self) -> str:
        return base64.b64encode(zlib.compress(self._bits)).decode()

    def describe(self) -> str:
        return f"obstacles from a mask of {' × '.join(map(str, self.shape))} pixels"

    def check(self, box: Sides) -> None:
        if len(self.shape) != len(box):
            raise InputError(
                f"the mask has the shape {self.shape} in {len(box)} dimensions: "
                f"give one on ({', '.join('xyz'[: len(box)])})"
            )
        own, turned = (np.divide(box, shape) for shape in (self.shape, self.shape[::-1]))
        if turned.max() < 1.01 * turned.min() and own.max() > 1.05 * own.min():
            warnings.warn(
                f"obstacles: the mask of shape {self.shape} is stretched over the box {list(box)}, which "
                "its transpose would fit. The first axis of an array is x",
                stacklevel=1,
            )

    def counts(self, box: Sides) -> tuple[int, ...]:
        return self.shape

    def cut(self, tiling: Tiling) -> Cut:
        from scipy import ndimage

        levels = levels_of(self.blocked, tiling.periodic.tolist())
        for axis, wraps in enumerate(tiling.periodic):
            pixels = np.arange(-1, tiling.shape[axis])
            levels = levels.take(pixels, axis, mode="wrap" if wraps else "clip")
        corners = [
            levels[tuple(slice(1, None) if k >> axis & 1 else slice(-1) for axis in range(levels.ndim))]
            for k in range(2**levels.ndim)
        ]
        blocked_corners = sum((corner < 0).view(np.uint8) for corner in corners)
        solid = np.asarray(blocked_corners == len(corners))
        is_cut = np.asarray(blocked_corners > 0) & ~solid

        rows = np.zeros((np.count_nonzero(is_cut), patches.width(levels.ndim)))
        terms = rows[:, 1:].T
        terms[:] = [corner.T[is_cut.T] / (2 * HIGHEST) for corner in corners]
        for axis, width in enumerate(tiling.widths):
            high = np.flatnonzero(np.arange(len(corners)) >> axis & 1)
            terms[high] = (terms[high] - terms[high - 2**axis]) / width

        margins = np.array(tiling.shape) // 16 + 2
        around = np.pad(~is_cut, np.column_stack([margins, margins]), "wrap")
        steps = ndimage.distance_transform_cdt(around)[tuple(slice(each, -each) for each in margins)]
        guards = (steps.reshape(-1, 1, order="F") - 1).clip(0, margins.min()).astype(np.float32)
        return Cut(rows, np.flatnonzero(is_cut.T), solid.ravel("F"), guards)

    def blocked_volume(self, cells: Cells) -> float:
        """By the pixels whose centres lie within the walls."""
        inside = blocked = 0
        pixels = self.blocked.ravel()
        for numbers in np.array_split(np.arange(pixels.size), 1 + (pixels.size >> 18)):
            centers = (np.column_stack(np.unravel_index(numbers, self.shape)) + 0.5) / self.shape * cells.box
            is_inside = cells.walls.contains(centers, cells.box)
            inside += int(is_inside.sum())
            blocked += int(pixels[numbers][is_inside].sum())
        return cells.walls.volume(cells.box) * blocked / inside


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(f"the mask has {math.prod(shape):,} pixels, and the limit is {MAX_PIXELS:,}")
