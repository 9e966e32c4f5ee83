"""The grids among a model's parameters: finding their files, and checking them against the system."""

import math
import operator
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import combinations, product
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from hpcflock.errors import InputError
from hpcflock.grids.files import MAX_VALUES, is_image
from hpcflock.grids.grid import SOURCE_KEYS, Grid, cells_of, content_of, diffusion_parts, tiling
from hpcflock.grids.operations import CHANGING, VECTORS, GridUse, kind_of_grid
from hpcflock.grids.sources import Source
from hpcflock.models import find_model
from hpcflock.models.base import Model, grids_in
from hpcflock.models.trace import RuleTrace, trace_rule
from hpcflock.models.traced_particles import Setting, draw, parameter
from hpcflock.models.varying import changes
from hpcflock.rules.symbols import Symbol
from hpcflock.rules.vectors import Vector, select, where

MAX_DIFFUSION_PARTS = 10_000
# An offset may exceed the radius by this factor, since a heading is of unit length only after rounding.
LEEWAY = 1.001
# Two values, the deposits and the openings, and three values more while the borders move.
_BYTES_PER_CHANGING_CELL = 52


def grid_keys(schema: type[Model]) -> list[str]:
    fields = schema.model_fields.items()
    return [key for key, field in fields if Grid in (field.annotation, *get_args(field.annotation))]


def with_grids_found(schema: type[Model], table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """The [model] table, with a `Source` for each path or array of a grid, those of defaults included."""
    found = dict(table)
    for key in grid_keys(schema):
        if key in table or not schema.model_fields[key].is_required():
            default = schema.model_fields[key].get_default(call_default_factory=True)
            found[key] = with_sources(table.get(key, default), f"model.{key}", base)
    return found


def with_sources(given: Any, key: str, base: Path) -> Any:
    """For one grid, in any form that a job may give it."""
    if isinstance(given, Grid):
        given = {name: each for name, each in given if each is not None}
    if isinstance(given, Mapping):
        found = {
            name: with_sources(given[name], f"{key}.{name}", base) for name in SOURCE_KEYS if name in given
        }
        return {**given, **found}
    with _about(key):
        return given if given is None or isinstance(given, Real) else Source.of(given, base)


def with_arrays_held(job: Mapping[str, Any]) -> Mapping[str, Any]:
    """A dict job with a `Source` for each array of a grid, which would otherwise be spelt out as lists."""
    model, sweep = (each if isinstance(each := job.get(name), Mapping) else {} for name in ("model", "sweep"))
    name = model.get("name")
    try:
        schema = find_model(name, Path.cwd()) if isinstance(name, str) else name
    except InputError:
        # Resolving the job says why.
        return job
    keys = grid_keys(schema) if isinstance(schema, type) and issubclass(schema, Model) else []
    held = {key: _held(model[key], f"model.{key}") for key in keys if key in model}
    swept = {
        key: [_held(each, key) for each in values]
        for key, values in sweep.items()
        if str(key).removeprefix("model.").partition(".")[0] in keys and isinstance(values, list | tuple)
    }
    return {
        **job,
        **({"model": {**model, **held}} if held else {}),
        **({"sweep": {**sweep, **swept}} if swept else {}),
    }


def _held(given: Any, key: str) -> Any:
    if isinstance(given, Grid):
        return given._as_given()
    if isinstance(given, Mapping):
        return {name: _held(each, f"{key}.{name}") for name, each in given.items()}
    return with_sources(given, key, Path.cwd()) if getattr(given, "ndim", 0) else given


def parameters_by_content(model: Model) -> dict[str, Any]:
    """With a digest of each grid's values in place of where they came from."""
    grids = grids_in(model)
    return {
        name: content_of(grids[name]) if name in grids else each for name, each in model.parameters().items()
    }


def count_values(model: Model, system: Any, names: Iterable[str]) -> int:
    """In these grids together."""
    size, grids = system.dimensions, [getattr(model, name) for name in names]
    return sum(
        math.prod(cells_of(grid, system.box)) * (size if kind_of_grid(grid, size) == VECTORS else 1)
        for grid in grids
    )


class GridBytes(NamedTuple):
    divided: int
    on_each_rank: int


def grid_bytes(model: Model, system: Any, ranks: int) -> GridBytes:
    """An upper estimate of the memory of a model's grids."""
    divided = whole = 0
    for name, grid in grids_in(model).items():
        count = count_values(model, system, [name])
        # An array is held for as long as the job, and an image is decoded whole.
        whole += 8 * count * bool(grid._source and not grid._source.lower().endswith(".npy"))
        if not grid.changes:
            whole += 4 * count
            continue
        divided += _BYTES_PER_CHANGING_CELL * count
        uses = trace_rule(model, Setting.of(system)).grid_uses if ranks > 1 else ()
        whole += (
            _BYTES_PER_CHANGING_CELL * count * any((use.name, use.method) == (name, "start") for use in uses)
        )
    return GridBytes(divided, whole)


def offset_reach(model: Model, among: Any) -> float:
    """The radius within which a rule may read a grid."""
    return _search_radius(among) or float(getattr(model, "radius", 1.0))


def check_grids(model: Model, system: Any) -> None:
    """Raise InputError unless the model's grids, and what its rule does with them, suit the system."""
    grids = grids_in(model)
    for name, grid in grids.items():
        with _about(f"model.{name}"):
            if system.box is None:
                raise InputError('a grid tiles a box, and there is none with system.boundary = "open"')
            _check_shape(name, grid, system.box)
            if grid.diffusion or grid.decay:
                _check_time_step(model, grid, system.box)
    for (one, grid), (other, twin) in combinations(grids.items(), 2):
        if grid.random and twin.random and (grid.seed or 0) == (twin.seed or 0):
            warnings.warn(
                f"model.{one} and model.{other} draw the same random numbers: give each its own seed",
                stacklevel=1,
            )
    for use in (trace := trace_rule(model, Setting.of(system))).grid_uses if grids else ():
        _check_use(trace, use)


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_shape(name: str, grid: Grid, box: tuple[float, ...]) -> None:
    cells, size, source = cells_of(grid, box), len(box), grid._source
    axes = ", ".join("xyz"[:size])
    if source and is_image(source) and size != 2:
        raise InputError(f"an image needs two dimensions, and the system has {size}")
    if source and (len(source.shape) < size or source.shape[size:] not in ((), (size,))):
        raise InputError(
            f"has the shape {source.shape}; give numbers on ({axes}), "
            f"or vectors on ({axes}, axis) with {size} along axis"
        )
    if source and grid.cell and cells != tiling(box, grid.cell):
        raise InputError(
            f"has {cells} cells, but cell = {grid.cell:g} makes {tiling(box, grid.cell)} in this box: "
            "change one of them, or leave cell out"
        )
    has_vectors = kind_of_grid(grid, size) == VECTORS
    if has_vectors and grid.changes:
        raise InputError("a grid that changes holds one number in each cell: use one for each component")
    # With the halo that a read needs.
    if (count := math.prod(each + 3 for each in cells) * (size if has_vectors else 1)) > MAX_VALUES:
        raise InputError(f"needs {count:.3g} values, and the limit is {MAX_VALUES:,}: use larger cells")
    if source and _are_square(cells[::-1], box) and not _are_square(cells, box):
        warnings.warn(
            f"model.{name}: its {cells} cells are stretched over the box {list(box)}. An array is on "
            f"({axes}), so perhaps it should be transposed",
            stacklevel=1,
        )


def _are_square(cells: tuple[int, ...], box: tuple[float, ...]) -> bool:
    widths = np.divide(box, cells)
    return bool(widths.max() < 1.05 * widths.min())


def _check_time_step(model: Model, grid: Grid, box: tuple[float, ...]) -> None:
    time_step = model.scales().time_step
    if changes(model, lambda plain: plain.scales().time_step)[0] or not 0 < time_step < math.inf:
        raise InputError("diffusion and decay need a time step that is above 0, and follows no schedule")
    if not (parts := diffusion_parts(grid, box, time_step)[0]) <= MAX_DIFFUSION_PARTS:
        raise InputError(
            f"stable diffusion takes {parts:.3g} parts of a step, and the limit is {MAX_DIFFUSION_PARTS:,}: "
            "use larger cells, less diffusion or a shorter time step"
        )


def _search_radius(among: Any) -> float | None:
    return getattr(among, "radius", None)


def _check_use(trace: RuleTrace, use: GridUse) -> None:
    place = f"{trace.model.name}.{use.method}"
    if use.kind == CHANGING and use.is_of_other and not _search_radius(trace.among):
        raise InputError(
            f"{place} reads {use.name}, which changes, at a neighbour who may be any distance away. "
            "Use a neighborhood with a radius, or let each particle keep its own reading in `state`"
        )
    reach = offset_reach(trace.model, trace.among)
    if use.offset and (length := _shortest_offset(trace, use)) > LEEWAY * reach:
        raise InputError(
            f"{place} uses {use.name} at an offset of {length:.4g}, beyond the radius of {reach:g}: "
            "shorten the offset, or give the model a larger parameter `radius`"
        )


def _shortest_offset(trace: RuleTrace, use: GridUse) -> float:
    """Over some headings and random numbers. It is 0 if it depends on more: the kernels then check it."""
    size, lengths = len(use.offset), []
    for step, uniform in zip(product((-1, 0, 1), repeat=size), np.linspace(0.01, 0.99, 3**size), strict=True):
        if any(step):
            known = _evaluated(trace, use.method, Vector(*step).unit(), float(uniform))
            offset = [known.get(each.place) if isinstance(each, Symbol) else each for each in use.offset]
            lengths.append(math.hypot(*(each or 0 for each in offset)))
    return min(lengths)


def _evaluated(trace: RuleTrace, method: str, direction: Vector, uniform: float) -> dict[int, Any]:
    """By place on the tape: what follows from the parameters, if every direction and draw is this one."""
    tape, known = trace.tapes[method], dict[int, Any]()
    directions = {"heading", *(name for name, kind in trace.model.state.items() if kind == "direction")}
    for place, (function, operands) in enumerate(tape.operations, tape.arguments):
        given = (
            known[each.place] if isinstance(each, Symbol) else each for each in operands[function is draw :]
        )
        with suppress(KeyError, ArithmeticError, ValueError), np.errstate(all="raise"):
            if function is parameter:
                known[place] = trace.parameters[operands[-1]]
            elif function is getattr and operands[1] in directions:
                known[place] = direction
            elif function is draw:
                width, low = given
                known[place] = low + width * uniform
            elif not isinstance(value := _ON_PLAIN_NUMBERS.get(function, function)(*given), complex):
                known[place] = value
    return known


_ON_PLAIN_NUMBERS: dict[Any, Any] = {select: where, operator.invert: operator.not_}
