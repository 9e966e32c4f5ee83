"""All-to-all coupling. The sum is the same for every particle, so one reduction forms it."""

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Unknown
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.messages import Reduction, reduction_stage
from hpcflock.domain.subdomain import Halo
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.contact_sum import contact_stages
from hpcflock.neighbors.search import Search, Stages
from hpcflock.neighbors.structure_of_arrays import fill_columns
from hpcflock.neighbors.sums import STRIDE, Sums
from hpcflock.neighbors.tree import tree_stages
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.particles.sorting import list_owned
from hpcflock.particles.totals import add_up
from hpcflock.rules.elements import FIXED_ONE
from hpcflock.rules.neighborhoods import Everyone, Nearest, Neighborhood


class EveryonesSums(Reduction):
    pass


@kernel
def add_everyone(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: ParticleData,
    everyone: Writes[EveryonesSums],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    for index, total in enumerate(
        add_up(trace, rows, failures, lambda _, one: trace.contributions(Unknown(), one))
    ):
        everyone.own[index] = total


@kernel
def share_totals(everyone: EveryonesSums, sums: Writes[Sums]) -> None:
    for index in range(everyone.length):
        for column in range(CHUNK):
            sums.totals[index * STRIDE + column] = everyone.total[index] / FIXED_ONE


class AllPairsSearch(Search):
    neighborhood = Everyone

    @property
    def count(self) -> int:
        return self.particles

    @property
    def halo(self) -> Halo | None:
        return Halo(2 * RADIUS, adapts=True) if self.among.contact_radius else None

    def for_measuring(self) -> Neighborhood:
        # What a probe sums depends on both particles.
        return Nearest(self.particles - 1)

    def stages(self, workspace: Workspace) -> Stages:
        workspace.add(EveryonesSums(workspace.rule.sum_count))
        adding = [workspace.stage(add_everyone), reduction_stage(workspace, EveryonesSums)]
        listing = tree_stages(workspace) if self.among.contact_radius else [workspace.stage(list_owned)]
        summing = [workspace.stage(fill_columns), *contact_stages(workspace, self.among.contact_radius)]
        return Stages([*adding, workspace.stage(share_totals), *listing], summing)
