"""Letting particles respond: to their sums, before the search, and at the start."""

from collections.abc import Callable

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import ORIGIN, Geometry, halves
from hpcflock.compiler.groups import Group, Int32s, Integer, PerAxis, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.cells import Cells
from hpcflock.kernels.records import load_words
from hpcflock.kernels.state import (
    CHUNK,
    LANES,
    Clock,
    Domain,
    Failures,
    Rows,
    is_present,
)
from hpcflock.kernels.sums import STRIDE, Sums
from hpcflock.kernels.walls import disc
from hpcflock.kernels.window import Window, window_ids, window_word
from hpcflock.kernels.writing import Writer
from hpcflock.models.layout import Layout
from hpcflock.rules import where
from hpcflock.rules.elements import FLOAT64, INT64
from hpcflock.rules.random import Random, noise
from hpcflock.rules.values import Value


class Noise(Group):
    """For the particles of one chunk."""

    draws: Integer
    words: Int32s  # by draw, word of the pair, and particle

    def __init__(self, draws: int) -> None:
        super().__init__(draws=draws, words=aligned_zeros((draws, 2, CHUNK), np.int32))


class Start(Group):
    random_positions: Integer
    random_headings: Integer
    extent: PerAxis


@kernel
def draw_noise(
    emit: Emitter,
    layout: Layout,
    clock: Clock,
    window: Window,
    drawn: Writes[Noise],
    first: Value,
    stop: Value,
) -> None:
    """Threefry is one long chain. In a loop of its own, and two groups wide, several run at once."""
    with emit.loop(0, drawn.draws) as draw, emit.loop(first, stop, 2 * LANES) as entry:
        one, other = (window_ids(window, layout, entry + lane, LANES) for lane in (0, LANES))
        pair = noise(clock.key, clock.salt, clock.step, one.pick(range(2 * LANES), other), draw)
        for index, word in enumerate(pair):
            drawn.words[(2 * draw + index) * CHUNK + entry - first] = word


@kernel
def respond(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    window: Window,
    sums: Sums,
    drawn: Noise,
    rows: Writes[Rows],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    """From the window and the sums to rows of `following`. Ghosts end here."""
    trace = Trace(emit, rule, geometry, inputs, LANES)
    writer = Writer(trace, domain, cells, rows.following, rows.keys, failures)
    with emit.loop(first, stop, LANES) as entry:
        column, is_owned = entry - first, window_ids(window, rule.layout, entry, LANES) >= 0

        def pair(draw: int) -> tuple[Value, Value]:
            place = 2 * draw * CHUNK + column
            return drawn.words.load(place, LANES), drawn.words.load(place + CHUNK, LANES)

        with emit.when(is_owned.any(), likely=True):
            words = [window_word(window, word, entry, LANES) for word in range(rule.layout.words)]
            me = trace.mover(words.__getitem__)
            totals = [
                sums.totals.load(index * STRIDE + column, LANES) for index in range(rule.contact_sums.stop)
            ]
            trace.respond(me, iter(totals), Random(pair, rule.layout.dimensions))
            writer.write(rows.written, me, words, is_owned)
            rows.written += LANES


@kernel
def predict(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    rows: Writes[Rows],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    _change_in_place(trace, domain, cells, rows, failures, lambda me, _: trace.call("before_search", me))


@kernel
def start(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    clock: Clock,
    how: Start,
    rows: Writes[Rows],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)

    def begin(me: Mover, words: list[Value]) -> None:
        ids = words[rule.layout.slots["id"].first]
        random = Random(lambda draw: noise(clock.key, clock.salt, clock.step, ids, draw), len(trace.axes))
        for axis, drawn in enumerate(_random_position(trace, how, random)):
            position = (how.random_positions != 0).select(drawn, me._stored_position(axis))
            words[2 * axis : 2 * axis + 2] = halves(position)
        me.heading = where(how.random_headings != 0, random.direction(), me.heading)
        for name, kind in rule.model.state.items():
            if kind == "direction":
                setattr(me, name, me.heading)
        trace.call("start", me, random)

    _change_in_place(trace, domain, cells, rows, failures, begin)


def _random_position(trace: Trace, how: Start, random: Random) -> list[Value]:
    if trace.rule.boundary == "disc":
        center, radius = disc(trace)
        # Single precision can put a point of the ball just outside it.
        return [(x.to(FLOAT64) * (radius * (1 - 1e-6)) + center).to(INT64) for x in random.in_ball()]
    extents = [how.extent[axis] for axis in trace.axes]
    return [random.below(extent) + (ORIGIN if trace.rule.has_box else -(extent >> 1)) for extent in extents]


def _change_in_place(
    trace: Trace,
    domain: Domain,
    cells: Cells,
    rows: Rows,
    failures: Failures,
    change: Callable[[Mover, list[Value]], None],
) -> None:
    writer = Writer(trace, domain, cells, rows.current, rows.keys, failures)
    with trace.emit.loop(0, rows.count, LANES) as row:
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        me = trace.mover(words.__getitem__)
        change(me, words)
        writer.write(row, me, words, is_present(trace.emit, rows, row))
