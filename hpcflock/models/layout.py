"""Where each quantity lies in a particle's record, a row of 32-bit words."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

# kind: (words per component, one component per axis)
_KINDS = {
    "position": (2, True),
    "direction": (1, True),
    "vector": (1, True),
    "number": (1, False),
    "bits": (1, False),
}


class Slot(NamedTuple):
    kind: str
    first: int
    words: int


@dataclass(frozen=True, eq=False)
class Layout:
    dimensions: int
    slots: dict[str, Slot]
    words: int


@cache
def record_layout(dimensions: int, state: tuple[tuple[str, str], ...]) -> Layout:
    slots, used = {}, 0
    for name, kind in [("position", "position"), ("id", "bits"), ("heading", "direction"), *state]:
        words, per_axis = _KINDS[kind]
        slots[name] = Slot(kind, used, words * dimensions if per_axis else words)
        used += slots[name].words
    # Records are copied in pieces of 16 bytes, at least two.
    return Layout(dimensions, slots, max(8, -(-used // 4) * 4))
