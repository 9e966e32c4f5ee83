"""The box as kernels see it, and positions as pairs of words."""

from hpcflock.compiler.groups import Float64s, Group, Integer, PerAxis, Real
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value


class Geometry(Group):
    dimensions: Integer
    unit: Real  # of positions, in the job's lengths
    side: PerAxis  # of the box; 0 in open space
    period: PerAxis  # the side, or 0 on an axis with walls
    local_mask: PerAxis  # the bits above it count the crossings of the box
    boundary_table: Float64s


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


def as_double(low: Value, high: Value) -> Value:
    """The 64-bit integer of two words. Only AVX-512 converts those in SIMD."""
    unsigned_low = (low ^ (1 << 31)).to(FLOAT64) + 2.0**31
    return high.to(FLOAT64).fused(2.0**32, unsigned_low)


def wrapped(whole: Value, period: Value) -> Value:
    """The remainder of whole numbers, as a double. Half a unit keeps the quotient from a tie."""
    whole, period = whole.to(FLOAT64), period.to(FLOAT64)
    return ((whole + 0.5) * (1 / period)).intrinsic("floor").fused(-period, whole)


def is_minimum_image(offset: Value, period: Value) -> Value:
    return (offset >= -(period >> 1)) & (offset < period - (period >> 1))


def local_positions(geometry: Geometry, layout: Layout, words: list[Value]) -> list[Value]:
    """From the words of records, without the crossings of the box."""
    return [joined(*words[2 * a : 2 * a + 2]) & geometry.local_mask[a] for a in range(layout.dimensions)]
