"""The update of each particle: its noise, its response to its sums, a predictor, and the start."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry, halves
from hpcflock.compiler.groups import Group, Int32s, Integer, PerAxis, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Register
from hpcflock.domain.subdomain import Subdomain
from hpcflock.integrate.diffusion import write_deposits
from hpcflock.integrate.write_back import RecordWriter
from hpcflock.models.layout import Layout
from hpcflock.neighbors.cell_list import CellList
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, column_word
from hpcflock.neighbors.sums import STRIDE, Sums
from hpcflock.particles.clock import Clock
from hpcflock.particles.data import CHUNK, LANES, ParticleData, is_present
from hpcflock.particles.failures import Failures
from hpcflock.particles.transposing import load_words
from hpcflock.rules import where
from hpcflock.rules.random import CounterRandom, noise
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
    columns: Columns,
    drawn: Writes[Noise],
    first: Value,
    stop: Value,
) -> None:
    """Threefry is one long chain. In a loop of its own, and two groups wide, several run at once."""
    with emit.loop(0, drawn.draws) as draw, emit.loop(first, stop, 2 * LANES) as entry:
        pair = noise(clock.key, clock.salt, clock.step, column_ids(columns, layout, entry, 2 * LANES), draw)
        for index, word in enumerate(pair):
            drawn.words[(2 * draw + index) * CHUNK + entry - first] = word


@kernel
def respond(
    emit: Emitter,
    rule: Rule,
    register: Register,
    geometry: Geometry,
    inputs: Inputs,
    domain: Subdomain,
    cells: CellList,
    columns: Columns,
    sums: Sums,
    drawn: Noise,
    rows: Writes[ParticleData],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    """From the columns and the sums to rows of `following`. Ghosts end here."""
    # A rule is mostly one long chain. Two registers wide, two run at once.
    lanes = 2 * register.lanes
    trace = Trace(emit, rule, geometry, inputs, lanes)
    writer = RecordWriter(trace, domain, cells, rows.following, rows.keys, failures)
    with emit.loop(first, stop, lanes) as entry:
        word = partial(column_word, columns, entry=entry, lanes=lanes)
        column, is_owned = (
            entry - first,
            (word(rule.layout.slots["id"].first) >= 0) & emit.first_lanes(stop - entry, lanes),
        )

        def pair(draw: int) -> tuple[Value, Value]:
            place = 2 * draw * CHUNK + column
            return drawn.words.load(place, lanes), drawn.words.load(place + CHUNK, lanes)

        trace.prefetch_grids(lambda: trace.particle(partial(word, entry=entry + 2 * lanes)))
        with emit.when(is_owned.any(), likely=True):
            words = [word(index) for index in range(rule.layout.words)]
            me = trace.mover(words.__getitem__)
            totals = [
                sums.totals.load(index * STRIDE + column, lanes) for index in range(rule.contact_sums.stop)
            ]
            trace.respond(me, iter(totals), CounterRandom(pair, rule.layout.dimensions))
            writer.write(rows.written, me, words, is_owned)
            write_deposits(emit, me, is_owned, failures)
            rows.written += lanes


@kernel
def predict(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Subdomain,
    cells: CellList,
    rows: Writes[ParticleData],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    _change_in_place(trace, domain, cells, rows, failures, lambda me, _: trace.call("before_search", me))


@kernel
def start_particles(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Subdomain,
    cells: CellList,
    clock: Clock,
    how: Start,
    rows: Writes[ParticleData],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)

    def begin(me: Mover, words: list[Value]) -> None:
        ids = words[rule.layout.slots["id"].first]
        random = CounterRandom(
            lambda draw: noise(clock.key, clock.salt, clock.step, ids, draw), len(trace.axes)
        )
        extents = [how.extent[axis] for axis in trace.axes]
        for axis, drawn in enumerate(rule.boundary.random_position(trace, extents, random)):
            position = (how.random_positions != 0).select(drawn, me._stored_position(axis))
            words[2 * axis : 2 * axis + 2] = halves(position)
        me.heading = where(how.random_headings != 0, random.direction(), me.heading)
        for name, kind in rule.model.state.items():
            if kind == "direction":
                setattr(me, name, me.heading)
        trace.call("start", me, random)

    _change_in_place(trace, domain, cells, rows, failures, begin)


def _change_in_place(
    trace: Trace,
    domain: Subdomain,
    cells: CellList,
    rows: ParticleData,
    failures: Failures,
    change: Callable[[Mover, list[Value]], None],
) -> None:
    writer = RecordWriter(trace, domain, cells, rows.current, rows.keys, failures)
    with trace.emit.loop(0, rows.count, LANES) as row:
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        me = trace.mover(words.__getitem__)
        change(me, words)
        writer.write(row, me, words, counts := is_present(trace.emit, rows, row))
        write_deposits(trace.emit, me, counts, failures)
