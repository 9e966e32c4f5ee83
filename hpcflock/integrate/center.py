"""The centre of mass, for rules that read `from_center`."""

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Writes
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.messages import Reduction, reduction_stage
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.particles.totals import add_up, position_parts
from hpcflock.rules.values import Value


class Center(Reduction):
    def __init__(self) -> None:
        super().__init__(9)


@kernel
def add_positions(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: ParticleData,
    center: Writes[Center],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    center.own[0] = Value.of_lanes(add_up(trace, rows, failures, position_parts))


def centering(workspace: Workspace, *methods: str) -> list[Stage]:
    """The stages that must come before these methods of the model."""
    if workspace.rule.centered.isdisjoint(methods):
        return []
    return [workspace.stage(add_positions), reduction_stage(workspace, Center)]
