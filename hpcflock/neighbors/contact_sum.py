"""The second sum of a rule with a contact radius: over all others within it, found in the tree."""

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Real, Writes
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.subdomain import Halo, HaloDemand, Subdomain, note_halo_width
from hpcflock.neighbors.neighbor_list import seen_from
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, column_word
from hpcflock.neighbors.sums import Accumulator, Sums
from hpcflock.neighbors.tree import Tree, TreeView, periods_of, positions
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.rules import Vector, minimum
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.values import Value


class ContactRadius(Group):
    radius: Real


@kernel
def sum_contacts(
    emit: Emitter,
    rule: Rule,
    halo: Halo,
    geometry: Geometry,
    inputs: Inputs,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    contact: ContactRadius,
    sums: Writes[Sums],
    demand: Writes[HaloDemand],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    """Each term is added as it is found, so there may be any number."""
    trace, words = Trace(emit, rule, geometry, inputs, LANES), range(rule.layout.words)
    periods = periods_of(rule, geometry)
    radius = (contact.radius / geometry.unit).spread(LANES)
    with emit.loop(first, stop, LANES) as entry:
        is_owned = column_ids(columns, rule.layout, entry, LANES) >= 0
        me = [column_word(columns, word, entry, LANES) for word in words]
        view = TreeView(emit, tree, rows.ordered, periods, positions(tree, len(trace.axes), entry, LANES))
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
                other = seen_from(
                    trace, halo, me, [rows.current[record + word].spread(LANES) for word in words]
                )
                total.add(trace.contacts(trace.particle(me.__getitem__), other), touches)
        total.store(sums, entry - first, LANES, is_owned, failures)
        # A rank sees up to its halo's end, and not the end itself.
        note_halo_width(geometry, domain, demand, view.here, radius + 2, is_owned)


def contact_stages(workspace: Workspace, radius: float) -> list[Stage]:
    workspace.add(ContactRadius(radius=radius))
    return [workspace.stage(sum_contacts)] if workspace.rule.has_contacts else []
