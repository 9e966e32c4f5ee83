"""The second sum of a rule with a contact radius: over all others within it, found in the tree."""

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import FAR, Geometry, period_or
from hpcflock.compiler.groups import Group, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.listed import seen_from
from hpcflock.kernels.nearest import note_need
from hpcflock.kernels.routing import Sight
from hpcflock.kernels.state import LANES, Domain, Failures, Rows
from hpcflock.kernels.sums import Accumulator, Sums
from hpcflock.kernels.tree import Tree, View, positions
from hpcflock.kernels.window import Window, window_ids, window_word
from hpcflock.rules import Vector, minimum
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value


class Touch(Group):
    radius: Real


@kernel
def sum_contacts(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    rows: Rows,
    window: Window,
    tree: Tree,
    touch: Touch,
    sums: Writes[Sums],
    sight: Writes[Sight],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    """Each term is added as it is found, so there may be any number."""
    trace, words = Trace(emit, rule, geometry, inputs, LANES), range(rule.layout.words)
    periods = [period_or(period, FAR).to(FLOAT64) for period in trace.periods] if rule.has_box else None
    radius = (touch.radius / geometry.unit).spread(LANES)
    with emit.loop(first, stop, LANES) as entry:
        is_owned = window_ids(window, rule.layout, entry, LANES) >= 0
        me = [window_word(window, word, entry, LANES) for word in words]
        view = View(emit, tree, rows.ordered, periods, positions(tree, len(trace.axes), entry, LANES))
        total, entries = Accumulator(trace, rule.contact_sums), emit.constants(range(LANES)) + entry.to(INT32)

        def reaches(gaps: list[Value]) -> Value:
            return is_owned & (Vector(*gaps).dot(Vector(*gaps)) <= radius * radius)

        with (
            view.leaves_where(lambda node: reaches(view.gaps(node)).any()) as leaf,
            total.pieces(leaf * LANES, minimum((leaf + 1) * LANES, rows.ordered)) as piece,
            emit.loop(*piece) as found,
        ):
            touches = reaches(view.distances(found)) & (entries != found.to(INT32))
            with emit.when(touches.any()):
                record = rows.order[found].to(INT64) * len(words)
                other = seen_from(trace, me, [rows.current[record + word].spread(LANES) for word in words])
                total.add(trace.contacts(trace.particle(me.__getitem__), other), touches)
        total.store(sums, entry - first, LANES, is_owned, failures)
        # A rank sees up to its halo's end, and not the end itself.
        note_need(geometry, domain, sight, view.here, radius + 2, is_owned)
