"""The text dumps of LAMMPS, in the styles atom and custom."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.dumps import Dump, FrameHeader, count_on, numbers_on
from hpcflock.readers.source import SKEWED, Box, is_skewed
from hpcflock.readers.text import Line


def is_lammps_dump(top: Sequence[str]) -> bool:
    return bool(top) and top[0].lstrip().startswith("ITEM:")


class LammpsDump(Dump):
    keeps_order = False

    def _read_header(self, first: Line, more: Iterator[Line]) -> FrameHeader:
        line, count, step, time, box = first, None, None, None, None
        while (words := line.text.split())[:2] != ["ITEM:", "ATOMS"]:
            if words == ["ITEM:", "TIMESTEP"]:
                step = count_on(next(more))
            elif words == ["ITEM:", "TIME"]:
                line = next(more)
                (time,) = numbers_on(line, line.text, (1,))
            elif words == ["ITEM:", "NUMBER", "OF", "ATOMS"]:
                count = count_on(next(more))
            elif words[:3] == ["ITEM:", "BOX", "BOUNDS"]:
                box = _box(words[3:], [next(more), next(more), next(more)])
            elif words == ["ITEM:", "UNITS"]:
                next(more)
            elif words:
                # Raises StopIteration if this is only what a kill has left of the last line.
                next(more)
                raise InputError(
                    f"line {line.number}: {line.text[:40]!r} is no item of a LAMMPS dump of atoms; "
                    "does the frame above have as many rows as it says?"
                )
            line = next(more)
        if count is None:
            raise InputError(f"line {line.number}: this frame has no ITEM: NUMBER OF ATOMS")
        return FrameHeader(count, step if time is None else time, box, tuple(words[2:]) or None, line.number)


def _box(words: list[str], lines: list[Line]) -> Box | None:
    if "abc" in words:
        # Each line has an edge of the cell, and a coordinate of its origin.
        numbers = np.array([numbers_on(line, line.text, (4,)) for line in lines])
        low, sides, skewed = numbers[:, 3], numbers.diagonal(), is_skewed(numbers[:, :3])
    else:
        numbers = np.array([[*numbers_on(line, line.text, (2, 3)), 0][:3] for line in lines])
        low, sides, skewed = numbers[:, 0], numbers[:, 1] - numbers[:, 0], bool(numbers[:, 2].any())
    if skewed:
        raise InputError(f"line {lines[0].number}: {SKEWED}")
    kinds = [word for word in words if set(word) <= set("pfsm")]
    kinds = kinds if len(kinds) == 3 else ["pp"] * 3
    # Shrink-wrapped sides only follow the particles.
    if all(set(kind) & set("sm") for kind in kinds[:2]):
        return None
    return Box(tuple(low.tolist()), tuple(sides.tolist()), tuple(kind == "pp" for kind in kinds))
