"""Open space, with no box."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpcflock.boundaries.base import Boundary

if TYPE_CHECKING:
    from hpcflock.compiler.tracing import Trace
    from hpcflock.rules.random import CounterRandom
    from hpcflock.rules.values import Value


class Open(Boundary):
    name = "open"
    has_box = False
    fills_box = False

    def random_position(self, trace: Trace, extents: list[Value], random: CounterRandom) -> list[Value]:
        return [random.below(extent) - (extent >> 1) for extent in extents]
