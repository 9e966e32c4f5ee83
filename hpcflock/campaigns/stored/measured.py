"""What the runs of a campaign have measured between them. A function's results are known only from them."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from hpcflock.campaigns.stored.index import Index
from hpcflock.storage.clocks import clocks_of, until
from hpcflock.storage.manifest import find_manifest

# Labels are held in memory. Of a run that plans more samples, only those that exist get one.
MOST_PLANNED_SAMPLES = 10**7


def survey_measured(directory: Path, index: Index) -> dict[str, Any]:
    """The dimensions of the `variables`, their `labels` or else `sizes`, and ranges for the `clocks`."""
    if not index.job.get("measure"):
        return {}
    variables, sizes = dict[str, list[str]](), defaultdict[str, int](int)
    labels, clocks = defaultdict[str, set[tuple[Any, ...]]](set), defaultdict[str, set[range]](set)
    for cell, path in index.run_directories(directory):
        if (manifest := find_manifest(path)) is None:
            continue
        own = {f"{name}_step" for name in manifest.job["measure"]}
        for dim, clock in clocks_of(manifest.job).items():
            if dim in own:
                planned = until(clock, index.steps[cell])
                clocks[dim].add(
                    planned if len(planned) <= MOST_PLANNED_SAMPLES else until(clock, manifest.step)
                )
        for name, (dims, _, shape) in manifest.variables.items():
            if dims[0] not in own or name in own:
                continue
            if variables.setdefault(name, dims) != dims:
                warnings.warn(
                    f"{directory}: {name} is NaN for the runs in which it is not on "
                    f"{', '.join(variables[name])}; open_point gives it",
                    stacklevel=2,
                )
                continue
            for dim, size in zip(dims[1:], shape, strict=True):
                sizes[dim] = max(sizes[dim], size)
                if dim in manifest.coordinates:
                    labels[dim].add(tuple(manifest.coordinates[dim]))
    return {
        "variables": variables,
        "sizes": dict(sizes),
        "labels": {dim: _union(found) for dim, found in labels.items()},
        "clocks": {
            dim: sorted([one.start, one.stop, one.step] for one in found) for dim, found in clocks.items()
        },
    }


def _union(found: set[tuple[Any, ...]]) -> list[Any]:
    return list(*found) if len(found) == 1 else sorted(set().union(*found))
