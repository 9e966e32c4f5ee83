"""How far a run or a campaign has got, from the names of its files wherever that is enough."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.arguments import checked_path
from hpcflock.campaigns.stored.index import is_campaign, read_index
from hpcflock.errors import HpcflockError
from hpcflock.initial.earlier_step import RECOMPUTING
from hpcflock.storage.claim import writer_progress
from hpcflock.storage.manifest import FAILURE, MANIFEST, failure_in, names_in, packed_step, read_manifest

# In a directory that `hpcflock submit` has prepared.
SUBMITTED_JOB = "submitted.toml"
STATES = ("done", "running", "failed", "waiting")


class RunState(NamedTuple):
    state: str
    step: int
    error: str = ""
    # The step at which it met its [stop]. Its `step` is then the last, since no work is left.
    stopped_at: int | None = None


def run_state(path: Path, steps: int, has_stop: bool = False) -> RunState:
    """With `has_stop`, it also looks whether the very last step met one."""
    names = names_in(path)
    step = packed_step(names) or 0
    if MANIFEST not in names and packed_step(names) is not None:
        with suppress(HpcflockError):
            stopped_at = read_manifest(path).stopped_at if step < steps or has_stop else None
            if step >= steps or stopped_at is not None:
                return RunState("done", steps, stopped_at=stopped_at)
    if MANIFEST in names:
        with suppress(HpcflockError):
            step = max(read_manifest(path).step, 0)
    if (progress := writer_progress(path, names)) is not None:
        return RunState("running", progress.get("step", step))
    if FAILURE in names and (error := failure_in(path)):
        return RunState("failed", step, error)
    return RunState("waiting", step)


def status(directory: str | os.PathLike[str]) -> dict[str, Any]:
    """Say how far a run or a campaign has got.

    Parameters
    ----------
    directory : path
        That of a run or a campaign, which may be under way.

    Returns
    -------
    dict
        What `hpcflock status --json` prints. It counts the `runs` that are `done`, `running`, `failed` and
        `waiting`, lists the `failures`, and gives the `fraction` of the work that is done. `seconds_left` is
        None while unfinished work lies idle. A running run gives the latest values of some `observables`.
        A run that has met its `[stop]` is done, and gives `stopped_at`. A campaign counts them as `stopped`.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.1}
    >>> _ = hpcflock.run({"steps": 100, "model": model, "system": {"density": 2, "box": 8}}, "flock")
    >>> found = hpcflock.status("flock")
    >>> found["done"], found["fraction"]
    (1, 1.0)
    """
    path = checked_path(directory)
    if {RECOMPUTING, MANIFEST} & set(names_in(path)) == {RECOMPUTING}:
        return _recomputing_status(path)
    progress = writer_progress(path, names_in(path))
    found = _campaign_status(path) if is_campaign(path) else _run_status(path, progress)
    seconds_left = 0.0 if found["done"] == found["runs"] else (progress or {}).get("seconds_left")
    return found | {"seconds_left": seconds_left}


def _run_status(path: Path, progress: dict[str, Any] | None) -> dict[str, Any]:
    from hpcflock.runs.log import most_ranks

    if {SUBMITTED_JOB, MANIFEST} & set(names_in(path)) == {SUBMITTED_JOB}:
        step, steps, fraction = 0, None, 0.0
        state, _, error, stopped_at = run_state(path, 0)
    else:
        manifest = read_manifest(path)
        steps, step = manifest.job["steps"], (progress or {}).get("step", max(manifest.step, 0))
        is_done, first, stopped_at = manifest.has_reached(steps), manifest.first_step, manifest.stopped_at
        fraction = 1.0 if is_done or steps == first else max(step - first, 0) / (steps - first)
        state, _, error, _ = RunState("done", steps) if is_done else run_state(path, steps)
    failures = [{"point": {}, "directory": str(path), "error": error}] if state == "failed" else []
    return _summary("run", Counter([state]), fraction, failures) | {
        "step": step,
        "steps": steps,
        **({} if stopped_at is None else {"stopped_at": stopped_at}),
        "ranks": max(1, most_ranks(path)),
        "observables": (progress or {}).get("observables", {}),
    }


def _recomputing_status(path: Path) -> dict[str, Any]:
    """Of a run that is on its way to initial.step, which is then given as `steps`."""
    found = status(path / RECOMPUTING) if MANIFEST in names_in(path / RECOMPUTING) else None
    if found and (found["running"] or FAILURE not in names_in(path)):
        return found | {"recomputing": True}
    return _run_status(path, None) | {"seconds_left": None}


def _campaign_status(path: Path) -> dict[str, Any]:
    index, counts, work, failures = read_index(path), Counter[str](), 0, []
    stopped, has_stop = 0, "stop" in index.job
    for place, (cell, directory) in enumerate(index.run_directories(path)):
        state, step, error, stopped_at = run_state(directory, index.steps[cell], has_stop)
        # Whether a run is long enough is known only once its point has been judged.
        is_open = state == "done" and index.verdicts and index.verdicts[cell] is None
        counts["waiting" if is_open else state] += 1
        stopped += stopped_at is not None
        work += max(step - index.first_step(cell), 0) * index.particles[cell]
        if state == "failed":
            point = index.labels_of(cell) | {"replica": place % index.replicas}
            failures.append({"point": point, "directory": str(directory), "error": error})
    counts["waiting"] += index.expected_runs - counts.total()
    fraction = work / index.expected_work if index.expected_work else counts["done"] / counts.total()
    return _summary("campaign", counts, min(fraction, 1.0), failures) | {
        "ranks": index.ranks,
        "unconverged": index.unconverged,
        **({"stopped": stopped} if has_stop else {}),
    }


def _summary(kind: str, counts: Counter[str], fraction: float, failures: list[Any]) -> dict[str, Any]:
    by_state = {state: counts[state] for state in STATES}
    return {"kind": kind, "runs": counts.total(), **by_state, "fraction": fraction, "failures": failures}
