"""Running a model's methods on stand-ins, inside the kernel that is being written."""

import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import LOW_BITS, ORIGIN, Geometry
from hpcflock.compiler.groups import Float32s, Group, Int64s, Integer
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover, Neighbor, Unknown
from hpcflock.errors import InputError
from hpcflock.models.base import Model
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import Tracker
from hpcflock.models.user import blame
from hpcflock.rules import Vector
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32
from hpcflock.rules.random import Random
from hpcflock.rules.values import RuleError, Value

MOST_SUMS = 64


class Inputs(Group):
    """What a rule can read besides particles."""

    parameters: Float32s
    particles: Integer  # on all ranks
    position_sums: Int64s  # per axis: upper bits, lower bits, crossings


def runtime_parameters(model: Model) -> dict[str, float]:
    """Parameters that a kernel reads as it runs, so that a sweep over them compiles once."""
    return {name: value for name, value in model if isinstance(value, float)}


@dataclass(eq=False)
class Rule:
    """All that a model's kernels are compiled for, and what a rehearsal found out about it."""

    model: Model
    layout: Layout
    trackers: tuple[Tracker, ...]
    periodic: bool
    search: type  # the kind of neighbourhood
    sum_count: int = field(default=0, init=False)
    draws: int = field(default=0, init=False)
    # The methods that use `from_center`.
    centered: set[str] = field(default_factory=set, init=False)


_rules: dict[Any, Rule] = {}


def rule_for(
    model: Model, layout: Layout, trackers: tuple[Tracker, ...], periodic: bool, search: type
) -> Rule:
    """The same object for models that can share kernels. Raises InputError for a faulty rule."""
    variable = runtime_parameters(model)
    fixed = repr([(name, None if name in variable else value) for name, value in model])
    key = (type(model), fixed, layout, trackers, periodic, search)
    if key not in _rules:
        rule = Rule(model, layout, trackers, periodic, search)
        _rehearse.draft({Rule: rule})
        _rules[key] = rule
    return _rules[key]


@kernel
def _rehearse(emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs) -> None:
    trace, word = Trace(emit, rule, geometry, inputs, 4), emit.constant(0, INT32, 4)
    terms = trace.contributions(*trace.rehearsal())
    random = Random(lambda _: (word, word), rule.layout.dimensions)
    trace.respond(trace.mover(lambda _: word), iter(terms), random)
    trace.call("_predict", trace.mover(lambda _: word))
    trace.order(trace.rehearsal()[0])
    rule.sum_count, rule.draws = len(terms), random._draws


class Trace:
    def __init__(self, emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs, lanes: int) -> None:
        self.emit, self.rule, self.lanes, self.layout = emit, rule, lanes, rule.layout
        self.axes = range(rule.layout.dimensions)
        names = runtime_parameters(rule.model)
        parameters = {name: inputs.parameters[index].spread(lanes) for index, name in enumerate(names)}
        self.model = rule.model.model_copy(update=parameters)
        self.unit = geometry.unit
        self.periods = [geometry.period[axis] for axis in self.axes]
        self.local_masks = [geometry.local_mask[axis] for axis in self.axes]
        self._inputs, self._method = inputs, ""

    def mover(self, word: Callable[[int], Value]) -> Mover:
        return Mover(self.layout, word, self._derived())

    def particle(self, word: Callable[[int], Value]) -> Neighbor:
        return Neighbor(self.layout, word, self._derived())

    def neighbor(self, word: Callable[[int], Value], offset_in_units: Callable[[], list[Value]]) -> Neighbor:
        derived = self._derived()
        derived["position"] = self._position_of_image
        derived["offset"] = lambda _: Vector(*offset_in_units()) * self.unit.to(FLOAT32)
        derived["distance"] = lambda other: other.offset.length()
        return Neighbor(self.layout, word, derived)

    def local_position(self, particle: Neighbor, axis: int) -> Value:
        return particle._stored_position(axis) & self.local_masks[axis]

    def numbers(self, nested: Any) -> list[Value]:
        """Constants and truth values become numbers in all lanes."""
        zero = self.emit.constant(0, FLOAT32, self.lanes)
        return [zero.matched(term)[1] for term in _flatten(nested)]

    def contributions(self, me: Neighbor | Unknown, other: Neighbor) -> list[Value]:
        """The numbers that one neighbour adds, for the model and then for each tracker."""
        terms = self.numbers(self._nested_contributions(me, other))
        if len(terms) > MOST_SUMS:
            raise InputError(f"{self.model.name}.contribution gives more than {MOST_SUMS} numbers")
        return terms

    def order(self, me: Neighbor) -> list[Value]:
        vector = self.call("order", me)
        if not _is_numeric(vector) or len(list(_flatten(vector))) != len(self.axes):
            raise self._refusal("order", f"order must return a Vector of {len(self.axes)} components")
        return self.numbers(vector)

    def rehearsal(self) -> tuple[Neighbor, Neighbor]:
        """A pair with no meaning, to learn the shape of the contributions from."""
        word, number = (self.emit.constant(0, element, self.lanes) for element in (INT32, FLOAT32))
        return self.particle(lambda _: word), self.neighbor(lambda _: word, lambda: [number] * len(self.axes))

    def respond(self, me: Mover, sums: Iterator[Value], random: Random) -> None:
        total, *tracked = _shaped_like(self._nested_contributions(*self.rehearsal()), sums)
        velocity_before = me.speed * me.heading
        self.call("respond", me, total, random)
        for tracker, tracked_total in zip(self.rule.trackers, tracked, strict=True):
            tracker.respond(me, tracked_total, velocity_before)

    def call(self, method: str, *arguments: Any) -> Any:
        function, self._method = getattr(self.model, method), method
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
        if not _is_numeric(own):
            raise self._refusal(
                "contribution", "contribution must return a number, a Vector or a tuple of them"
            )
        return own, *(tracker.contribution(other) for tracker in self.rule.trackers)

    def _derived(self) -> dict[str, Callable[[Neighbor], Any]]:
        derived: dict[str, Callable[[Neighbor], Any]] = {
            "position": self._position_in_box if self.rule.periodic else self._position_of_image,
            "from_center": self._from_center,
        }
        if "speed" not in self.layout.slots:
            derived["speed"] = lambda _: self.model._nominal_speed()
        return derived

    def _position_of_image(self, particle: Neighbor) -> Vector:
        return self._measured_from(particle, [ORIGIN if self.rule.periodic else 0] * len(self.axes))

    def _position_in_box(self, particle: Neighbor) -> Vector:
        components = []
        for axis in self.axes:
            # After a move a particle lies outside the box until the next step wraps it.
            units = (self.local_position(particle, axis) - ORIGIN).to(FLOAT64)
            period = self.periods[axis].to(FLOAT64)
            position = ((units - (units / period).intrinsic("floor") * period) * self.unit).to(FLOAT32)
            # Single precision may round up to the side of the box.
            is_inside = position < (period * self.unit).to(FLOAT32)
            components.append(is_inside.select(position, (position.bits_as(INT32) - 1).bits_as(FLOAT32)))
        return Vector(*components)

    def _from_center(self, particle: Neighbor) -> Vector:
        if self.rule.periodic:
            raise RuleError('from_center needs system.boundary = "open"')
        self.rule.centered.add(self._method)
        center = []
        for axis in self.axes:
            high, low = (self._inputs.position_sums[3 * axis + part].to(FLOAT64) for part in (0, 1))
            center.append(high.fused(2.0**LOW_BITS, low) / self._inputs.particles.to(FLOAT64))
        return self._measured_from(particle, center)

    def _measured_from(self, particle: Neighbor, point: list[Any]) -> Vector:
        offsets = (self.local_position(particle, axis).to(FLOAT64) - point[axis] for axis in self.axes)
        return Vector(*((offset * self.unit).to(FLOAT32) for offset in offsets))


def _is_numeric(nested: Any) -> bool:
    return all(isinstance(term, Value | Real) for term in _flatten(nested))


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
