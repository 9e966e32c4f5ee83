"""Particles as coloured characters: the hue is the heading, and the brightness the density."""

import math
from functools import lru_cache

import numpy as np
import xarray as xr
from rich.color import Color
from rich.style import Style
from rich.text import Text

from hpcflock.plots._canvas import HEADING_COLORS
from hpcflock.stats._space import boundary_of, box_of
from hpcflock.watching.chart import plain_text

_ARROWS = "→↗↑↖←↙↓↘"
_EMPTY, _BLOCKED, _DISORDERED = (16, 16, 16), (88, 88, 88), (200, 200, 200)
# In one dimension the line is drawn as a strip.
_STRIP = 16
# Colours are rounded to this, so that few styles are ever made.
_COLOR_STEP = 16


class Flock:
    """Seen from above, if it has three dimensions."""

    def __init__(self, run: xr.Dataset, position: np.ndarray, heading: np.ndarray) -> None:
        self._box, self._boundary = box_of(run), boundary_of(run)
        flat = ((0, 0), (0, max(2 - position.shape[1], 0)))
        self._position, self._heading = (np.pad(each[:, :2], flat) for each in (position, heading))
        if self._box is None:
            low, high = self._position.min(axis=0), self._position.max(axis=0)
            self._sides = np.full(2, 1.16 * (high - low).max() or 1.0)
            self._position = self._position - (low + high - self._sides) / 2
        else:
            self._sides = np.resize(self._box, 2).astype(float)
        self._is_line = position.shape[1] == 1
        self.aspect = _STRIP if self._is_line else self._sides[0] / self._sides[1]

    def size_within(self, columns: int, rows: int) -> tuple[int, int]:
        """A character is twice as high as wide."""
        width = min(columns, 2 * rows * self.aspect)
        return max(round(width), 1), max(round(width / self.aspect / 2), 1)

    def draw(self, columns: int, rows: int, in_color: bool) -> list[Text]:
        if not in_color:
            return self._as_arrows(columns, rows)
        counts, x, y = self._sums(columns, 2 * rows)
        # A lone particle is bright in a thin gas, and a band stands out from a dense one.
        bright = np.clip(counts / np.percentile(counts[counts > 0], 90), 0, 1)[..., None] ** 0.6
        order = np.clip(1.5 * np.hypot(x, y) / np.maximum(counts, 1), 0, 1)[..., None]
        lit = order * _hues(np.arctan2(y, x)) + (1 - order) * np.array(_DISORDERED)
        colors = bright * lit + (1 - bright) * np.array(_EMPTY)
        colors[self._blocked(columns, 2 * rows) & (counts == 0)] = _BLOCKED
        pixels = np.minimum(np.rint(colors / _COLOR_STEP) * _COLOR_STEP, 255).astype(int).tolist()
        lines = []
        for upper, lower in zip(pixels[::2], pixels[1::2], strict=True):
            lines.append(line := plain_text(""))
            for above, below in zip(upper, lower, strict=True):
                line.append("▀", _style(tuple(above), tuple(below)))
        return lines

    def _as_arrows(self, columns: int, rows: int) -> list[Text]:
        counts, x, y = self._sums(columns, rows)
        signs = np.array([*_ARROWS])[np.rint(np.arctan2(y, x) / (math.pi / 4)).astype(int) % 8]
        signs[np.hypot(x, y) < counts / 4] = "·"
        signs[counts == 0] = np.where(self._blocked(columns, rows), "█", " ")[counts == 0]
        return [plain_text("".join(row)) for row in signs]

    def _sums(self, columns: int, rows: int) -> np.ndarray:
        """Of the particles, and of their headings along x and y, by pixel. The first row is the top."""
        shape = (columns, 1 if self._is_line else rows)
        cells = np.ravel_multi_index(
            tuple((self._position / self._sides * shape).astype(int).T), shape, "clip"
        )
        sums = [np.bincount(cells, weights, math.prod(shape)) for weights in (None, *self._heading.T)]
        return np.broadcast_to(np.reshape(sums, (3, *shape)).swapaxes(1, 2)[:, ::-1], (3, rows, columns))

    def _blocked(self, columns: int, rows: int) -> np.ndarray:
        if self._box is None:
            return np.zeros((rows, columns), bool)
        x, y = np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows)[::-1] + 0.5) / rows)
        middles = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.5)])[:, : len(self._box)]
        return ~self._boundary.contains(middles * self._box, self._box).reshape(rows, columns)


def compass() -> Text:
    """Which colour stands for which heading."""
    line = plain_text("")
    for arrow, color in zip(_ARROWS, _hues(np.arange(8) * math.pi / 4).tolist(), strict=True):
        line.append(f"{arrow} ", Style(color=Color.from_rgb(*color), bold=True))
    return line


def _hues(angle: np.ndarray) -> np.ndarray:
    return 255 * HEADING_COLORS((angle / (2 * math.pi) + 0.5) % 1)[..., :3]


@lru_cache(maxsize=1 << 15)
def _style(above: tuple[int, int, int], below: tuple[int, int, int]) -> Style:
    return Style(color=Color.from_rgb(*above), bgcolor=Color.from_rgb(*below))
