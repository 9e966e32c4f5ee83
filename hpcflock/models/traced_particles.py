"""The `me`, `other` and `random` that a model's methods get. They record what is done with them."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, NoReturn

from hpcflock.boundaries.base import Boundary
from hpcflock.grids.operations import add_to_grid
from hpcflock.models.base import Model, nominal_speed
from hpcflock.rules.random import CounterRandom, Random
from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Kind, Symbol, common_kind, plain
from hpcflock.rules.vectors import Vector

_INSTEAD_OF_SETTING = {
    "position": "use me.move(displacement)",
    "velocity": "keep it in `state` under another name, and return that from velocity_of(me)",
    **dict.fromkeys(("id", "species", "step", "box", "has_walls"), "it can only be read"),
}


class Setting(NamedTuple):
    """What a rule can tell about the system while it is traced."""

    dimensions: int
    particles: int
    boundary: Boundary

    @classmethod
    def of(cls, system: Any) -> "Setting":
        return cls(system.dimensions, system.particles, system.boundary)


# The operations on a kernel's particles and noise, which it calls when it replays a tape.


def parameter(read: Callable[[Any, str | int], Any], particle: Any, name: str | int) -> Any:
    return read(particle, name)


def assign(me: Any, name: str, *components: Any) -> None:
    me._assign(name, components)


def move(me: Any, *components: Any) -> None:
    me.move(Vector(*components))


def draw(random: CounterRandom, width: Any, low: Any) -> Any:
    return random._uniform(width, low)


def draw_for_pair(other: Any) -> Any:
    return other._uniform()


# After these, their first operand is no longer what it was.
CHANGES = (assign, move, draw, draw_for_pair, add_to_grid)


class TracedParticle:
    def __init__(
        self,
        symbol: Symbol,
        model: Model,
        setting: Setting,
        method: str,
        *,
        can_change: bool = False,
        has_offset: bool = False,
    ) -> None:
        vector: list[Kind] = ["number"] * setting.dimensions
        stored = {"heading": vector} | {
            name: "number" if kind == "number" else vector for name, kind in model.state.items()
        }
        # The state may have a speed, species or box of its own.
        kinds: dict[str, Any] = {"position": vector, **stored, "from_center": vector, "velocity": vector}
        kinds |= {"id": "whole", "step": "whole", "species": "whole", "speed": "number", "box": vector}
        kinds |= {"has_walls": "truth"} | stored
        if has_offset:
            kinds |= {"offset": vector, "distance": "number"}
        if method == "velocity_of":
            del kinds["velocity"]
        vars(self).update(_symbol=symbol, _model=model, _setting=setting, _method=method)
        vars(self).update(_kinds=kinds, _stored=stored, _can_change=can_change)

    def __getattr__(self, name: str) -> Any:
        if name == "uniform" and name not in self._stored:
            return self._uniform
        if name not in self._kinds:
            raise RuleError(f'this particle has no "{name}" here; it has {", ".join(self._kinds)}')
        tape, kind = self._symbol.tape, self._kinds[name]
        match name if name not in self._stored else None:
            case "has_walls":
                return self._setting.boundary.has_walls
            case "speed" if isinstance(nominal_speed(self._model), float) and hasattr(self._model, name):
                return tape.record(parameter, kind, tape.argument(0), self._symbol, name)
            case "speed":
                return nominal_speed(self._model)
            case "box" if not self._setting.boundary.has_box:
                raise RuleError('there is no box with system.boundary = "open"')
            case "from_center" if self._setting.boundary.has_box:
                raise RuleError('from_center needs system.boundary = "open"')
            case "from_center" if self._method == "velocity_of":
                raise RuleError("velocity_of cannot use from_center; keep the velocity in `state`")
        if isinstance(kind, str):
            return tape.record(getattr, kind, self._symbol, name)
        return Vector(*tape.unpack(tape.record(getattr, "object", self._symbol, name), kind))

    def __setattr__(self, name: str, value: Any) -> None:
        self._check_changeable()
        if name not in self._stored:
            remedy = _INSTEAD_OF_SETTING.get(name, "list it in the model's `state`")
            raise RuleError(f"me.{name} cannot be set: {remedy}")
        is_number = self._stored[name] == "number"
        numbers = [_number(value, name)] if is_number else self._components(value, name)
        self._symbol.tape.record(assign, "object", self._symbol, name, *numbers)
        self._kinds[name] = common_kind(*numbers) if is_number else list(map(common_kind, numbers))

    def move(self, displacement: Vector) -> None:
        self._check_changeable()
        if self._method == "first_response":
            raise RuleError("first_response only sets state; move the particle in respond")
        self._symbol.tape.record(move, "object", self._symbol, *self._components(displacement, "move"))

    def _uniform(self) -> Symbol:
        if "offset" not in self._kinds:
            raise RuleError(
                "uniform() is a number for each pair, so only the `other` of a sum has it, and not with "
                "Everyone; a particle's own numbers come from `random`"
            )
        return self._symbol.tape.record(draw_for_pair, "number", self._symbol)

    def _check_changeable(self) -> None:
        if not self._can_change:
            raise RuleError(
                "a particle can be changed only in respond, start, before_search and first_response"
            )

    def _components(self, value: Any, name: str) -> list[Any]:
        if not isinstance(value, Vector) or len(value) != self._setting.dimensions:
            raise RuleError(f"me.{name} takes a Vector of {self._setting.dimensions} components")
        return [_number(component, name) for component in value]


def _number(value: Any, name: str) -> Any:
    if not isinstance(value, Symbol | Real):
        raise RuleError(f"me.{name} takes a number, not a {type(value).__name__}")
    return plain(value)


class TracedRandom(Random):
    def __init__(self, symbol: Symbol, dimensions: int) -> None:
        super().__init__(dimensions)
        self._symbol = symbol

    def __getattr__(self, name: str) -> NoReturn:
        known = ", ".join(each for each in vars(Random) if not each.startswith("_"))
        raise RuleError(f'random has no "{name}"; it has {known}')

    def _uniform(self, width: Any, low: Any) -> Any:
        return self._symbol.tape.record(draw, "number", self._symbol, plain(width), plain(low))


class UnknownParticle:
    """The receiver of a sum over everyone."""

    def __getattr__(self, name: str) -> NoReturn:
        raise RuleError("with Everyone as the neighborhood, a contribution cannot depend on `me`")


class SpeciesParameter(Symbol):
    """A parameter that differs between species, as that receiver has it."""

    def __init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> NoReturn:
        raise RuleError(
            "with Everyone as the neighborhood, a contribution cannot use a parameter that differs between "
            "species, since that depends on `me`; use it in respond"
        )
