"""What a rule does with its grids, as operations on its tape."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Kind, Symbol, Tape, plain
from hpcflock.rules.vectors import Vector

if TYPE_CHECKING:
    from hpcflock.grids.grid import Grid

# What kernels are compiled for. Frozen grids hold numbers or vectors.
NUMBERS, VECTORS, CHANGING = "numbers", "vectors", "changing"
# The sums over neighbours, in which a particle may be a ghost.
SUMS = ("first_contribution", "contribution", "contact")


def read_grid(find: Callable[..., Any], particle: Any, name: str, kind: str, how: str, *offset: Any) -> Any:
    return getattr(find(particle, name), how)(particle, offset)


def add_to_grid(me: Any, find: Callable[..., Any], name: str, kind: str, amount: Any, *offset: Any) -> None:
    find(me, name).add(me, amount, offset)


class GridUse(NamedTuple):
    """One read or deposit."""

    name: str
    kind: str
    method: str
    how: str  # the method of `Grid`
    is_of_other: bool
    offset: tuple[Any, ...]


def grid_uses(tapes: Mapping[str, Tape]) -> Iterator[GridUse]:
    for method, tape in tapes.items():
        for function, operands in tape.operations:
            if function in (read_grid, add_to_grid):
                is_of_other = function is read_grid and operands[1].place != 1
                how = operands[4] if function is read_grid else "add"
                yield GridUse(operands[2], operands[3], method, how, is_of_other, operands[5:])


def record_read(grid: Grid, how: str, particle: Any, offset: Vector | None) -> Any:
    name, kind = _name_and_kind(grid, particle, how)
    if how == "gradient" and kind == VECTORS:
        raise RuleError(f"{name} holds vectors, and only a grid of numbers has a gradient")
    if kind == CHANGING and particle._method == "velocity_of":
        raise RuleError(f"velocity_of cannot read {name}, which changes; keep what it needs in `state`")
    symbol, is_vector = particle._symbol, how == "gradient" or kind == VECTORS
    components: list[Kind] = ["number"] * (particle._setting.dimensions if is_vector else 1)
    operands = (symbol.tape.argument(0), symbol, name, kind, how, *_components(particle, offset))
    found = symbol.tape.unpack(symbol.tape.record(read_grid, "object", *operands), components)
    return Vector(*found) if is_vector else found[0]


def record_deposit(grid: Grid, me: Any, amount: Any, offset: Vector | None) -> None:
    name, kind = _name_and_kind(grid, me, "add")
    if me._method != "respond":
        raise RuleError("a particle can add to a grid only in respond")
    if kind != CHANGING:
        raise RuleError(
            f"model.{name} is frozen, so nothing can be added to it. Give it as a grid that changes, as in "
            '{ cell = 1.0, diffusion = 0.1 } or { start = "file.npy" }'
        )
    if not isinstance(amount, Symbol | Real):
        raise RuleError(f"{name}.add takes a number as its amount, not a {type(amount).__name__}")
    tape = me._symbol.tape
    operands = (me._symbol, tape.argument(0), name, kind, plain(amount), *_components(me, offset))
    tape.record(add_to_grid, "object", *operands)


def kind_of_grid(grid: Grid, dimensions: int) -> str:
    has_vectors = grid.random == "direction" or (grid._source and len(grid._source.shape) > dimensions)
    return VECTORS if has_vectors else CHANGING if grid.changes else NUMBERS


def _name_and_kind(grid: Grid, particle: Any, how: str) -> tuple[str, str]:
    if not isinstance(getattr(particle, "_symbol", None), Symbol):
        raise RuleError(f"a grid's {how} takes a particle, me or other, and for another place also an offset")
    for name, each in particle._model:
        if each is grid:
            return name, kind_of_grid(grid, particle._setting.dimensions)
    raise RuleError("a grid must be a parameter of the model by itself, as in `light: hpcflock.Grid`")


def _components(particle: Any, offset: Any) -> list[Any]:
    if offset is None:
        return []
    size = particle._setting.dimensions
    is_vector = isinstance(offset, Vector) and len(offset) == size
    if not (is_vector and all(isinstance(each, Symbol | Real) for each in offset)):
        raise RuleError(f"the offset of a place in a grid must be a Vector of {size} components")
    return list(map(plain, offset))
