"""The particles on which a kernel replays a rule: named attributes over the words of records."""

from collections.abc import Callable, Sequence
from typing import Any

from hpcflock.compiler.formats import joined
from hpcflock.models.layout import Layout
from hpcflock.rules import Vector
from hpcflock.rules.elements import FLOAT32, INT32
from hpcflock.rules.values import Value, from_fixed


class Neighbor:
    """A particle that can only be read."""

    def __init__(
        self, layout: Layout, word: Callable[[int], Value], derived: dict[str, Callable[["Neighbor"], Any]]
    ) -> None:
        vars(self).update(_layout=layout, _word=word, _derived=derived)

    def __getattr__(self, name: str) -> Any:
        if name in self._derived:
            return self._derived[name](self)
        slot = self._layout.slots[name]
        words = [self._word(slot.first + index) for index in range(slot.words)]
        if slot.kind == "direction":
            return Vector(*map(from_fixed, words))
        numbers = [word.bits_as(FLOAT32) for word in words]
        return Vector(*numbers) if slot.kind == "vector" else numbers[0]

    def _stored_position(self, axis: int) -> Value:
        return joined(self._word(2 * axis), self._word(2 * axis + 1))


class Mover(Neighbor):
    """A particle that remembers what a rule sets, how far it is moved, and what it adds to grids."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        vars(self).update(_changes={}, _moves=[], _hidden_nans=[], _deposits=[], _long_offsets=[])

    def __getattr__(self, name: str) -> Any:
        return self._changes[name] if name in self._changes else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._assign(name, list(value) if isinstance(value, Vector) else [value])

    def _assign(self, name: str, components: Sequence[Any]) -> None:
        numbers = self._numbers(components)
        self._changes[name] = numbers[0] if self._layout.slots[name].kind == "number" else numbers

    def move(self, displacement: Vector) -> None:
        self._moves.append(self._numbers(list(displacement)))

    def _numbers(self, components: Sequence[Any]) -> Vector:
        zero = self._word(0).like(0, FLOAT32)
        return Vector(*(zero.matched(each)[1] for each in components))


class Unknown:
    """The receiver of a sum over everyone, of which a rule has read nothing."""


class Contender(Value):
    """A number of a `best`, as one neighbour offers it. The one of the highest rank is the total."""

    NOBODY = -(1 << 63)

    def __init__(self, value: Value, score: Value, ids: Value, competes: Value) -> None:
        super().__init__(value.builder, value.code)
        # Floats are ordered as their bits are, but for the negative ones. Adding zero turns -0 into 0.
        bits = (score + 0).bits_as(INT32)
        ordered = bits ^ (bits >> 31).shift_in_zeros(1)
        self.rank = competes.select(joined(~ids, ordered), self.NOBODY)
        self.is_spoilt = competes & ~((score == score) & (value == value))
