"""What the names of columns and arrays stand for."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.readers.source import SPECIES, STATE, Request

# For each quantity the columns that hold it, one for each component.
Columns = dict[str, list[int]]

POSITIONS = ("position", "unwrapped", "scaled", "scaled_unwrapped")
DIRECTIONS = ("heading", "velocity", "angle", "quaternion", "momentum")
# In formats that give each frame's time and each particle's id in their own way.
NOT_OF_A_PARTICLE = ("frame", "time", "date", "label")

# Of two spellings in one file the earlier wins, unless only "|" parts them. "*" stands for the axis.
_VECTORS = {
    "position": "*|r*|pos*|position* *pos *position *coord coord* coords* coordinates* *coordinate "
    "centroid* center* centre* location* *m",
    "unwrapped": "*u",
    "scaled": "*s",
    "scaled_unwrapped": "*su",
    "image": "i* image*",
    "heading": "h*|n*|e*|u*|dir*|direction*|heading* mu* dipole* dipoleorientation* orientation* "
    "*dir *heading",
    "velocity": "v*|vel*|velocity* velo* velocities* *vel *velocity",
    "momentum": "momenta* momentum*",
}
_LISTED = {
    "velocity": ["u v w"],
    "heading": ["cos sin", "costheta sintheta", "cosphi sinphi"],
    "quaternion": ["quatw quati quatj quatk", "qw qx qy qz"],
}
_SCALARS = {
    "angle": "angle|theta|θ phi|φ|ϕ headingangle orientation direction ang",
    "id": "trackid track trajectory trajectoryid particle particleid individual individualid fishid "
    "agentid animalid birdid cellid atomid id identity identifier pid",
    # These may as well name a kind of particle.
    "label": "fish agent animal bird cell name label tag index idx i",
    "frame": "frame frameid frameindex frameidx framenumber frameno step timestep iteration iter tick "
    "snapshot slice",
    "time": "time t positiont timestamp datetime seconds",
    "date": "date",
    "mass": "mass masses",
}
SPECIES_NAMES = ("species", "type", "typeid", "element")
_UNIT = re.compile(r"[\W_]+([µμumcnk]?m|px|pix|pixels?|bl|rad|radians?|deg|degrees?|m?s|sec|min)([\W_].*)?$")
_WITH_A_UNIT = 100
LONGEST_NAME = 100
MAX_COLUMNS = 10_000


class Meaning(NamedTuple):
    quantity: str
    axis: int
    # 0 for the usual spellings.
    rank: int


def _vocabulary() -> dict[str, Meaning]:
    words = {}
    for quantity, spellings in (_VECTORS | _SCALARS).items():
        for rank, equals in enumerate(spellings.split()):
            for spelling in equals.split("|"):
                for axis, letter in enumerate("xyz" if "*" in spelling else "x"):
                    words[spelling.replace("*", letter)] = Meaning(quantity, axis, rank)
    for quantity, lists in _LISTED.items():
        for rank, names in enumerate(lists, _WITH_A_UNIT // 2):
            words |= {name: Meaning(quantity, axis, rank) for axis, name in enumerate(names.split())}
    for quantity in ("position", "heading", "velocity"):
        words[quantity] = Meaning(quantity, 0, 0)
        words |= {f"{quantity}{axis}": Meaning(quantity, axis, 0) for axis in range(3)}
    return words


_WORDS = _vocabulary()


def folded(name: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name[:LONGEST_NAME].lower())


def _bare(name: str) -> str:
    return folded(_UNIT.sub("", name[:LONGEST_NAME].lower()))


@lru_cache(maxsize=1024)
def meaning(name: str) -> Meaning | None:
    """What a name stands for, in any case and with any unit."""
    if found := _WORDS.get(folded(name)):
        return found
    found = _WORDS.get(_bare(name))
    return found and found._replace(rank=found.rank + _WITH_A_UNIT)


def motion_in(names: Sequence[str]) -> list[Meaning]:
    """What those of the names mean that are of a position or a direction."""
    return [each for each in map(meaning, names) if each and each.quantity in (*POSITIONS, *DIRECTIONS)]


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"has {columns:,} columns, and the most are {MAX_COLUMNS:,}")


def expected_header(dimensions: int | None) -> str:
    axes = "xyz"[: dimensions or 2]
    return ",".join([*axes, *(f"heading_{axis}" for axis in axes)])


def components(name: str, count: int) -> list[str]:
    """A name for each column of an array."""
    if count == 1:
        return [name]
    if count == 4 and folded(name) in ("orientation", "quaternion", "quat"):
        return _LISTED["quaternion"][0].split()
    # A plural, as in "positions", means the same.
    stem = next((each for each in (name, name[:-1]) if meaning(f"{each}_x")), name)
    return [f"{stem}_{'xyz'[axis] if count <= 3 else f'part{axis}'}" for axis in range(count)]


def columns_by_name(names: Sequence[str], request: Request, one_direction: bool = False) -> Columns:
    """The columns of each quantity that is complete. There may be more components than dimensions.

    With `one_direction`, a usual name of a direction makes all other names of directions void.
    """
    spellings = _spellings(_respelt(names))
    widest = max((len(found) for (_, quantity), found in spellings if quantity in POSITIONS), default=0)
    dimensions = request.dimensions or max(1, min(widest, 2))
    needed = dict.fromkeys(_VECTORS, dimensions) | {"quaternion": 4}
    columns: Columns = {}
    ranks: dict[str, int] = {}
    for (rank, quantity), found in spellings:
        if quantity == "heading" and len(found) == 1 < dimensions and _bare(names[found[0][0]]) == "heading":
            quantity, rank = "angle", _WITH_A_UNIT
        is_whole = len(found) >= needed.get(quantity, 1) and (quantity != "angle" or dimensions == 2)
        if is_whole and rank < ranks.get(quantity, rank + 1):
            if quantity in (*POSITIONS, *DIRECTIONS):
                _refuse_twins(found, names)
            columns[quantity], ranks[quantity] = [indices[0] for indices in found], rank
        elif not is_whole and request.columns and quantity in DIRECTIONS and found:
            raise InputError(
                f"{request.key('columns')} has {names[found[0][0]]}, which alone is no direction "
                f"in {dimensions} dimensions"
            )
    usual = [quantity for quantity in DIRECTIONS if ranks.get(quantity) == 0]
    if one_direction and usual:
        kept = [quantity for quantity in usual if quantity != "angle"] or usual
        columns = {name: found for name, found in columns.items() if name in kept or name not in DIRECTIONS}
    if "momentum" not in columns:
        columns.pop("mass", None)
    if name := species_name(names, request):
        columns[SPECIES] = [names.index(name)]
    return columns | _state_columns(names, request, dimensions, columns)


def species_name(names: Sequence[str], request: Request) -> str | None:
    """A model's own state comes first, whatever its name."""
    taken = {folded(name) for name, _ in request.state}
    free = {folded(name): name for name in names if request.species and folded(name) not in taken}
    return next((free[word] for word in SPECIES_NAMES if word in free), None)


def _spellings(names: Sequence[str]) -> list[tuple[tuple[int, str], list[list[int]]]]:
    """By rank and quantity, the columns of each axis up to the first that is missing."""
    found: defaultdict[tuple[int, str], list[list[int]]] = defaultdict(lambda: [[] for _ in range(5)])
    for index, name in enumerate(names):
        if each := meaning(name):
            found[each.rank, each.quantity][each.axis].append(index)
    return sorted((key, axes[: axes.index([])]) for key, axes in found.items())


def _respelt(names: Sequence[str]) -> list[str]:
    """MATLAB and R number the columns of a matrix from 1, and OVITO's orientation is a quaternion."""
    plain = [folded(name) for name in names]
    respelt, present = list(names), set(plain)
    for index, name in enumerate(plain):
        stem, last = name[:-1], name[-1:]
        if last in ("1", "2", "3") and len(stem) > 2 and not {f"{stem}0", f"{stem}4", stem} & present:
            respelt[index] = f"{stem}_{'xyz'[int(last) - 1]}"
        elif stem == "orientation" and "orientationw" in present:
            respelt[index] = f"q{last}"
    return respelt


def _refuse_twins(axes: list[list[int]], names: Sequence[str]) -> None:
    for first, *others in axes:
        if others:
            raise InputError(f"the columns {names[first]} and {names[others[0]]} mean the same; keep one")


def _state_columns(names: Sequence[str], request: Request, dimensions: int, columns: Columns) -> Columns:
    position = {index for quantity in POSITIONS for index in columns.get(quantity, ())}
    free = {folded(name): index for index, name in enumerate(names) if index not in position}
    state = {}
    for name, kind in request.state:
        parts = [folded(name) + axis for axis in ([""] if kind == "number" else "xyz"[:dimensions])]
        # With a model whose state is v, the columns vx and vy are still the velocity alone.
        if all(part in free and free[part] not in columns.get("velocity", ()) for part in parts):
            state[STATE + name] = [free[part] for part in parts]
    return state
