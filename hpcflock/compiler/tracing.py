"""Running a model's methods on stand-ins, inside the kernel that is being written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from numbers import Real
from typing import Any

from hpcflock.boundaries.base import Boundary
from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float32s, Group, Int32s, Int64s, Integer
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover, Neighbor, Unknown, UnknownNumber
from hpcflock.errors import InputError
from hpcflock.fixed_point import LOW_BITS, ORIGIN
from hpcflock.models.base import Model, has_own_velocity, nominal_speed
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import Motion, Tracker
from hpcflock.models.user import call_rule, refusal
from hpcflock.models.varying import Schedule, changes, schedules_of
from hpcflock.rules import Vector, choose
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32
from hpcflock.rules.neighborhoods import contact_radius_of
from hpcflock.rules.random import Random
from hpcflock.rules.values import RuleError, Value
from hpcflock.rules.whole import Whole

MOST_SUMS = 64


class Inputs(Group):
    """What a rule can read besides particles."""

    parameters: Float32s  # one for each of `parameter_schedules`, at this step
    step: Integer
    box: Float32s
    species_starts: Int32s
    particles: Integer  # on all ranks
    position_sums: Int64s  # per axis: upper bits, lower bits, crossings


def parameter_schedules(model: Model) -> dict[str, tuple[Schedule, ...]]:
    """Parameters that a kernel reads as it runs, so that a sweep over them compiles once."""
    return {name: schedules_of(value) for name, value in model if isinstance(value, float)}


@dataclass(eq=False)
class Rule:
    """All that a model's kernels are compiled for, and what a rehearsal found out about it."""

    model: Model
    layout: Layout
    trackers: tuple[Tracker, ...]
    boundary: Boundary
    search: type  # the kind of neighbourhood
    species: int
    # Under a schedule the search takes the widest radius, and the rule asks the model for the present one.
    # This is then the argument of `neighborhood`, and otherwise 0.
    radius_for: int
    has_contacts: bool
    sum_count: int = field(default=0, init=False)
    # The sums over contacts follow those over neighbours.
    contact_sums: range = field(default=range(0), init=False)
    draws: int = field(default=0, init=False)
    reads_step: bool = field(default=False, init=False)
    # The methods that use `from_center`.
    centered: set[str] = field(default_factory=set, init=False)

    @property
    def has_box(self) -> bool:
        return self.boundary.has_box

    def schedules(self, model: Model) -> list[Schedule]:
        """What `Inputs.parameters` holds for one of the models that have this rule."""
        return [schedule for each in parameter_schedules(model).values() for schedule in each]


_rules: dict[Any, Rule] = {}


def rule_for(
    model: Model,
    layout: Layout,
    trackers: tuple[Tracker, ...],
    boundary: Boundary,
    particles: int,
    species: int,
) -> Rule:
    """The same object for models that can share kernels. Raises InputError for a faulty rule."""
    variable = parameter_schedules(model)
    fixed = repr([(name, {len(variable[name])} if name in variable else value) for name, value in model])
    radius_for = particles * changes(model, lambda plain: plain.neighborhood(particles))[0]
    among = model.neighborhood(particles)
    setting = (layout, trackers, boundary, type(among), species, radius_for, contact_radius_of(among) > 0)
    key = (type(model), fixed, *setting)
    if key not in _rules:
        rule = Rule(model, *setting)
        _rehearse.draft({Rule: rule})
        _rules[key] = rule
    return _rules[key]


@kernel
def _rehearse(emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs) -> None:
    trace, word = Trace(emit, rule, geometry, inputs, 4), emit.constant(0, INT32, 4)
    me, other = trace.rehearsal()
    terms = trace.contributions(me, other)
    contacts = trace.contacts(me, other) if rule.has_contacts else []
    random = Random(lambda _: (word, word), rule.layout.dimensions)
    trace.respond(trace.mover(lambda _: word), iter(terms + contacts), random)
    rule.sum_count, rule.draws = len(terms), random._draws
    rule.contact_sums = range(len(terms), len(terms + contacts))
    trace.call("start", trace.mover(lambda _: word), random)
    trace.call("before_search", trace.mover(lambda _: word))
    trace.call("observe", me)
    trace.vector("order", me)
    trace.vector("velocity_of", me)
    if "velocity_of" in rule.centered:
        raise refusal(
            rule.model.velocity_of, "velocity_of cannot use from_center; keep the velocity in `state`"
        )


class Trace:
    def __init__(self, emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs, lanes: int) -> None:
        self.emit, self.rule, self.lanes, self.layout = emit, rule, lanes, rule.layout
        self.axes = range(rule.layout.dimensions)
        # What does not depend on the particle is loaded here, ahead of the kernel's loops.
        places = count()
        self._parameters = {
            name: [inputs.parameters[next(places)].spread(lanes) for _ in schedules]
            for name, schedules in parameter_schedules(rule.model).items()
        }
        self._species_starts = [inputs.species_starts[kind].spread(lanes) for kind in range(1, rule.species)]
        self.unit = geometry.unit
        self.sides = [geometry.side[axis] for axis in self.axes]
        self.periods = [geometry.period[axis] for axis in self.axes]
        self.local_masks = [geometry.local_mask[axis] for axis in self.axes]
        self._inputs, self._method = inputs, ""

    def model_of(self, me: Neighbor | Unknown) -> Model:
        """With stand-ins for the float parameters, which have the values of this particle's species."""

        def own(values: list[Value]) -> Value:
            if not values[1:]:
                return values[0]
            return UnknownNumber() if isinstance(me, Unknown) else choose(self.species(me), values)

        return self.rule.model.model_copy(update={name: own(each) for name, each in self._parameters.items()})

    def nominal_speed(self, me: Neighbor) -> Any:
        return nominal_speed(self.model_of(me))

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
            raise InputError(f"{self.rule.model.name}.contribution gives more than {MOST_SUMS} numbers")
        if self.rule.radius_for:
            radius = call_rule(self.model_of(me).neighborhood, self.rule.radius_for).radius
            is_within = other.offset.dot(other.offset) <= radius * radius
            return [is_within.select(term, 0) for term in terms]
        return terms

    def contacts(self, me: Neighbor, other: Neighbor) -> list[Value]:
        """The numbers that one particle within the contact radius adds."""
        terms = self.numbers(self._summand("contact", me, other))
        if len(terms) > MOST_SUMS:
            raise InputError(f"{self.rule.model.name}.contact gives more than {MOST_SUMS} numbers")
        return terms

    def vector(self, method: str, me: Neighbor) -> Vector:
        vector = self.call(method, me)
        if not _is_numeric(vector) or len(list(_flatten(vector))) != len(self.axes):
            raise refusal(
                getattr(self.rule.model, method),
                f"{method} must return a Vector of {len(self.axes)} components",
            )
        return Vector(*self.numbers(vector))

    def motion(self, me: Neighbor) -> Motion:
        if not has_own_velocity(self.rule.model):
            return me.heading, me.speed
        return me.velocity.unit(), me.velocity.length()

    def rehearsal(self) -> tuple[Neighbor, Neighbor]:
        """A pair with no meaning, to learn the shape of the contributions from."""
        word, number = (self.emit.constant(0, element, self.lanes) for element in (INT32, FLOAT32))
        return self.particle(lambda _: word), self.neighbor(lambda _: word, lambda: [number] * len(self.axes))

    def respond(self, me: Mover, sums: Iterator[Value], random: Random) -> None:
        total, *tracked = _shaped_like(self._nested_contributions(*self.rehearsal()), sums)
        contacts = [self._summand("contact", *self.rehearsal())] if self.rule.has_contacts else []
        before = me.velocity
        self.call("respond", me, total, random, *_shaped_like(contacts, sums))
        for tracker, tracked_total in zip(self.rule.trackers, tracked, strict=True):
            tracker.respond(me, tracked_total, before, self.motion(me))

    def call(self, method: str, me: Neighbor | Unknown, *arguments: Any) -> Any:
        # One method may lead to another, through `me.velocity`.
        outer, self._method = self._method, method
        result = call_rule(getattr(self.model_of(me), method), me, *arguments)
        self._method = outer
        return result

    def _nested_contributions(self, me: Neighbor | Unknown, other: Neighbor) -> tuple[Any, ...]:
        own = self._summand("contribution", me, other)
        return own, *(tracker.contribution(other) for tracker in self.rule.trackers)

    def _summand(self, method: str, me: Neighbor | Unknown, other: Neighbor) -> Any:
        nested = self.call(method, me, other)
        if not _is_numeric(nested):
            raise refusal(
                getattr(self.rule.model, method),
                f"{method} must return a number, a Vector or a tuple of them",
            )
        return nested

    def _derived(self) -> dict[str, Callable[[Neighbor], Any]]:
        derived: dict[str, Callable[[Neighbor], Any]] = {
            "position": self._position_in_box if self.rule.has_box else self._position_of_image,
            "from_center": self._from_center,
            "velocity": lambda particle: self.vector("velocity_of", particle),
            "id": lambda particle: Whole(self._id(particle)),
            "step": self._step,
        }
        unless_stored: dict[str, Callable[[Neighbor], Any]] = {
            "speed": lambda particle: nominal_speed(self.model_of(particle)),
            "species": self.species,
            "box": self._box,
            "has_walls": lambda _: self.rule.boundary.has_walls,
        }
        return derived | {name: each for name, each in unless_stored.items() if name not in self.layout.slots}

    def _id(self, particle: Neighbor) -> Value:
        # The sign marks a ghost.
        return particle._word(self.layout.slots["id"].first) & 0x7FFFFFFF

    def species(self, particle: Neighbor) -> Whole:
        species = self.emit.constant(0, INT32, self.lanes)
        for start in self._species_starts:
            species = (self._id(particle) >= start).select(species + 1, species)
        return Whole(species)

    def _step(self, _: Neighbor) -> Whole:
        self.rule.reads_step = True
        return Whole(self._inputs.step.spread(self.lanes))

    def _box(self, _: Neighbor) -> Vector:
        if not self.rule.has_box:
            raise RuleError('there is no box with system.boundary = "open"')
        return Vector(*(self._inputs.box[axis].spread(self.lanes) for axis in self.axes))

    def _position_of_image(self, particle: Neighbor) -> Vector:
        return self._measured_from(particle, [ORIGIN if self.rule.has_box else 0] * len(self.axes))

    def _position_in_box(self, particle: Neighbor) -> Vector:
        components = []
        for axis in self.axes:
            # After a move a particle lies outside the box until the next step wraps it.
            units = (self.local_position(particle, axis) - ORIGIN).to(FLOAT64)
            side = self.sides[axis].to(FLOAT64)
            position = ((units - (units / side).intrinsic("floor") * side) * self.unit).to(FLOAT32)
            # Single precision may round up to the side of the box.
            is_inside = position < (side * self.unit).to(FLOAT32)
            components.append(is_inside.select(position, (position.bits_as(INT32) - 1).bits_as(FLOAT32)))
        return Vector(*components)

    def _from_center(self, particle: Neighbor) -> Vector:
        if self.rule.has_box:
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
