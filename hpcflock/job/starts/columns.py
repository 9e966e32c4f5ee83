"""Which columns of a table hold what."""

import re
from collections.abc import Sequence

from hpcflock.errors import InputError

Columns = dict[str, list[int]]

_AXES = "xyz"
_PREFIXES = {
    "position": ("", "r", "pos", "position"),
    "heading": ("h", "n", "e", "u", "dir", "direction", "heading"),
    "velocity": ("v", "vel", "velocity"),
}
_MEANINGS = (
    {
        prefix + letter: (quantity, axis)
        for quantity, prefixes in _PREFIXES.items()
        for prefix in prefixes
        for axis, letter in enumerate(_AXES)
    }
    | {f"{quantity}{axis}": (quantity, axis) for quantity in _PREFIXES for axis in range(3)}
    | {quantity: (quantity, 0) for quantity in _PREFIXES}
    | dict.fromkeys(("angle", "theta", "θ"), ("angle", 0))
)


def meaning(name: str) -> tuple[str, int] | None:
    """The quantity and axis that a column name stands for, in any case and with any unit."""
    return _MEANINGS.get(re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower()))


def expected_header(dimensions: int) -> str:
    axes = _AXES[:dimensions]
    return ",".join([*axes, *(f"heading_{axis}" for axis in axes)])


def columns_by_name(names: Sequence[str], dimensions: int) -> Columns:
    found: dict[tuple[str, int], int] = {}
    for index, name in enumerate(names):
        if (key := meaning(name)) is None:
            continue
        if key in found:
            raise InputError(f"the columns {names[found[key]]} and {name} mean the same; keep one")
        if key[1] >= dimensions:
            raise InputError(
                f"the column {name} does not fit system.dimensions = {dimensions}; change either"
            )
        found[key] = index
    columns = {
        quantity: [found[quantity, axis] for axis in range(dimensions)]
        for quantity in _PREFIXES
        if all((quantity, axis) in found for axis in range(dimensions))
    }
    if list(columns) == ["position"] and dimensions == 2 and ("angle", 0) in found:
        if "deg" in names[found["angle", 0]].lower():
            raise InputError("the angle is in degrees; give radians")
        columns["angle"] = [found["angle", 0]]
    if "position" not in columns or len(columns) < 2:
        raise InputError(
            f"the columns {', '.join(names)} do not give a position and a heading in {dimensions} "
            f"dimensions; name them {expected_header(dimensions)} (or vx and so on for velocities)"
        )
    return columns


def columns_by_order(cells: Sequence[str], dimensions: int) -> Columns:
    filled = [index for index, cell in enumerate(cells) if cell]
    if len(filled) != 2 * dimensions:
        raise InputError(
            f"has {len(filled)} values, and system.dimensions = {dimensions} needs {2 * dimensions} "
            f"({expected_header(dimensions)}); for other columns add a line of names above"
        )
    if [cells[index] for index in filled] == [str(number) for number in range(len(filled))]:
        raise InputError(
            f"could be a particle or numbered columns; start the file with {expected_header(dimensions)}"
        )
    return {"position": filled[:dimensions], "heading": filled[dimensions:]}
