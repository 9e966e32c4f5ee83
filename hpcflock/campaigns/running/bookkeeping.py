"""The index of a campaign, from the present state of its protocol."""

from hpcflock.campaigns.protocols.grid import Grid
from hpcflock.campaigns.stored.index import Index
from hpcflock.campaigns.stored.labels import dimension_names, labels


def make_index(protocol: Grid) -> Index:
    plan, additions, layout = protocol.plan, protocol.plan.additions, protocol.layout()
    cells = [protocol.cells[cell] for cell in layout]
    moved = additions.continuation or additions.bisection or additions.refinement
    swept = {key: values for axis in protocol.axes for key, values in axis.items()}
    names = dimension_names([*swept, *([moved.along] if moved and moved.along not in swept else [])])
    leaders = {key: next(iter(axis)) for axis in protocol.axes for key in axis}
    first, expected = plan.job(plan.points[0].settings), protocol.expected_points()
    return Index(
        job=plan.outline.document | additions.model_dump(exclude_none=True),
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
        variables=dict(plan.variables),
        axes=max(job.system.dimensions for job in plan.kinds.values()),
        species=max(len(job.system.species_starts) for job in plan.kinds.values()),
        keys=[point and point.key for point in cells],
        steps=[point.steps if point else 0 for point in cells],
        particles=[point.particles if point else 0 for point in cells],
        observables_every=[point.observables_every if point else 0 for point in cells],
        expected_runs=len(expected) * additions.replicas,
        expected_work=sum(point.work for point in expected) * additions.replicas,
        swept=swept,
        grid_keys=[point.key for point in plan.points],
        grid_steps=[point.steps for point in plan.points],
        first_identity=first.identity(),
        ranks=plan.stored.ranks if plan.stored else 1,
        verdicts=[protocol.verdicts.get(cell) for cell in layout] if additions.precision else [],
        histograms_every=[point.histograms_every if point else 0 for point in cells] if plan.bins else [],
        bins={dim: sorted(bins) for dim, bins in plan.bins.items()},
        **protocol.findings(),
    )
