"""Curves in Braille dots, of which a character has two by four."""

from typing import NamedTuple

import numpy as np
from rich.text import Text

COLORS = ("cyan", "yellow", "magenta", "green", "red", "blue")
_BRAILLE = 0x2800
# By row and column within a character.
_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_MOST_MARKERS = 60


class Curve(NamedTuple):
    label: str
    x: np.ndarray
    y: np.ndarray


def plain_text(words: str, style: str = "") -> Text:
    """One line. A name or a message from a file cannot steer the terminal."""
    shown = "".join(each if each.isprintable() else " " for each in words)
    return Text(shown, style, no_wrap=True, overflow="crop")


def chart(
    curves: list[Curve],
    title: str,
    along: str,
    size: tuple[int, int],
    *,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    markers: bool = False,
) -> list[Text]:
    """Lines that fill `size`, in columns and rows. The ranges are widened to hold every point."""
    curves = [_finite(each) for each in curves]
    if not any(len(each.x) for each in curves):
        return [plain_text(title, "bold"), plain_text("no values yet", "dim")]
    left, right = _range([each.x for each in curves], x_range)
    low, high = _range([each.y for each in curves], y_range)
    legend = plain_text("")
    for curve, color in zip(curves, COLORS, strict=False):
        legend += plain_text(f"● {curve.label}  " * bool(curve.label), color)
    rows = max(size[1] - 3 - bool(legend), 3)
    ticks = {row: _number(high + (low - high) * row / (rows - 1)) for row in (0, rows - 1)}
    ticks |= {rows // 2: _number((low + high) / 2)} if rows % 2 else {}
    margin = max(map(len, ticks.values()))
    columns = max(size[0] - margin - 2, 8)

    codes, colors = np.zeros((rows, columns), int), np.zeros((rows, columns), int)
    marked = np.zeros((rows, columns), bool)
    for number, curve in enumerate(curves[: len(COLORS)]):
        x = (curve.x - left) / (right - left) * (2 * columns - 1)
        y = (high - curve.y) / (high - low) * (4 * rows - 1)
        across, down = _dots(x, y)
        np.bitwise_or.at(codes, (down // 4, across // 2), _BITS[down % 4, across % 2])
        colors[down // 4, across // 2] = number
        if markers and len(x) <= _MOST_MARKERS:
            marked[np.rint(y).astype(int) // 4, np.rint(x).astype(int) // 2] = True

    lines = [plain_text(title, "bold")]
    for row in range(rows):
        line = plain_text(f"{ticks.get(row, ''):>{margin}} {'┤' if row in ticks else '│'}")
        for code, color, is_marked in zip(codes[row], colors[row], marked[row], strict=True):
            line.append(
                "●" if is_marked else chr(_BRAILLE + code) if code else " ", COLORS[color] * bool(code)
            )
        lines.append(line)
    first, last = _number(left), _number(right)
    lines.append(plain_text(f"{'':{margin}} └{'─' * columns}"))
    lines.append(plain_text(f"{'':{margin}}  {first}{along:^{max(columns - len(first + last), 1)}}{last}"))
    return lines + [legend] * bool(legend)


def _finite(curve: Curve) -> Curve:
    kept = np.flatnonzero(np.isfinite(curve.x) & np.isfinite(curve.y))
    kept = kept[np.argsort(curve.x[kept], kind="stable")]
    return Curve(curve.label, curve.x[kept], curve.y[kept])


def _range(values: list[np.ndarray], least: tuple[float, float] | None) -> tuple[float, float]:
    joined = np.concatenate([*values, least or ()])
    low, high = float(joined.min()), float(joined.max())
    # Rounding must not be stretched over the whole chart.
    margin = 0.1 * (abs(high) or 1) if high - low <= 1e-9 * abs(high) else 0
    return low - margin, high + margin


def _dots(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those on the lines from each point to the next."""
    if not len(x):
        return x.astype(int), y.astype(int)
    path = np.concatenate([[0], np.cumsum(np.maximum(abs(np.diff(x)), abs(np.diff(y))))])
    places = np.concatenate([path, np.arange(0, path[-1])])
    across, down = (np.rint(np.interp(places, path, each)).astype(int) for each in (x, y))
    return across, down


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.3g}"
