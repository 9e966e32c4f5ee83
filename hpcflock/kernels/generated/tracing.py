"""Running a model's methods on stand-ins, inside the kernel that is being written."""

import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError
from hpcflock.kernels.generated.emitter import Emitter
from hpcflock.kernels.generated.particles import Mover, Neighbor, Unknown
from hpcflock.kernels.workspace import MOST_PARAMETERS, MOST_SUMS, ORIGIN
from hpcflock.models.base import Model
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import Tracker
from hpcflock.models.user import blame
from hpcflock.rules import Vector
from hpcflock.rules.random import Random
from hpcflock.rules.values import FLOAT32, FLOAT64, INT32, RuleError, Value

POSITION_TOTALS = MOST_SUMS
LOW_BITS = 24


def runtime_parameters(model: Model) -> dict[str, float]:
    """Parameters that a kernel reads as it runs, so that a sweep over them compiles once."""
    floats = {name: value for name, value in model if isinstance(value, float)}
    return dict(list(floats.items())[:MOST_PARAMETERS])


@dataclass
class Rule:
    """All that the generated kernels depend on, and what writing them found out."""

    model: Model
    layout: Layout
    trackers: tuple[Tracker, ...]
    periodic: bool
    sum_count: int = field(default=0, init=False)
    uses_center: bool = field(default=False, init=False)


class Trace:
    def __init__(self, rule: Rule, emit: Emitter, lanes: int) -> None:
        self.rule, self.emit, self.lanes, self.layout = rule, emit, lanes, rule.layout
        self.axes = range(rule.layout.dimensions)
        names = runtime_parameters(rule.model)
        parameters = {name: emit.read("parameters", index).spread(lanes) for index, name in enumerate(names)}
        self.model = rule.model.model_copy(update=parameters)
        self.unit = emit.read("unit")
        self.local_masks = [emit.read("local_mask", axis) for axis in self.axes]

    def mover(self, words: list[Value]) -> Mover:
        return Mover(self.layout, words.__getitem__, self._derived())

    def particle(self, word: Callable[[int], Value]) -> Neighbor:
        return Neighbor(self.layout, word, self._derived())

    def neighbor(self, word: Callable[[int], Value], offset_in_units: Callable[[], list[Value]]) -> Neighbor:
        derived = self._derived()
        derived["offset"] = lambda _: Vector(*offset_in_units()) * self.unit.to(FLOAT32)
        derived["distance"] = lambda other: other.offset.length()
        return Neighbor(self.layout, word, derived)

    def local_position(self, particle: Neighbor, axis: int) -> Value:
        return particle._stored_position(axis) & self.local_masks[axis]

    def random(self, words: list[Value]) -> Random:
        key, salt, step = (self.emit.read(name) for name in ("stream_key", "stream_salt", "step"))
        return Random(key, salt, step, words[self.layout.slots["id"].first], self.layout.dimensions)

    def contributions(self, me: Neighbor | Unknown, other: Neighbor) -> list[Value]:
        """The numbers that one neighbour adds, for the model and then for each tracker."""
        zero = self.emit.constant(0, FLOAT32, self.lanes)
        terms = [zero.matched(term)[1] for term in _flatten(self._nested_contributions(me, other))]
        if len(terms) > MOST_SUMS:
            raise InputError(f"{self.model.name}.contribution gives more than {MOST_SUMS} numbers")
        self.rule.sum_count = len(terms)
        return terms

    def rehearsal(self) -> tuple[Neighbor, Neighbor]:
        """A pair with no meaning, to learn the shape of the contributions from."""
        word, number = (self.emit.constant(0, element, self.lanes) for element in (INT32, FLOAT32))
        return self.particle(lambda _: word), self.neighbor(
            lambda _: word, lambda: [number for _ in self.axes]
        )

    def respond(self, me: Mover, sums: Iterator[Value], random: Random) -> None:
        total, *tracked = _shaped_like(self._nested_contributions(*self.rehearsal()), sums)
        velocity_before = me.speed * me.heading
        self.call("respond", me, total, random)
        for tracker, tracked_total in zip(self.rule.trackers, tracked, strict=True):
            tracker.respond(me, tracked_total, velocity_before)

    def call(self, method: str, *arguments: Any) -> Any:
        function = getattr(self.model, method)
        try:
            return function(*arguments)
        except Exception as error:
            path = function.__code__.co_filename
            if any(frame.filename == path for frame in traceback.extract_tb(error.__traceback__)):
                raise blame(error, path) from None
            raise self._refusal(method, str(error)) from None

    def _refusal(self, method: str, cause: str) -> InputError:
        code = getattr(self.model, method).__code__
        return InputError(f"{Path(code.co_filename)}, line {code.co_firstlineno}: {cause}")

    def _nested_contributions(self, me: Neighbor | Unknown, other: Neighbor) -> tuple[Any, ...]:
        own = self.call("contribution", me, other)
        if not all(isinstance(term, Value | int | float) for term in _flatten(own)):
            raise self._refusal(
                "contribution", "contribution must return a number, a Vector or a tuple of them"
            )
        return own, *(tracker.contribution(other) for tracker in self.rule.trackers)

    def _derived(self) -> dict[str, Callable[[Neighbor], Any]]:
        origin = ORIGIN if self.rule.periodic else 0
        derived: dict[str, Callable[[Neighbor], Any]] = {
            "position": lambda particle: self._measured_from(particle, [origin for _ in self.axes]),
            "from_center": self._from_center,
        }
        if "speed" not in self.layout.slots:
            derived["speed"] = lambda _: self.model._nominal_speed()
        return derived

    def _from_center(self, particle: Neighbor) -> Vector:
        if self.rule.periodic:
            raise RuleError('from_center needs system.boundary = "open"')
        self.rule.uses_center = True
        count = self.emit.read("particles").to(FLOAT64)
        center = []
        for axis in self.axes:
            high, low = (self.emit.read("totals", POSITION_TOTALS + 3 * axis + part) for part in (0, 1))
            center.append(high.to(FLOAT64).fused(2.0**LOW_BITS, low.to(FLOAT64)) / count)
        return self._measured_from(particle, center)

    def _measured_from(self, particle: Neighbor, point: list[Any]) -> Vector:
        offsets = (self.local_position(particle, axis).to(FLOAT64) - point[axis] for axis in self.axes)
        return Vector(*((offset * self.unit).to(FLOAT32) for offset in offsets))


def _flatten(nested: Any) -> Iterator[Any]:
    if isinstance(nested, tuple | list | Vector):
        for part in nested:
            yield from _flatten(part)
    else:
        yield nested


def _shaped_like(nested: Any, numbers: Iterator[Value]) -> Any:
    if not isinstance(nested, tuple | list | Vector):
        return next(numbers)
    parts = [_shaped_like(part, numbers) for part in nested]
    return Vector(*parts) if isinstance(nested, Vector) else tuple(parts)
