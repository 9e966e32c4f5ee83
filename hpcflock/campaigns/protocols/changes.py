"""Whether a job continues the campaign that a directory holds."""

import warnings

from hpcflock.campaigns.planning.point import describe
from hpcflock.campaigns.protocols import table_owners
from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.protocols.indexing import make_index
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job.identity import MENDED, OTHER_MEASURE, OTHER_RULE, differences, mended_functions
from hpcflock.job.messages import show
from hpcflock.models.trace import differing
from hpcflock.storage.manifest import failure_in, find_manifest


def check_same_campaign(protocol: Protocol) -> None:
    """Raise InputError unless every run of the stored campaign stays in the dataset, or is made anew."""
    directory, stored = protocol.directory, protocol.plan.stored
    if stored is None:
        if find_manifest(directory):
            raise InputError(f"{directory}: holds one run, not a campaign; choose a new directory with -o")
        return
    planned = make_index(protocol)
    changes = [change for each in table_owners() for change in each.refused_changes(stored, planned)]
    if changes := changes or _lost_runs(stored, planned, protocol) or _other_functions(stored, protocol):
        raise InputError(
            f"{directory}: holds a different campaign: {'; '.join(changes)}. It is continued only by "
            "a wider sweep, or more replicas, steps or precision: undo the change, or choose a new "
            "directory with -o"
        )
    if replaced := len({*filter(None, stored.keys)} - {*planned.keys}):
        warnings.warn(
            f"{directory}: {replaced} points now start from another state, and are run anew. "
            "Their earlier runs stay on the disk, outside the dataset",
            stacklevel=2,
        )


def _lost_runs(stored: Index, planned: Index, protocol: Protocol) -> list[str]:
    """It compares the runs themselves, and so holds for any protocol and any change."""
    if planned.replicas < stored.replicas:
        return [f"replicas is {stored.replicas} there and {planned.replicas} here"]
    lengths = dict(zip(planned.keys, planned.steps, strict=True))
    makes_anew = protocol.makes_anew(stored, planned)
    for cell, key in enumerate(stored.keys):
        if key and key not in lengths and not makes_anew:
            return _likely_cause(stored, planned, protocol) or [
                f"the runs at {describe(stored.labels_of(cell))} would leave the dataset"
            ]
        # With [precision], a point goes on from the length that it has.
        if key in lengths and lengths[key] < stored.steps[cell] and not protocol.precision:
            return [f"steps is {stored.steps[cell]} there and {lengths[key]} here"]
    rules = dict(zip(planned.keys, planned.rules, strict=False))
    kept = [
        (key, rule) for key, rule in zip(stored.keys, stored.rules, strict=False) if key and key in lengths
    ]
    if any(rules.get(key, "") != rule for key, rule in kept):
        return [
            OTHER_RULE.format("its methods")
            + ", or an Observer of [measure] does" * ("measure" in stored.job)
        ]
    return []


def _other_functions(stored: Index, protocol: Protocol) -> list[str]:
    """One that has failed may change, or its runs could never end."""
    if not stored.functions:
        return []
    job = protocol.plan.job(protocol.grid[0].settings)
    failures = (failure_in(path) for _, path in stored.run_directories(protocol.directory))
    mended = mended_functions(job, stored.functions, failures)
    if others := [
        label for label in differing(stored.functions, job.function_digests()) if label not in mended
    ]:
        return [OTHER_MEASURE.format(label) for label in others]
    for label in mended:
        warnings.warn(f"{protocol.directory}: {MENDED.format(label)}", stacklevel=2)
    return []


def _likely_cause(stored: Index, planned: Index, protocol: Protocol) -> list[str]:
    swept = planned.swept
    narrowed = [
        f"sweep {key} is {show(values)} there and {show(swept[key]) if key in swept else 'not set'} here"
        for key, values in stored.swept.items()
        if any(value not in swept.get(key, ()) for value in values)
    ]
    if narrowed:
        return narrowed
    first = protocol.grid[0].settings | {key: values[0] for key, values in stored.swept.items()}
    identity = protocol.plan.job(first).identity() | {"steps": stored.first_identity["steps"]}
    return differences(stored.first_identity, identity)
