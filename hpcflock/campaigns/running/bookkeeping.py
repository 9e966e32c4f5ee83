"""The index of a campaign, from the present state of its protocol."""

from collections import Counter

from hpcflock.campaigns.planning.sweep import labels
from hpcflock.campaigns.protocols.grid import Grid
from hpcflock.campaigns.stored.index import Index
from hpcflock.models.observables import OBSERVABLES

_TAKEN_NAMES = {"replica", "step", "axis", "direction", "round", *OBSERVABLES}


def make_index(protocol: Grid) -> Index:
    plan, additions, cells = protocol.plan, protocol.plan.additions, protocol.cells
    moved = additions.continuation or additions.bisection
    swept = {key: values for axis in plan.axes for key, values in axis.items()}
    names = _names([*swept, *([moved.along] if moved and moved.along not in swept else [])])
    leaders = {key: next(iter(axis)) for axis in plan.axes for key in axis}
    first, expected = plan.job(plan.points[0].settings), protocol.expected_points()
    return Index(
        job=plan.document | additions.model_dump(exclude_none=True),
        model=first.model.name,
        protocol=protocol.name,
        along=names[leaders.get(moved.along, moved.along)] if moved else None,
        replicas=additions.replicas,
        dims={names[key]: labels(swept[key]) for key in dict.fromkeys(leaders.values())} | protocol.own_dims,
        companions={
            names[key]: [names[leader], labels(swept[key])]
            for key, leader in leaders.items()
            if key != leader
        },
        variables={name: list(OBSERVABLES[name].dims) for name in plan.observables},
        axes=max(job.system.dimensions for job in plan.kinds.values()),
        keys=[point and point.key for point in cells],
        steps=[point.steps if point else 0 for point in cells],
        particles=[point.particles if point else 0 for point in cells],
        observables_every=[point.observables_every if point else 0 for point in cells],
        expected_runs=len(expected) * additions.replicas,
        expected_work=sum(point.work for point in expected) * additions.replicas,
        bisection=protocol.results(),
        swept=swept,
        grid_keys=[point.key for point in plan.points],
        grid_steps=[point.steps for point in plan.points],
        first_identity=first.identity(),
    )


def _names(keys: list[str]) -> dict[str, str]:
    """The last part of each key, or the whole key where that is ambiguous."""
    last = {key: key.rpartition(".")[2] for key in keys}
    uses = Counter([*last.values(), *_TAKEN_NAMES])
    return {key: name if uses[name] == 1 else key.replace(".", "_") for key, name in last.items()}
