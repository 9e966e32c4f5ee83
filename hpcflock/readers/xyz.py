"""XYZ, and the extended XYZ of ASE and OVITO, whose second line names the columns and gives the box."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import is_number
from hpcflock.readers.dumps import Dump, FrameHeader, count_on, numbers_on
from hpcflock.readers.names import check_width, components, motion_in
from hpcflock.readers.source import SKEWED, Box, is_skewed
from hpcflock.readers.tables.framing import stated_time
from hpcflock.readers.tables.header import column_names
from hpcflock.readers.text import Line

_PAIR = re.compile(r'\b(\w+)\s*=\s*(?:"([^"]*)"|(\[[^=]{0,999}\])|(\S+))')
_PROPERTIES = re.compile(r"[^:]+:[SRIL]:\d\d?(:[^:]+:[SRIL]:\d\d?)*", re.IGNORECASE)

# By property and width. Z is the atomic number, and the others are OVITO's.
_OWN_NAMES = {
    ("Z", 1): ["element"],
    ("orientation", 4): ["qx", "qy", "qz", "qw"],
    ("map_shift", 3): ["ix", "iy", "iz"],
}


def is_xyz(top: Sequence[str], path: Path) -> bool:
    """A table may begin with a count and a title as well, but then its rows do not begin with an element."""
    if len(top) < 3 or not top[0].strip().isdecimal():
        return False
    if {"properties", "lattice"} & _pairs(top[1]).keys() and re.search(r':[SRIL]:|Lattice="', top[1]):
        return True
    rows = [row.split() for row in top[2:][: int(top[0][:18])]]
    names = column_names(top[1], None)
    is_header = len(names) == len(top[2].split()) and len(motion_in(names)) >= 2
    if is_header or not rows or any(len(row) < 3 or not all(map(is_number, row[1:4])) for row in rows):
        return False
    elements = [row[0] for row in rows]
    is_typed = all(map(str.isdecimal, elements)) and len(set(elements)) < max(2, len(elements) / 2)
    is_so_named = "xyz" in path.name.lower().partition(".")[2] or "Timestep" in top[1]
    return all(each[0].isalpha() and not is_number(each) for each in elements) or (is_typed and is_so_named)


class Xyz(Dump):
    def _read_header(self, first: Line, more: Iterator[Line]) -> FrameHeader:
        count, title = count_on(first), next(more)
        pairs = _pairs(title.text)
        names = _names(pairs["properties"], title) if "properties" in pairs else None
        time = stated_time(f"time {pairs['time']}" if "time" in pairs else title.text)
        return FrameHeader(count, time, _box(pairs, title), names, title.number)

    def _unnamed_columns(self, cells: list[str]) -> list[str]:
        key = self.request.key("columns")
        if len(cells) == 7:
            names = ["element", "x", "y", "z", "vx", "vy", "vz"]
            self.warn("its last three columns are read as the velocity", names)
            return names
        if len(cells) > 4:
            raise InputError(
                f"does not say what follows the position in {' '.join(cells)}; name all {len(cells)} "
                f'columns, as in {key} = ["element", "x", "y", "z", "angle"] (other words skip one)'
            )
        return ["element", "x", "y", "z"][: len(cells)]


def _pairs(title: str) -> dict[str, str]:
    return {key.lower(): "".join(values) for key, *values in _PAIR.findall(title)}


def _names(properties: str, title: Line) -> tuple[str, ...]:
    if not _PROPERTIES.fullmatch(properties):
        raise InputError(
            f"line {title.number}: Properties={properties[:80]} is not a list of name:type:count"
        )
    parts = properties.split(":")
    check_width(sum(map(int, parts[2::3])))
    return tuple(
        each
        for name, count in zip(parts[::3], map(int, parts[2::3]), strict=True)
        for each in _OWN_NAMES.get((name if name == "Z" else name.lower(), count)) or components(name, count)
    )


def _box(pairs: dict[str, str], title: Line) -> Box | None:
    if "lattice" not in pairs:
        return None
    plain = {key: re.sub(r"[\[\],]", " ", value) for key, value in pairs.items()}
    cell = np.reshape(numbers_on(title, plain["lattice"], (9,)), (3, 3))
    if is_skewed(cell):
        raise InputError(f"line {title.number}: {SKEWED}")
    flags = (plain.get("pbc", "").upper().split() + ["T"] * 3)[:3]
    periodic = tuple(
        flag[0] in "T1" and side > 0 for flag, side in zip(flags, cell.diagonal().tolist(), strict=True)
    )
    low = numbers_on(title, plain.get("origin", "0 0 0"), (3,))
    return Box(tuple(low), tuple(cell.diagonal().tolist()), periodic) if any(periodic) else None
