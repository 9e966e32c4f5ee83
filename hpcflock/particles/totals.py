"""Sums over all of a rank's particles, in integers, so that any split among ranks adds up alike."""

from collections.abc import Callable

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Trace
from hpcflock.fixed_point import LOW_BITS
from hpcflock.particles.data import LANES, ParticleData, is_present
from hpcflock.particles.failures import BAD_CONTRIBUTION, LARGEST_CONTRIBUTION, Failures, fail_where
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FIXED_ONE, INT64
from hpcflock.rules.values import Value

Terms = Callable[[Trace, Neighbor], list[Value]]


def in_fixed_point(term: Value) -> Value:
    return (term * FIXED_ONE).rounded()


def position_parts(trace: Trace, me: Neighbor) -> list[Value]:
    """Per axis: the upper and lower bits of the position, and the crossings of the box."""
    parts = []
    for axis in trace.axes:
        local, stored = trace.local_position(me, axis), me._stored_position(axis)
        crossings = stored >> trace.local_masks[axis].intrinsic("ctpop") if trace.rule.has_box else local & 0
        parts += [local >> LOW_BITS, local & ((1 << LOW_BITS) - 1), crossings]
    return parts


def add_up(trace: Trace, rows: ParticleData, failures: Failures, terms: Terms) -> list[Value]:
    emit = trace.emit
    sums = [Variable(emit.constant(0, INT64, LANES)) for _ in terms(trace, trace.rehearsal()[0])]
    with emit.loop(0, rows.count, LANES) as row:
        counts = is_present(emit, rows, row)
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        # Ghosts are among the rows after a halo exchange.
        counts &= words[trace.layout.slots["id"].first] >= 0
        for total, term in zip(sums, terms(trace, trace.particle(words.__getitem__)), strict=True):
            total.value += counts.select(_as_integer(emit, failures, term, counts), 0)
    return [total.value.folded(Value.__add__, 1).lane(0) for total in sums]


def _as_integer(emit: Emitter, failures: Failures, term: Value, counts: Value) -> Value:
    if not term.is_float:
        return term
    if term.fixed is not None:
        return term.fixed.to(INT64)
    in_range = abs(term) <= LARGEST_CONTRIBUTION
    fail_where(emit, failures, counts & ~in_range, BAD_CONTRIBUTION)
    return in_fixed_point(in_range.select(term, 0)).to(INT64)
