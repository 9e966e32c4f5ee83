"""How positions are held. docs/architecture.md gives all number formats."""

from hpcflock.compiler.groups import Group, Integer, PerAxis, Real
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.values import Value

# A position is a 64-bit integer, and the radius of a local rule is this many of its units.
RADIUS_BITS = 23
RADIUS = 1 << RADIUS_BITS
# A periodic box starts here, which leaves room below for a step or a halo outside the box.
ORIGIN = 1 << 32
FAR = 1 << 62
# Positions are summed in two parts, split at this bit.
LOW_BITS = 24


class Geometry(Group):
    dimensions: Integer
    unit: Real  # of positions, in the job's lengths
    side: PerAxis  # of the box; 0 in open space
    period: PerAxis  # the side, or 0 on an axis with walls
    local_mask: PerAxis  # the bits above it count the crossings of the box


def period_or(period: Value, instead: int) -> Value:
    return (period == 0).select(period.like(instead), period)


def joined(low: Value, high: Value) -> Value:
    """Two words as one 64-bit integer."""
    if not low.lanes:
        return (high.to(INT64) << 32) | (low.to(INT64) & 0xFFFFFFFF)
    alternating = [lane + side for lane in range(low.lanes) for side in (0, low.lanes)]
    return low.pick(alternating, high).bits_as(INT64)


def halves(wide: Value) -> list[Value]:
    both = wide.bits_as(INT32)
    return [both.pick(range(first, both.lanes, 2)) for first in (0, 1)]
