"""A model's trace: all that its methods compute, as operations and constants.

It does not matter whether a constant came from an attribute, a global, a file or an imported function.
Kernels are written from the trace, and a stored run keeps its digests, so both know a rule by it.
"""

import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from ctypes import c_float
from functools import cached_property
from numbers import Real
from typing import Any

from hpcflock.errors import InputError
from hpcflock.grids.operations import grid_uses
from hpcflock.models import BUILT_IN
from hpcflock.models.base import Model, nominal_speed
from hpcflock.models.blame import call_rule, refusal
from hpcflock.models.traced_particles import (
    CHANGES,
    Setting,
    SpeciesParameter,
    TracedParticle,
    TracedRandom,
    UnknownParticle,
    assign,
    parameter,
)
from hpcflock.models.varying import Varying, changes, schedules_of
from hpcflock.rules.means import Mean
from hpcflock.rules.neighborhoods import Everyone, contact_radius_of
from hpcflock.rules.selection import Best
from hpcflock.rules.symbols import Kind, Symbol, Tape, plain
from hpcflock.rules.vectors import Vector

MOST_SUMS = 64
FIRST_SUM = {"contribution": "first_contribution", "respond": "first_response"}
# A rule that tosses a coin of its own slips through once in a thousand.
_REPEATS = 10
# These hand an operand on, and kernels treat a constant 0 or ±1 more exactly than a number that they load.
_HANDING_ON = ("where", "select", "minimum", "maximum", assign.__name__)
_SCALES = ("time_step", "top_speed", "spacing", "ring_diameter", "closest")


class MethodTape(Tape):
    """Its arguments are a reader of parameters, `me`, `other` or `random`, and the sums."""

    def __init__(self, arguments: int, constants: dict[str | int, float] | None) -> None:
        """Float constants go into `constants`, if it is given, and are read like parameters."""
        super().__init__(arguments)
        self._constants = constants
        # Symbols and numbers, in the shape that the method gave them.
        self.result: Any = ()
        # Of `other.uniform()`, so that each sum has numbers of its own.
        self.first_draw = 0

    def record(self, function: Callable[..., Any], kind: Kind, *operands: Any) -> Symbol:
        if self._constants is not None and not _has_whole(operands):
            kept = (-1, 0, 1) if function.__name__ in _HANDING_ON else ()
            operands = tuple(
                self._as_parameter(each, self._constants)
                if type(each) is float and each not in kept
                else each
                for each in operands
            )
        return super().record(function, kind, *operands)

    def replay(self, *arguments: Any) -> tuple[Any, list[Any]]:
        """Apply the operations to other stand-ins. Gives the result, and the guarded lengths."""
        values = list(arguments)

        def value_of(operand: Any) -> Any:
            return values[operand.place] if isinstance(operand, Symbol) else operand

        for function, operands in self.operations:
            values.append(function(*map(value_of, operands)))
        return mapped(value_of, self.result), list(map(value_of, self.guarded))

    def key(self) -> tuple[Any, ...]:
        """Equal for tapes that replay alike."""
        operations = [
            (function, *[each.place if type(each) is Symbol else repr(each) for each in operands])
            for function, operands in self.operations
        ]
        return self.arguments, *operations, repr((self.result, self.guarded))

    def digest(self, parameters: Mapping[str | int, float]) -> str:
        """Of the flow of data, in which a parameter counts as its value and unused results do not count.

        Stored runs keep it, so the names of operations are a part of the file format.
        """
        names = [f"argument {place}" for place in range(self.arguments)]

        def name_of(operand: Any, is_exact: bool = False) -> str:
            if isinstance(operand, Symbol):
                return names[operand.place]
            return repr(operand if is_exact or isinstance(operand, str) else c_float(operand).value)

        for function, operands in self.operations:
            if function is parameter and not isinstance(value := parameters[operands[-1]], Varying):
                names.append(name_of(value))
                continue
            is_exact = _has_whole(operands) or (function is operator.pow and type(operands[1]) is int)
            names.append(_hashed(function.__name__, *[name_of(each, is_exact) for each in operands]))
            if function in CHANGES:
                names[operands[0].place] = names[-1]
        results = self.result if isinstance(self.result, dict) else {"": self.result}
        named = (" ".join([name, *map(name_of, flatten(each))]) for name, each in sorted(results.items()))
        # The same numbers mean something else inside a `best`.
        choices = [repr(mapped(name_of, self.result))] if any(_choices_in(self.result)) else []
        return _hashed(*names[: self.arguments], *named, *choices)

    def _as_parameter(self, value: float, constants: dict[str | int, float]) -> Symbol:
        constants[name := len(constants)] = value
        return super().record(parameter, "number", self.argument(0), self.argument(1), name)


class RuleTrace:
    """The record of a rule: one tape for each method of a model, with no kernel in sight.

    `trace_rule` makes it, and `compiler.tracing.Trace` plays it back inside a kernel. Equal records can share
    kernels, though their parameters' values differ.
    """

    def __init__(self, model: Model, setting: Setting, has_moving_radius: bool) -> None:
        self.model, self.setting = model, setting
        self.among = call_rule(model.neighborhood, setting.particles)
        # The engine calls it too, which fills any cached property that it uses.
        call_rule(model.scales)
        self._floats = {name: value for name, value in model if isinstance(value, float)}
        # Kernels read these as they run, so that a sweep over them compiles once. If the model
        # precomputes, any constant may come from a swept field, so its constants join them.
        self.parameters: dict[str | int, float] = dict(self._floats.items())
        self._precomputes = precomputes(model)
        self.tapes: dict[str, MethodTape] = {}

        summed = ["contribution", *["contact"] * bool(contact_radius_of(self.among))]
        for method in summed:
            self._trace_sum(method)
        self._trace_change("respond", [total_shape(self.tapes[method].result) for method in summed])
        self._trace_change("start", [])
        self._trace_first_sum()
        self._trace("before_search", lambda rule, me, _: call_rule(rule.before_search, me), can_change=True)
        self._trace("observe", lambda rule, me, _: observed(rule, me, setting.dimensions))
        for method in ("order", "velocity_of"):
            self._trace_vector(method)
        self._trace("speed", lambda rule, *_: nominal_speed(rule))
        if has_moving_radius:
            self._trace("radius", lambda rule, *_: call_rule(rule.neighborhood, setting.particles).radius)

        self.grid_uses = tuple(grid_uses(self.tapes))
        # The kind of each grid that is used, in the order in which kernels find them.
        self.grids = {use.name: use.kind for use in self.grid_uses}
        inputs = tuple((name, len(schedules_of(value))) for name, value in self.parameters.items())
        self._key = (
            inputs,
            *self._own_methods(),
            tuple(self.tapes),
            *(tape.key() for tape in self.tapes.values()),
        )
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RuleTrace) and self._key == other._key

    def digests(self) -> dict[str, str]:
        """By the model's member. They are the same on any processor, and in any release."""
        own = {method: self.tapes[method].digest(self.parameters) for method in self._own_methods()}
        return own | {name: _hashed(text) for name, text in self._measures().items()}

    @cached_property
    def reads_offsets(self) -> bool:
        """Whether the sum over neighbours depends on where they are."""
        operations = [
            each
            for name, tape in self.tapes.items()
            if name.endswith("contribution")
            for each in tape.operations
        ]
        return any(
            function is getattr and operands[1] in ("offset", "distance") for function, operands in operations
        )

    def first_sum(self) -> "RuleTrace | None":
        """The first sum as a rule of its own, which moves nobody and has no contacts."""
        if "first_response" not in self.tapes:
            return None
        first = copy(self)
        first.tapes = {
            name: self.tapes[FIRST_SUM.get(name, name)]
            for name in self.tapes
            if name not in ("contact", "first_response")
        }
        first._key, first._hash = (*self._key, "first"), self._hash + 1
        return first

    def is_same_as(self, other: "RuleTrace") -> bool:
        mine, theirs = ((each, repr(each.parameters), each._measures()) for each in (self, other))
        return mine == theirs

    def _measures(self) -> dict[str, str]:
        """What the engine reads from the model itself."""
        return {
            "state": repr(list(self.model.state.items())),
            "neighborhood": type(self.among).__name__ + _sizes(self.among, "radius", "k", "contact_radius"),
            "scales": _sizes(self.model.scales(), *_SCALES),
        }

    def _own_methods(self) -> list[str]:
        kind = type(self.model)
        return [name for name in self.tapes if getattr(kind, name, 0) is not getattr(Model, name, 1)]

    def _trace(
        self,
        method: str,
        run: Callable[[Any, Any, MethodTape], Any],
        arguments: int = 2,
        can_change: bool = False,
    ) -> None:
        tape = MethodTape(arguments, self.parameters if self._precomputes else None)
        is_shared = method.endswith("contribution") and isinstance(self.among, Everyone)
        stand_ins = {
            name: SpeciesParameter()
            if is_shared and schedules_of(value)[1:]
            else tape.record(parameter, "number", tape.argument(0), tape.argument(1), name)
            for name, value in self._floats.items()
        }
        me = TracedParticle(tape.argument(1), self.model, self.setting, method, can_change=can_change)
        result = run(self.model.model_copy(update=stand_ins), UnknownParticle() if is_shared else me, tape)
        if not can_change:
            tape.result = mapped(plain, result)
            try:
                tape.check(list(flatten(tape.result)))
            except TypeError as error:
                raise refusal(getattr(self.model, method), str(error)) from None
        self.tapes[method] = tape

    def _trace_sum(self, method: str) -> None:
        def run(rule: Model, me: Any, tape: MethodTape) -> Any:
            has_offset = method == "contact" or not isinstance(self.among, Everyone)
            other = TracedParticle(tape.argument(2), self.model, self.setting, method, has_offset=has_offset)
            terms = call_rule(function := getattr(rule, method), me, other)
            if isinstance(terms, Mapping) or not _is_numeric(terms):
                raise refusal(function, f"{method} must return a number, a Vector or a tuple of them")
            if choices := list(_choices_in(terms)):
                if not has_offset:
                    raise refusal(function, "best() does not work with Everyone; use Nearest(particles - 1)")
                if any(_choices_in([each.value for each in choices])):
                    raise refusal(function, "best() cannot be the value of another")
            if len(list(flatten(total_shape(terms)))) > MOST_SUMS:
                raise InputError(f"{self.model.name}.{method} gives more than {MOST_SUMS} numbers")
            return terms

        self._trace(method, run, arguments=3)
        self.tapes[method].first_draw = ("contribution", "contact", "first_contribution").index(method) << 16

    def _trace_change(self, method: str, shapes: list[Any]) -> None:
        arguments = 3 + len(list(flatten(shapes)))

        def run(rule: Model, me: Any, tape: MethodTape) -> None:
            sums = (tape.argument(place, "number") for place in range(3, arguments))
            totals = mapped(lambda _: next(sums), shapes)
            random = TracedRandom(tape.argument(2), self.setting.dimensions)
            drawing = [] if method == "first_response" else [random]
            call_rule(getattr(rule, method), me, *totals[:1], *drawing, *totals[1:])

        self._trace(method, run, arguments, can_change=True)

    def _trace_first_sum(self) -> None:
        given = [name for name in FIRST_SUM.values() if callable(getattr(self.model, name, None))]
        if len(given) == 1:
            raise refusal(
                getattr(self.model, *given), "a first sum needs both first_contribution and first_response"
            )
        if given:
            self._trace_sum("first_contribution")
            self._trace_change("first_response", [total_shape(self.tapes["first_contribution"].result)])

    def _trace_vector(self, method: str) -> None:
        def run(rule: Model, me: Any, _: MethodTape) -> Vector:
            vector, size = call_rule(function := getattr(rule, method), me), self.setting.dimensions
            if isinstance(vector, Mapping) or not _is_numeric(vector) or len(list(flatten(vector))) != size:
                raise refusal(function, f"{method} must return a Vector of {size} components")
            return Vector(*flatten(vector))

        self._trace(method, run)


_repeatable: set[int] = set()
_built_in: dict[tuple[Any, ...], RuleTrace] = {}


def trace_rule(model: Model, setting: Setting) -> RuleTrace:
    """Raises InputError for a faulty rule, and for one that does not compute the same each time."""
    has_moving_radius = changes(model, lambda plain: plain.neighborhood(setting.particles))[0]
    if type(model) not in BUILT_IN.values():
        return _repeated_trace(model, setting, has_moving_radius)
    # These depend on their fields alone. Tracing would add a tenth to the shortest runs of a campaign.
    among = model.neighborhood(setting.particles)
    choices = repr([{len(schedules_of(each))} if isinstance(each, float) else each for _, each in model])
    key = (type(model), choices, setting, has_moving_radius, type(among), contact_radius_of(among) > 0)
    if key not in _built_in:
        _built_in[key] = RuleTrace(model, setting, has_moving_radius)
    trace = copy(_built_in[key])
    trace.model, trace.among = model, among
    trace.parameters = {name: getattr(model, str(name)) for name in trace.parameters}
    return trace


def _repeated_trace(model: Model, setting: Setting, has_moving_radius: bool) -> RuleTrace:
    trace = RuleTrace(model, setting, has_moving_radius)
    # Equality leaves out constants that are read like parameters, so those are looked at again.
    for _ in range(int(precomputes(model)) if hash(trace) in _repeatable else _REPEATS):
        if not trace.is_same_as(again := RuleTrace(model, setting, has_moving_radius)):
            member = next(iter(differing(trace.digests(), again.digests())), "respond")
            raise refusal(
                getattr(model, member) if callable(getattr(model, member, None)) else model.respond,
                f"{member} computes something else each time it is called. It runs only while the rule is "
                "compiled, so a number from np.random or a counter would be one constant for all particles "
                "and steps. Draw from the argument `random` of respond and start, and count in `state`",
            )
    _repeatable.add(hash(trace))
    return trace


def precomputes(model: Model) -> bool:
    """Whether it has attributes beyond its fields."""
    return bool(model.__pydantic_private__ or vars(model).keys() - type(model).model_fields)


def differing(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """The members in which two rules' digests differ."""
    return [member for member in {**one, **other} if one.get(member) != other.get(member)]


def observed(model: Model, me: TracedParticle, dimensions: int) -> dict[str, Mean]:
    found = call_rule(model.observe, me)
    if not isinstance(found, Mapping):
        raise refusal(model.observe, 'observe must return a dict, such as {"height": me.position[1]}')
    means = {name: each if isinstance(each, Mean) else Mean(each) for name, each in found.items()}
    for name, (value, _) in means.items():
        is_vector = isinstance(value, Vector) and len(value) == dimensions
        if not all(isinstance(part, Symbol | Real) for part in (value if is_vector else [value])):
            raise refusal(model.observe, f'"{name}" must be a number, or a Vector of {dimensions} components')
    return means


def flatten(nested: Any) -> Iterator[Any]:
    if isinstance(nested, tuple | list | Vector | dict):
        for part in nested.values() if isinstance(nested, dict) else nested:
            yield from flatten(part)
    else:
        yield nested


def mapped(function: Callable[[Any], Any], nested: Any) -> Any:
    """The same shape, with the function applied to each number."""
    if isinstance(nested, dict):
        return {name: Mean(*mapped(function, each)) for name, each in nested.items()}
    if not isinstance(nested, tuple | list | Vector):
        return function(nested)
    parts = [mapped(function, part) for part in nested]
    return type(nested)(*parts) if isinstance(nested, Vector | Best) else tuple(parts)


def total_shape(terms: Any) -> Any:
    """A contribution in the shape of its total, in which a `best` is its value."""
    if isinstance(terms, Best):
        return terms.value
    if not isinstance(terms, tuple | list | Vector):
        return terms
    return Vector(*map(total_shape, terms)) if isinstance(terms, Vector) else tuple(map(total_shape, terms))


def _choices_in(terms: Any) -> Iterator[Best]:
    if isinstance(terms, Best):
        yield terms
    elif isinstance(terms, tuple | list | Vector):
        for part in terms:
            yield from _choices_in(part)


def _is_numeric(nested: Any) -> bool:
    return all(isinstance(term, Symbol | Real) for term in flatten(nested))


def _has_whole(operands: Sequence[Any]) -> bool:
    """Beside a whole number a constant keeps double precision, and an integer stays one."""
    return any(isinstance(each, Symbol) and each.kind == "whole" for each in operands)


def _sizes(holder: Any, *names: str) -> str:
    # The last digits may come from a mathematical library, which differs between machines.
    return "".join(f" {name} {size:.12g}" for name in names if (size := getattr(holder, name, None)))


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
