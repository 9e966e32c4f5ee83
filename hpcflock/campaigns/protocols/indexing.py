"""The index of a campaign, from the present state of its protocol."""

from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.stored.index import Index
from hpcflock.campaigns.stored.labels import dimension_names, labels


def make_index(protocol: Protocol) -> Index:
    plan, along, layout, axes = protocol.plan, protocol.along, protocol.layout(), protocol.axes()
    cells = [None if point is None else protocol.points[point] for point in layout]
    swept = {key: values for axis in axes for key, values in axis.items()}
    names = dimension_names([*swept, *([along] if along and along not in swept else [])], plan.variables)
    leaders = {key: next(iter(axis)) for axis in axes for key in axis}
    first, expected = plan.job(protocol.grid[0].settings), protocol.expected_points()
    tables = {
        each.name: each.keys.model_dump(exclude_none=True)
        for each in (protocol, protocol.precision)
        if each and each.name != Protocol.name
    }
    verdicts = [None if point is None else protocol.verdicts.get(point) for point in layout]
    return Index(
        job=plan.document | {"replicas": plan.replicas, "sweep": plan.sweep.table} | tables,
        model=first.model.name,
        protocol=protocol.name,
        along=along and names[leaders.get(along, along)],
        replicas=plan.replicas,
        dims={names[key]: labels(swept[key]) for key in dict.fromkeys(leaders.values())}
        | protocol.own_dims(),
        companions={
            names[key]: [names[leader], labels(swept[key])]
            for key, leader in leaders.items()
            if key != leader
        },
        variables=dict(plan.variables),
        axes=max(job.system.dimensions for job in plan.trial_jobs.values()),
        species=max(len(job.system.species_starts) for job in plan.trial_jobs.values()),
        keys=[point and point.key for point in cells],
        steps=[point.steps if point else 0 for point in cells],
        particles=[point.particles if point else 0 for point in cells],
        observables_every=[point.observables_every if point else 0 for point in cells],
        expected_runs=len(expected) * plan.replicas,
        expected_work=sum(point.work for point in expected) * plan.replicas,
        swept=swept,
        grid_keys=[point.key for point in protocol.grid],
        grid_steps=[point.steps for point in protocol.grid],
        rules=rules if any(rules := [point.rule if point else "" for point in cells]) else [],
        sources=plan.sources,
        first_steps=firsts if any(firsts := [point.first_step if point else 0 for point in cells]) else [],
        functions=first.function_digests(),
        first_identity=first.identity(),
        ranks=plan.stored.ranks if plan.stored else 1,
        verdicts=verdicts if protocol.precision else [],
        histograms_every=[point.histograms_every if point else 0 for point in cells] if plan.bins else [],
        bins={dim: sorted(bins) for dim, bins in plan.bins.items()},
        **protocol.findings(),
    )
