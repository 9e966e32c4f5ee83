"""A cheap prefilter for three dimensions, where most of a block's candidates are near none of it.

A particle's mark holds one byte of each coordinate. Two particles within the radius have close marks.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.fixed_point import RADIUS
from hpcflock.particles.data import LANES
from hpcflock.rules.elements import INT8, INT32, INT64
from hpcflock.rules.values import Value

# Where each byte begins. A block is long along x, so that byte is coarser and repeats less often.
_SHIFTS = (20, 18, 18)
_RADIUS_IN_BYTES = sum(RADIUS >> shift << 8 * axis for axis, shift in enumerate(_SHIFTS))


def mark(words: list[Value]) -> Value:
    x, y, z = ((words[2 * axis] >> shift & 255) << 8 * axis for axis, shift in enumerate(_SHIFTS))
    return x | y | z


class Prefilter:
    def __init__(self, emit: Emitter, most: int) -> None:
        self._emit, self._compactor = emit, Compactor(emit)
        self._entries, self._count = emit.scratch(most + LANES, INT32), Variable(emit.constant(0))

    def offer(self, members: list[Value], marks: Value, first: Value, lacking: Value) -> None:
        """Keep those of a vector of candidates whose marks are close to any member's."""
        radius = marks.like(_RADIUS_IN_BYTES).bits_as(INT8)
        shifted, least = marks.bits_as(INT8) + radius, marks.like(-1)
        for member in members:
            excess = (shifted - member.spread(marks.lanes).bits_as(INT8)).intrinsic(
                "usub.sat", radius + radius
            )
            least = least.intrinsic("umin", excess.bits_as(INT32))
        close = (least == 0).lane_bits() & lacking.like((1 << marks.lanes) - 1) >> lacking
        self._compactor.append(self._entries, self._count, first, close, marks.lanes)

    @contextmanager
    def emptied(self, width: int) -> Iterator[tuple[list[Value], Value]]:
        """A loop over the entries that were kept, so many at a time. Also gives how many are left."""
        with self._emit.loop(0, self._count.value, width) as index:
            yield [self._entries[index + each].to(INT64) for each in range(width)], self._count.value - index
        self._count.value = self._emit.constant(0)
