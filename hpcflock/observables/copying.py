"""Copying a swarm's particles into a probe, each to the same row and with its cell there."""

from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry, halves, joined, wrapped
from hpcflock.compiler.groups import Group, Int32s, PerAxis, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.domain.subdomain import Subdomain
from hpcflock.fixed_point import ORIGIN
from hpcflock.integrate.write_back import RecordWriter
from hpcflock.neighbors.cell_list import CellList
from hpcflock.particles.data import GONE, LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FLOAT64, INT64
from hpcflock.rules.functions import minimum
from hpcflock.rules.values import Value


class Copying(NamedTuple):
    words: int  # of an original record
    position_word: int
    changes_unit: bool


class Original(Group):
    records: Int32s
    keys: Int32s
    # The format of its positions, and the unit that they get.
    side: PerAxis
    local_mask: PerAxis
    unit: Real
    new_unit: Real


@kernel
def copy_rows(
    emit: Emitter,
    rule: Rule,
    copying: Copying,
    geometry: Geometry,
    inputs: Inputs,
    domain: Subdomain,
    cells: CellList,
    original: Original,
    rows: Writes[ParticleData],
    failures: Writes[Failures],
) -> None:
    """Both records begin alike. What follows in the copy is written before it is read."""
    trace = Trace(emit, rule, geometry, inputs, LANES)
    writer = RecordWriter(trace, domain, cells, rows.current, rows.keys, failures)
    with emit.loop(0, rows.count, LANES) as row:
        old = load_words(original.records, [row + lane for lane in range(LANES)], copying.words)
        counts = (original.keys.load(row, LANES) != GONE) & emit.first_lanes(rows.count - row, LANES)
        words = [old[word] if word < len(old) else old[0].like(0) for word in range(rule.layout.words)]
        for axis in trace.axes:
            position = joined(*old[copying.position_word + 2 * axis :][:2])
            if copying.changes_unit:
                position = _in_new_unit(trace, original, position, axis)
            words[2 * axis : 2 * axis + 2] = halves(position)
        writer.write(row, trace.mover(words.__getitem__), words, counts)


def _in_new_unit(trace: Trace, original: Original, stored: Value, axis: int) -> Value:
    if not trace.rule.has_box:
        return (stored.to(FLOAT64) * original.unit / original.new_unit).rounded().to(INT64)
    units = wrapped((stored & original.local_mask[axis]) - ORIGIN, original.side[axis])
    new = (units * original.unit / original.new_unit).rounded().to(INT64)
    # A particle on a wall stays on this side of it.
    last = (trace.periods[axis] != 0).select(2 * trace.sides[axis], trace.sides[axis] - 1)
    return minimum(new, last.spread(LANES)) + ORIGIN
