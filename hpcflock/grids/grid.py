"""The parameter that is a grid: its keys, its cells and values, and what a rule can do with it."""

from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_serializer, model_validator

from hpcflock.grids.disorder import random_values
from hpcflock.grids.operations import record_deposit, record_read
from hpcflock.grids.sources import Source
from hpcflock.rules import Particle, Vector

# The keys that take an array or a path.
SOURCE_KEYS = ("values", "start")
# Diffusion is explicit. At 1 the finest ripple would never fade, and beyond it would grow.
_STABLE_OUTFLOW = 0.9


class Grid(BaseModel):
    """A parameter with a value in each cell of the box. See docs/world.md.

    A job gives an array on (x, y) or (x, y, axis), the path of a .npy file or a PNG image, or a table of the
    keys below. A grid with `values` or `random` alone is frozen. Any other one changes.

    Parameters
    ----------
    values : array or path, optional
        The values of a frozen grid.
    cell : float, optional
        The side of a cell, if no array sets it.
    random : {"uniform", "normal", "direction"}, optional
        A random value for each cell.
    seed : int, optional
        Which random values. The job's own seed and replica do not change them.
    diffusion, decay : float, optional
        The grid follows ∂c/∂t = diffusion·∇²c − decay·c.
    start : float, array or path, optional
        What a grid that changes begins with, in place of zero.

    Examples
    --------
    >>> class Marking(hpcflock.Model):
    ...     speed: float = 0.5
    ...     scent: hpcflock.Grid
    ...
    ...     def contribution(self, me, other):
    ...         return 0
    ...
    ...     def respond(self, me, total, random):
    ...         self.scent.add(me, 0.25)
    ...         me.move(self.speed * me.heading)
    >>> model = {"name": Marking, "scent": {"cell": 1, "diffusion": 0.1}}
    >>> simulation = hpcflock.Simulation({"model": model, "system": {"particles": 10, "box": 8}})
    >>> simulation.advance(4)
    >>> round(float(simulation.state().scent.sum()), 9)
    10.0
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    values: Any = None
    cell: float | None = Field(default=None, gt=0)
    random: Literal["uniform", "normal", "direction"] | None = None
    seed: int | None = Field(default=None, ge=0, le=2**63 - 1)
    diffusion: float | None = Field(default=None, ge=0)
    decay: float | None = Field(default=None, ge=0)
    start: Any = None

    def at(self, particle: Particle, offset: Vector | None = None) -> Any:
        """The value at a particle, interpolated between the centres of the cells around it.

        Parameters
        ----------
        particle : Particle
            `me` or `other`, where it was before the step.
        offset : Vector, optional
            From the particle to the place that is read. It may be as long as the radius.

        Returns
        -------
        stand-in or Vector
            A Vector if the grid holds vectors.

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.move(self.light.at(me) * self.speed * me.heading)
        """
        return record_read(self, "at", particle, offset)

    def nearest(self, particle: Particle, offset: Vector | None = None) -> Any:
        """The value of the cell that a particle is in.

        Parameters
        ----------
        particle : Particle
        offset : Vector, optional
            As for `at`.

        Returns
        -------
        stand-in or Vector

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.heading = (total + self.tilt.nearest(me)).unit(if_zero=me.heading)
        """
        return record_read(self, "nearest", particle, offset)

    def gradient(self, particle: Particle, offset: Vector | None = None) -> Vector:
        """The central differences of a grid of numbers, interpolated as by `at`.

        Parameters
        ----------
        particle : Particle
        offset : Vector, optional
            As for `at`.

        Returns
        -------
        Vector

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.move(self.dt * self.sensitivity * self.scent.gradient(me))
        """
        return record_read(self, "gradient", particle, offset)

    def add(self, particle: Particle, amount: Any, offset: Vector | None = None) -> None:
        """In `respond`: deposit an amount, which is spread over the cells with the weights of `at`.

        Parameters
        ----------
        particle : Particle
            `me`, where it was before the step.
        amount : float or stand-in
            The rise of the sum of value × cell volume. It may be negative. Reads see it from the next step.
        offset : Vector, optional
            As for `at`.

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     self.scent.add(me, self.rate * self.dt)
        """
        record_deposit(self, particle, amount, offset)

    @property
    def changes(self) -> bool:
        """Whether it diffuses, decays or takes deposits."""
        is_given = self.values is not None or self.random is not None
        return not is_given or self.diffusion is not None or self.decay is not None

    @property
    def _source(self) -> Source | None:
        return next((each for each in (self.values, self.start) if isinstance(each, Source)), None)

    @model_validator(mode="wrap")
    @classmethod
    def _from_any_form(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        # A rule's grids are told apart by identity, so no two parameters may share one.
        if isinstance(given, cls):
            return given.model_copy()
        return validate(given if isinstance(given, Mapping) else {"values": given})

    @field_validator(*SOURCE_KEYS)
    @classmethod
    def _read(cls, given: Any) -> Any:
        if isinstance(given, Real):
            if isinstance(given, bool) or not abs(float(given)) <= np.finfo(np.float32).max:
                raise ValueError("give a finite number, of a size below 3e38")
            return float(given)
        return None if given is None else Source.of(given, Path.cwd())

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        given = [key for key in (*SOURCE_KEYS, "random") if getattr(self, key) is not None]
        if isinstance(self.values, float):
            raise ValueError(
                "a grid takes an array, a path or a table; for one value everywhere, give [[1.0]]"
            )
        if given[1:]:
            raise ValueError(f"{' and '.join(given)} exclude each other: keep one")
        if self.values is not None and self.changes:
            raise ValueError("values are frozen: give those of a grid that changes as start")
        if self.cell is None and self._source is None:
            raise ValueError("cell is missing: give the side of a cell, as in { cell = 1.0 }")
        if self.seed is not None and self.random is None:
            raise ValueError('seed has no effect without random, as in random = "normal"')
        return self

    @model_serializer
    def _as_given(self) -> Any:
        """What a job file would say, from any working directory."""
        table = {key: each.as_given() if isinstance(each, Source) else each for key, each in self._keys()}
        return table["values"] if table.keys() == {"values"} else table

    def _keys(self) -> list[tuple[str, Any]]:
        defaults = {"seed": 0} if self.random else {}
        defaults |= {"diffusion": 0, "decay": 0} if self.changes else {}
        return list((defaults | {key: each for key, each in self if each is not None}).items())


def content_of(grid: Grid) -> dict[str, Any]:
    """What decides its values, in one spelling and free of paths."""
    table = dict(grid._keys())
    if source := grid._source:
        table.pop("cell", None)
        return table | {key: f"content {source.digest}" for key in SOURCE_KEYS if key in table}
    return {key: each for key, each in table.items() if (key, each) != ("start", 0)}


def cells_of(grid: Grid, box: tuple[float, ...]) -> tuple[int, ...]:
    """How many there are along each axis."""
    return grid._source.shape[: len(box)] if grid._source else tiling(box, grid.cell or 0)


def tiling(box: tuple[float, ...], cell: float) -> tuple[int, ...]:
    """Cells as near to `cell` wide as tile the box."""
    return tuple(max(1, round(min(side / cell, 1e30))) for side in box)


def reader_of(grid: Grid, box: tuple[float, ...]) -> Callable[[slice], np.ndarray]:
    """Gives any rows along x of the values at the start."""
    cells = cells_of(grid, box)
    if kind := grid.random:
        return lambda rows: random_values(kind, grid.seed or 0, cells, rows)
    return (grid._source.read() if grid._source else np.broadcast_to(grid.start or 0.0, cells)).__getitem__


def diffusion_parts(grid: Grid, box: tuple[float, ...], time_step: float) -> tuple[float, list[float]]:
    """Into how many parts a step is cut, and what share of a difference flows along each axis in one."""
    per_length = [cells / side * (cells > 1) for cells, side in zip(cells_of(grid, box), box, strict=True)]
    shares = [(grid.diffusion or 0) * time_step * each * each for each in per_length]
    parts = float(np.ceil(2 * sum(shares) / _STABLE_OUTFLOW))
    return parts, [share / max(parts, 1) for share in shares]
