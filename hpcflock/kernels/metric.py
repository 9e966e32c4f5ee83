"""The sums over all within the radius. A vector holds a tile: a block against one or two candidates."""

from collections.abc import Callable
from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter, Variable, all_of
from hpcflock.compiler.formats import RADIUS, Geometry, joined
from hpcflock.compiler.groups import Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.ranges import BLOCK, BLOCK_BITS, Ranges, each_range
from hpcflock.kernels.state import Failures
from hpcflock.kernels.sums import SAFE_TERMS, Accumulator, Sums
from hpcflock.kernels.window import Window, window_place, window_word
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import minimum
from hpcflock.rules.values import Value

Words = Callable[[int], Value]


class Tiling(NamedTuple):
    lanes: int  # of one register
    is_narrow: bool  # several images of one particle can be within the radius


def is_nearest_image(offset: Value, period: Value) -> Value:
    return (offset >= -(period >> 1)) & (offset < period - (period >> 1))


def is_really_near(geometry: Geometry, dimensions: int, one: Words, other: Words) -> Value:
    """Whether the difference of the low words is that of the positions."""

    def position(word: Words, axis: int) -> Value:
        return joined(word(2 * axis), word(2 * axis + 1)) & geometry.local_mask[axis]

    gaps = (position(other, axis) - position(one, axis) for axis in range(dimensions))
    return all_of((gap + (1 << 30)).is_below(1 << 31) for gap in gaps)


@kernel
def sum_within_radius(
    emit: Emitter,
    rule: Rule,
    tiling: Tiling,
    geometry: Geometry,
    inputs: Inputs,
    window: Window,
    ranges: Ranges,
    sums: Writes[Sums],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    trace, width = Trace(emit, rule, geometry, inputs, tiling.lanes), tiling.lanes // BLOCK
    periods = [minimum(period, 4 * RADIUS).to(INT32) for period in trace.periods]
    # Read at the right place, this gives the lanes past the end of a range a limit that nobody is within.
    limits = emit.table([float(RADIUS**2)] * width + [-1.0] * width, FLOAT32)

    # In three dimensions most candidates are near none of a block. They are sifted out before the rule runs.
    sifts = len(trace.axes) == 3
    sifted, masks = emit.scratch(SAFE_TERMS + 1, INT32), emit.scratch((SAFE_TERMS + 1) * tiling.lanes, INT32)
    kept = Variable(emit.constant(0))

    def candidates(entry: Value) -> Words:
        return lambda word: window.columns.repeated(window_place(window, word, entry), width, BLOCK)

    def gaps(me: Words, other: Words) -> list[Value]:
        return [other(2 * axis) - me(2 * axis) for axis in trace.axes]

    def is_within(me: Words, entry: Value, end: Value, is_far: bool) -> Value:
        x, *others = (gap.to(FLOAT32) for gap in gaps(me, candidates(entry)))
        square = x * x
        for offset in others:
            square = offset.fused(offset, square)
        within = square <= limits.repeated(
            width - minimum(end - entry, width) if width > 1 else 0, width, BLOCK
        )
        if tiling.is_narrow:
            within &= all_of(map(is_nearest_image, gaps(me, candidates(entry)), periods))
        return within & is_really_near(geometry, len(trace.axes), me, candidates(entry)) if is_far else within

    def add(total: Accumulator, me: Words, entry: Value, counts: Value) -> None:
        other = trace.neighbor(
            candidates(entry), lambda: [gap.to(FLOAT32) for gap in gaps(me, candidates(entry))]
        )
        total.add(trace.contributions(trace.particle(me), other), counts)

    def offer(total: Accumulator, me: Words, start: Value, end: Value, is_far: bool) -> None:
        with emit.loop(start, end, width) as entry:
            counts = is_within(me, entry, end, is_far)
            if sifts:
                sifted[kept.value], masks[kept.value * tiling.lanes] = entry, counts
                kept.value += counts.any().select(emit.constant(1), 0)
            else:
                add(total, me, entry, counts)

    def add_sifted(total: Accumulator, me: Words) -> None:
        if sifts:
            with emit.loop(0, kept.value) as index:
                add(total, me, sifted[index].to(INT64), masks.load(index * tiling.lanes, tiling.lanes) < 0)
            kept.value = emit.constant(0)

    def sum_block(entry: Value, block: Value, *, is_far: bool, is_crowded: bool) -> None:
        spread = [lane // width for lane in range(tiling.lanes)]
        words = [window_word(window, word, entry, BLOCK).pick(spread) for word in range(rule.layout.words)]
        total, me = Accumulator(trace), words.__getitem__
        with each_range(emit, ranges, block) as (start, end):
            if is_crowded:
                with total.pieces(start, end) as piece:
                    offer(total, me, *piece, is_far)
                    add_sifted(total, me)
            else:
                offer(total, me, start, end, is_far)
        if not is_crowded:
            add_sifted(total, me)
        total.store(sums, entry - first, BLOCK, me(rule.layout.slots["id"].first) >= 0, failures)

    with emit.loop(first, stop, BLOCK) as entry:
        block = (entry - first) >> BLOCK_BITS
        with emit.either(ranges.is_far[block] != 0, likely=False) as (far, near):
            with far:
                sum_block(entry, block, is_far=True, is_crowded=True)
            with near, emit.either(ranges.candidates[block] > SAFE_TERMS) as (crowded, usual):
                with crowded:
                    sum_block(entry, block, is_far=False, is_crowded=True)
                with usual:
                    sum_block(entry, block, is_far=False, is_crowded=False)
