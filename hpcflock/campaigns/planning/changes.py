"""Whether a plan continues the campaign that a directory holds."""

from pathlib import Path
from typing import Any

from hpcflock.campaigns.planning.plan import Plan
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job.identity import differences
from hpcflock.job.messages import show
from hpcflock.storage.manifest import find_manifest

# These may change, since they decide only which runs are made.
_FREE_KEYS = ("tolerance", "back")


def check_same_campaign(directory: Path, plan: Plan) -> None:
    """Raise InputError unless the plan has every run of the directory's campaign, at least as long."""
    if (stored := plan.stored) is None:
        if find_manifest(directory):
            raise InputError(f"{directory}: holds one run, not a campaign; choose a new directory with -o")
        return
    changes = (
        _changed_protocol(stored, plan) or _dropped_additions(stored, plan) or _changed_grid(stored, plan)
    )
    if changes:
        raise InputError(
            f"{directory}: holds a different campaign: {'; '.join(changes)}. Only a wider sweep, or more "
            "replicas, steps or precision, continues a campaign: undo the change, or choose a new "
            "directory with -o"
        )


def _changed_protocol(stored: Index, plan: Plan) -> list[str]:
    def fixed(job: dict[str, Any], replicas: int) -> dict[str, Any]:
        tables = {name: job[name] for name in ("continuation", "bisection") if name in job}
        kept = {
            name: {key: each for key, each in table.items() if key not in _FREE_KEYS}
            for name, table in tables.items()
        }
        return kept | {"replicas": replicas}

    wanted = plan.additions.model_dump(exclude_none=True)
    return differences(
        fixed(stored.job, stored.replicas), fixed(wanted, min(stored.replicas, plan.additions.replicas))
    )


def _dropped_additions(stored: Index, plan: Plan) -> list[str]:
    """What [refinement] and [precision] have added to the grid must stay."""
    refinement, precision, changes = plan.additions.refinement, plan.additions.precision, []
    if stored.refined:
        along = stored.job["refinement"]["along"]
        listed = plan.outline.swept.get(along, [])
        added = sum(value not in listed for value in stored.refined)
        if added > (refinement.points if refinement and refinement.along == along else 0):
            changes.append(f"[refinement] has added {added} values of {along} there")
    if stored.verdicts and not precision:
        changes.append("[precision] is set there and not here")
    elif precision and max(stored.steps) > precision.most_steps:
        changes.append(f"runs have {max(stored.steps)} steps there, above precision.most_steps")
    return changes


def _changed_grid(stored: Index, plan: Plan) -> list[str]:
    steps = {point.key: point.steps for point in plan.points}
    old = list(zip(stored.grid_keys, stored.grid_steps, strict=True))
    if all(key in steps for key, _ in old):
        return [f"steps is {there} there and {steps[key]} here" for key, there in old if steps[key] < there][
            :1
        ]
    swept = plan.outline.swept
    narrowed = [
        f"sweep {key} is {show(values)} there and {show(swept[key]) if key in swept else 'not set'} here"
        for key, values in stored.swept.items()
        if any(value not in (*swept.get(key, ()), *stored.refined) for value in values)
    ]
    if narrowed:
        return narrowed
    first = plan.points[0].settings | {key: values[0] for key, values in stored.swept.items()}
    identity = plan.job(first).identity() | {"steps": stored.first_identity["steps"]}
    return differences(stored.first_identity, identity) or ["the sweep lacks points that are there"]
