"""The `me` and `other` that a rule sees: named attributes over the words of records."""

from collections.abc import Callable
from numbers import Real
from typing import Any

from hpcflock.compiler.formats import joined
from hpcflock.models.layout import Layout
from hpcflock.rules import Vector
from hpcflock.rules.elements import FLOAT32
from hpcflock.rules.values import RuleError, Value, from_fixed

_INSTEAD_OF_SETTING = {
    "position": "use me.move(displacement)",
    "velocity": "keep it in `state` under another name, and return that from velocity_of(me)",
    **dict.fromkeys(("id", "species", "step", "box", "has_walls"), "it can only be read"),
}


class Neighbor:
    """A particle that can only be read."""

    def __init__(
        self, layout: Layout, word: Callable[[int], Value], derived: dict[str, Callable[["Neighbor"], Any]]
    ) -> None:
        vars(self).update(_layout=layout, _word=word, _derived=derived)

    def __getattr__(self, name: str) -> Any:
        if name in self._derived:
            return self._derived[name](self)
        slot = self._layout.slots.get(name)
        if slot is None or slot.kind in ("position", "bits"):
            stored = (key for key, each in self._layout.slots.items() if each.kind != "bits")
            readable = dict.fromkeys([*stored, *self._derived])
            names = ", ".join(key for key in readable if not key.startswith("tracked_"))
            raise RuleError(f'this particle has no "{name}" here; it has {names}')
        words = [self._word(slot.first + index) for index in range(slot.words)]
        if slot.kind == "direction":
            return Vector(*map(from_fixed, words))
        numbers = [word.bits_as(FLOAT32) for word in words]
        return Vector(*numbers) if slot.kind == "vector" else numbers[0]

    def __setattr__(self, name: str, value: Any) -> None:
        raise RuleError("a particle can be changed only in respond and start")

    def _stored_position(self, axis: int) -> Value:
        return joined(self._word(2 * axis), self._word(2 * axis + 1))


class Mover(Neighbor):
    """A particle that remembers what a rule sets, and how far it is moved."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        vars(self).update(_changes={}, _moves=[], _hidden_nans=[])

    def __getattr__(self, name: str) -> Any:
        return self._changes[name] if name in self._changes else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        slot = self._layout.slots.get(name)
        if slot is None or slot.kind in ("position", "bits"):
            remedy = _INSTEAD_OF_SETTING.get(name, "list it in the model's `state`")
            raise RuleError(f"me.{name} cannot be set: {remedy}")
        self._changes[name] = (
            self._number(value, name) if slot.kind == "number" else self._vector(value, name)
        )

    def move(self, displacement: Vector) -> None:
        self._moves.append(self._vector(displacement, "move"))

    def _number(self, value: Any, name: str) -> Value:
        if not isinstance(value, Value | Real):
            raise RuleError(f"me.{name} takes a number, not a {type(value).__name__}")
        return self._word(0).like(0, FLOAT32).matched(value)[1]

    def _vector(self, value: Any, name: str) -> Vector:
        if not isinstance(value, Vector) or len(value) != self._layout.dimensions:
            raise RuleError(f"me.{name} takes a Vector of {self._layout.dimensions} components")
        return Vector(*(self._number(component, name) for component in value))


class Unknown:
    """The receiver of a sum over everyone."""

    def __getattr__(self, name: str) -> Any:
        raise RuleError("with Everyone as the neighborhood, a contribution cannot depend on `me`")


class UnknownNumber(Value):
    """A parameter that differs between species, as that receiver has it."""

    def __init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        raise RuleError(
            "with Everyone as the neighborhood, a contribution cannot use a parameter that differs between "
            "species, since that depends on `me`; use it in respond"
        )
