"""Replaying a model's trace inside the kernel that is being written."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count
from operator import or_
from typing import Any

from hpcflock.boundaries.base import Boundary
from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.grids import KernelGrid, spoilt_where
from hpcflock.compiler.groups import Float32s, Group, Int32s, Int64s, Integer
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Contender, Mover, Neighbor, Unknown
from hpcflock.fixed_point import LOW_BITS, ORIGIN
from hpcflock.grids.operations import grid_uses
from hpcflock.models.base import Model, grids_in, has_own_velocity
from hpcflock.models.layout import Layout
from hpcflock.models.trace import RuleTrace, flatten, mapped, total_shape, trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.models.trackers import Motion, Tracker
from hpcflock.models.varying import Schedule, schedules_of
from hpcflock.rules import Vector, choose
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32
from hpcflock.rules.random import CounterRandom, pair_uniform
from hpcflock.rules.selection import Best
from hpcflock.rules.values import Value
from hpcflock.rules.whole import Whole


class Inputs(Group):
    """What a rule can read besides particles."""

    parameters: Float32s  # one for each of `Rule.schedules`, at this step
    step: Integer
    box: Float32s
    species_starts: Int32s
    particles: Integer  # on all ranks
    position_sums: Int64s  # per axis: upper bits, lower bits, crossings
    # For the noise of pairs. In a warm-up this step is negative.
    noise_key: Integer
    noise_salt: Integer
    noise_step: Integer
    grids: Int64s  # the address of a `GridWindow` for each of `RuleTrace.grids`


@dataclass(unsafe_hash=True)
class Rule:
    """All that a model's kernels are compiled for. Equal rules share their kernels."""

    trace: RuleTrace
    layout: Layout
    trackers: tuple[Tracker, ...]
    boundary: Boundary
    search: type  # the kind of neighbourhood
    species: int
    # What a rehearsal finds out.
    sum_count: int = field(default=0, init=False, compare=False)
    # The sums over contacts follow those over neighbours.
    contact_sums: range = field(default=range(0), init=False, compare=False)
    draws: int = field(default=0, init=False, compare=False)
    reads_step: bool = field(default=False, init=False, compare=False)
    # The methods that use `from_center`.
    centered: set[str] = field(default_factory=set, init=False, compare=False)

    @property
    def model(self) -> Model:
        return self.trace.model

    @property
    def first_sum(self) -> "Rule | None":
        trace = self.trace.first_sum()
        return _with_rehearsal(replace(self, trace=trace, trackers=())) if trace else None

    @property
    def has_contacts(self) -> bool:
        return "contact" in self.trace.tapes

    @property
    def has_changing_grid(self) -> bool:
        return any(grid.changes for grid in grids_in(self.model).values())

    @property
    def has_box(self) -> bool:
        return self.boundary.has_box

    @property
    def schedules(self) -> list[Schedule]:
        """What `Inputs.parameters` holds."""
        return [schedule for value in self.trace.parameters.values() for schedule in schedules_of(value)]


_rehearsed: dict[Rule, Rule] = {}


def rule_for(
    model: Model,
    layout: Layout,
    trackers: tuple[Tracker, ...],
    boundary: Boundary,
    particles: int,
    species: int,
) -> Rule:
    """Raises InputError for a faulty rule."""
    trace = trace_rule(model, Setting(layout.dimensions, particles, boundary))
    return _with_rehearsal(Rule(trace, layout, trackers, boundary, type(trace.among), species))


def _with_rehearsal(rule: Rule) -> Rule:
    trace = rule.trace
    if (known := _rehearsed.get(rule)) is None:
        _rehearse.draft({Rule: rule})
        _rehearsed[rule] = known = rule
    # The same kernels, with this model's parameters.
    rule = copy(known)
    rule.trace = trace
    return rule


@kernel
def _rehearse(emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs) -> None:
    trace, word = Trace(emit, rule, geometry, inputs, 4), emit.constant(0, INT32, 4)
    me, other = trace.rehearsal()
    terms = trace.contributions(me, other)
    contacts = trace.contacts(me, other) if rule.has_contacts else []
    random = CounterRandom(lambda _: (word, word), rule.layout.dimensions)
    trace.respond(trace.mover(lambda _: word), iter(terms + contacts), random)
    rule.sum_count, rule.draws = len(terms), random.draws
    rule.contact_sums = range(len(terms), len(terms + contacts))
    trace.call("start", trace.mover(lambda _: word), random)
    trace.call("before_search", trace.mover(lambda _: word))
    trace.call("observe", me)
    trace.vector("order", me)
    trace.vector("velocity_of", me)


class Trace:
    """The playback of a rule inside one kernel that is being written.

    It makes that kernel's particles, and replays on them the tapes of the `RuleTrace`, which is the record.
    """

    def __init__(self, emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs, lanes: int) -> None:
        self.emit, self.rule, self.lanes, self.layout = emit, rule, lanes, rule.layout
        self.axes = range(rule.layout.dimensions)
        # What does not depend on the particle is loaded here, ahead of the kernel's loops.
        places = count()
        self._parameters = {
            name: [inputs.parameters[next(places)].spread(lanes) for _ in schedules_of(value)]
            for name, value in rule.trace.parameters.items()
        }
        self._species_starts = [inputs.species_starts[kind].spread(lanes) for kind in range(1, rule.species)]
        self.unit, self.boundary_table = geometry.unit, geometry.boundary_table
        self.sides = [geometry.side[axis] for axis in self.axes]
        self.periods = [geometry.period[axis] for axis in self.axes]
        self.local_masks = [geometry.local_mask[axis] for axis in self.axes]
        self._inputs, self._method = inputs, ""
        self._grids = {
            name: KernelGrid(self, kind, inputs.grids[place], inputs.particles)
            for place, (name, kind) in enumerate(rule.trace.grids.items())
        }
        # For the method that is being replayed: the lanes in which it read a grid beyond the radius.
        self.long_offsets: list[Value] = []

    def nominal_speed(self, me: Neighbor) -> Any:
        return self.call("speed", me)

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
        return [zero.matched(term)[1] for term in flatten(nested)]

    def contributions(self, me: Neighbor | Unknown, other: Neighbor) -> list[Value]:
        """The numbers that one neighbour adds, for the model and then for each tracker."""
        tracked = [tracker.contribution(other) for tracker in self.rule.trackers]
        nested, is_within = [self._call_on_pair("contribution", me, other), tracked], None
        # Under a schedule the search takes the widest radius.
        if "radius" in self.rule.trace.tapes:
            radius = self.call("radius", me)
            is_within = other.offset.dot(other.offset) <= radius * radius
        return self._terms(nested, other, is_within)

    def contacts(self, me: Neighbor, other: Neighbor) -> list[Value]:
        """The numbers that one particle within the contact radius adds."""
        return self._terms(self._call_on_pair("contact", me, other), other, None)

    def _terms(self, nested: Any, other: Neighbor, counts: Value | None) -> list[Value]:
        if isinstance(nested, Best):
            score, competes = self.numbers([nested.by, nested.where])
            competes = competes != 0 if counts is None else (competes != 0) & counts
            return [
                Contender(value, score, self._id(other), competes) for value in self.numbers(nested.value)
            ]
        if isinstance(nested, tuple | list | Vector):
            return [term for part in nested for term in self._terms(part, other, counts)]
        return [term if counts is None else counts.select(term, 0) for term in self.numbers(nested)]

    def _call_on_pair(self, method: str, me: Neighbor | Unknown, other: Neighbor) -> Any:
        draws = count(self.rule.trace.tapes[method].first_draw)

        def uniform() -> Value:
            assert isinstance(me, Neighbor)
            self.rule.reads_step, inputs = True, self._inputs
            return pair_uniform(
                inputs.noise_key,
                inputs.noise_salt,
                inputs.noise_step,
                next(draws),
                self._id(me),
                self._id(other),
            )

        vars(other)["_uniform"] = uniform
        return self.call(method, me, other)

    def vector(self, method: str, me: Neighbor) -> Vector:
        return Vector(*self.numbers(self.call(method, me)))

    def motion(self, me: Neighbor) -> Motion:
        if not has_own_velocity(self.rule.model):
            return me.heading, me.speed
        return me.velocity.unit(), me.velocity.length()

    def rehearsal(self) -> tuple[Neighbor, Neighbor]:
        """A pair with no meaning, to learn the shape of the contributions from."""
        word, number = (self.emit.constant(0, element, self.lanes) for element in (INT32, FLOAT32))
        return self.particle(lambda _: word), self.neighbor(lambda _: word, lambda: [number] * len(self.axes))

    def respond(self, me: Mover, sums: Iterator[Value], random: CounterRandom) -> None:
        own = [next(sums) for _ in flatten(total_shape(self.rule.trace.tapes["contribution"].result))]
        shapes = [tracker.contribution(self.rehearsal()[1]) for tracker in self.rule.trackers]
        tracked = mapped(lambda _: next(sums), shapes)
        before = me.velocity
        self.call("respond", me, random, *own, *sums)
        for tracker, tracked_total in zip(self.rule.trackers, tracked, strict=True):
            tracker.respond(me, tracked_total, before, self.motion(me))

    def prefetch_grids(self, particle: Callable[[], Neighbor]) -> None:
        """For particles that will soon respond."""
        uses = list(grid_uses({"respond": self.rule.trace.tapes["respond"]}))
        for name, grid in self._grids.items():
            if hows := {use.how for use in uses if use.name == name}:
                grid.prefetch(particle, hows)

    def call(self, method: str, me: Neighbor | Unknown, *arguments: Any) -> Any:
        # One method may lead to another, through `me.velocity`.
        outer, self._method, self.long_offsets = (self._method, self.long_offsets), method, []
        result, guarded = self.rule.trace.tapes[method].replay(self._parameter, me, *arguments)
        long_offsets, (self._method, self.long_offsets) = self.long_offsets, outer
        if isinstance(me, Mover):
            me._hidden_nans.extend(~(length >= 0) for length in guarded)
            me._long_offsets.extend(long_offsets)
        elif long_offsets:
            # Only the caller knows which lanes count, and it looks for what is not a number.
            result = spoilt_where(reduce(or_, long_offsets), result)
        return result

    def _parameter(self, particle: Neighbor, name: str | int) -> Value | KernelGrid:
        if isinstance(name, str) and name in self._grids:
            return self._grids[name]
        values = self._parameters[name]
        return choose(self.species(particle), values) if values[1:] else values[0]

    def _derived(self) -> dict[str, Callable[[Neighbor], Any]]:
        derived: dict[str, Callable[[Neighbor], Any]] = {
            "position": self._position_in_box if self.rule.has_box else self._position_of_image,
            "from_center": self._from_center,
            "velocity": lambda particle: self.vector("velocity_of", particle),
            "id": lambda particle: Whole(self._id(particle)),
            "step": self._step,
        }
        unless_stored: dict[str, Callable[[Neighbor], Any]] = {
            "speed": self.nominal_speed,
            "species": self.species,
            "box": self._box,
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
        self.rule.centered.add(self._method)
        center = []
        for axis in self.axes:
            high, low = (self._inputs.position_sums[3 * axis + part].to(FLOAT64) for part in (0, 1))
            center.append(high.fused(2.0**LOW_BITS, low) / self._inputs.particles.to(FLOAT64))
        return self._measured_from(particle, center)

    def _measured_from(self, particle: Neighbor, point: list[Any]) -> Vector:
        offsets = (self.local_position(particle, axis).to(FLOAT64) - point[axis] for axis in self.axes)
        return Vector(*((offset * self.unit).to(FLOAT32) for offset in offsets))
