"""The sums over all within the radius. A vector holds a tile: a block against one or two candidates."""

from collections.abc import Callable
from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter, all_of
from hpcflock.compiler.formats import RADIUS, Geometry, joined, period_or
from hpcflock.compiler.groups import Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.packing import Packer
from hpcflock.kernels.ranges import BLOCK, BLOCK_BITS, Ranges, each_range
from hpcflock.kernels.sieve import Sieve
from hpcflock.kernels.state import Failures
from hpcflock.kernels.sums import SAFE_TERMS, Accumulator, Sums
from hpcflock.kernels.window import Window, window_place, window_word
from hpcflock.rules.elements import FLOAT32, INT32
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
    # What passes the sieve is not consecutive, so it is taken one at a time.
    sieve = Sieve(emit, SAFE_TERMS) if rule.layout.dimensions == 3 else None
    width = 1 if sieve else tiling.lanes // BLOCK
    trace = Trace(emit, rule, geometry, inputs, BLOCK * width)
    periods = [minimum(period_or(period, 4 * RADIUS), 4 * RADIUS).to(INT32) for period in trace.periods]
    # Read at the right place, this gives the lanes past the end of a range a limit that nobody is within.
    limits = emit.table([float(RADIUS**2)] * width + [-1.0] * width, FLOAT32)

    def add_tile(total: Accumulator, me: Words, entry: Value, end: Value, is_far: bool) -> None:
        def other(word: int) -> Value:
            return window.columns.repeated(window_place(window, word, entry), width, BLOCK)

        exact = [other(2 * axis) - me(2 * axis) for axis in trace.axes]
        offset = [part.to(FLOAT32) for part in exact]
        square = offset[0] * offset[0]
        for part in offset[1:]:
            square = part.fused(part, square)
        limit = limits.repeated(width - minimum(end - entry, width), width, BLOCK) if width > 1 else RADIUS**2
        counts = square <= limit
        if tiling.is_narrow:
            counts &= all_of(map(is_nearest_image, exact, periods))
        if is_far:
            counts &= is_really_near(geometry, len(trace.axes), me, other)
        total.add(trace.contributions(trace.particle(me), trace.neighbor(other, lambda: offset)), counts)

    def sum_block(entry: Value, block: Value, *, is_far: bool, is_crowded: bool) -> None:
        spread = [lane // width for lane in range(trace.lanes)]
        words = [window_word(window, word, entry, BLOCK).pick(spread) for word in range(rule.layout.words)]
        total, me = Accumulator(trace), words.__getitem__
        members = [
            window_word(window, len(words), entry + member, 0) for member in range(BLOCK if sieve else 0)
        ]

        def offer(start: Value, end: Value) -> None:
            with emit.loop(start, end, Packer.WIDTH if sieve else width) as candidate:
                if sieve:
                    sieve.offer(
                        members, window_word(window, len(words), candidate, Packer.WIDTH), candidate, end
                    )
                else:
                    add_tile(total, me, candidate, end, is_far)

        def add_sifted() -> None:
            if sieve:
                with sieve.emptied() as candidate:
                    add_tile(total, me, candidate, candidate + 1, is_far)

        if is_crowded:
            with each_range(emit, ranges, block) as ends, total.pieces(*ends) as piece:
                offer(*piece)
                add_sifted()
        else:
            with each_range(emit, ranges, block) as ends:
                offer(*ends)
            add_sifted()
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
