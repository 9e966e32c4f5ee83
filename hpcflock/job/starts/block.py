"""Some consecutive rows of a start file, and the checks that every format shares."""

from collections.abc import Callable

import numpy as np

from hpcflock.errors import InputError

ROWS_PER_BLOCK = 1 << 15

Block = dict[str, np.ndarray]


def checked(raw: Block, name_row: Callable[[int], str]) -> Block:
    """Turn position and heading or velocity into position, unit heading and, if known, speed."""
    for name, values in raw.items():
        finite = np.isfinite(np.abs(values).max(axis=1))
        _require(finite, name_row, f"{name} is NaN or infinite; give a number or remove the row")
    pointer = "heading" if "heading" in raw else "velocity"
    length = _length(raw[pointer])
    _require(length > 0, name_row, f"{pointer} is zero and points nowhere; give it a direction")
    block = {"position": raw["position"], "heading": raw[pointer] / length[:, None]}
    if "velocity" in raw:
        block["speed"] = _length(raw["velocity"])
    return block


def _length(vectors: np.ndarray) -> np.ndarray:
    # Scaled first so that the squares neither overflow nor vanish; hypot differs between libraries.
    largest = np.abs(vectors).max(axis=1)
    scaled = vectors / np.where(largest > 0, largest, 1)[:, None]
    return largest * np.sqrt((scaled * scaled).sum(axis=1))


def _require(good: np.ndarray, name_row: Callable[[int], str], problem: str) -> None:
    if not good.all():
        raise InputError(f"{name_row(int(np.argmin(good)))}: {problem}")
