"""The job of a stored run, made again in order to recompute some of its steps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError
from hpcflock.job.identity import differences, model_members, rule_changes
from hpcflock.job.loading import resolve_job
from hpcflock.job.resolved import Job
from hpcflock.observables import HISTOGRAMS
from hpcflock.observables.base import OverAnInterval
from hpcflock.storage.manifest import Manifest

# Members of a model that move no particle once it has started.
_WATCHING, _STARTING = {"observe", "order"}, {"start", "warm_up_stages"}


def earlier_job(follower: Job, directory: Path, manifest: Manifest, steps: int, with_start: bool) -> Job:
    """It ends at `steps`, and records only what makes particles carry state for the job that follows it.

    Without its start, it has the model's usual one, since a file that it began from may be gone.
    """
    stored, problems = manifest.job, list[InputError]()
    document = {"steps": steps, "record": _tracking(follower)}
    try:
        document |= {"initial": _start(stored["initial"], directory)} if with_start else {}
        for tables in _candidates(stored, follower.to_dict()):
            try:
                return _same_job(document | tables, manifest)
            except InputError as error:
                problems.append(error)
        raise problems[0]
    except InputError as error:
        held = ", ".join(str(part.step) for part in manifest.checkpoints[-5:])
        raise InputError(
            f"initial.step = {follower.first_step} must be recomputed with the model"
            f"{' and the start' * with_start} of {directory}, which cannot be done: {error}. Restore what "
            f"that run used{f', or go on from one of its checkpoints, such as {held}' * bool(held)}"
        ) from None


def _tracking(job: Job) -> dict[str, Any]:
    record = job.record
    tracked = {name: each for name, each in job.observables.items() if each.state}
    return {
        "observables": list(tracked),
        "histograms": [name for name in record.histograms if HISTOGRAMS[name].state],
        **record.model_dump(include={"observables_every", "costly_every", "informed_from"}),
        **{each.key: each.interval(job) for each in tracked.values() if isinstance(each, OverAnInterval)},
    }


def _candidates(stored: dict[str, Any], own: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The follower may name the same class and files where they are now, or hold a class that has none."""
    model, name = stored["model"], own["model"]["name"]
    is_namesake = model["name"].rpartition(":")[2] == name.rpartition(":")[2]
    for each in [model | {"name": name}, model, own["model"]] if is_namesake else [model]:
        for system in (stored["system"], own["system"]):
            yield {"model": each, "system": system}


def _start(initial: dict[str, Any], directory: Path) -> dict[str, Any]:
    if initial["kind"] != "file":
        return initial
    if "path" not in initial:
        raise InputError("it began from a dataset, which is stored only with record.keep_checkpoints_every")
    # It may have been moved along with the run, as in a campaign. Its content is checked afterwards.
    path = Path(initial["path"])
    beside = (parent.joinpath(*path.parts[-depth:]) for depth, parent in enumerate(directory.parents, 1))
    return initial | {"path": str(next((each for each in (path, *beside) if each.exists()), path))}


def _same_job(document: dict[str, Any], manifest: Manifest) -> Job:
    job = resolve_job(document, Path.cwd())
    if _changes(job, manifest, "initial" in document):
        # A default that is written as an integer is traced otherwise than the same number when it is given.
        defaults = {name: field.default for name, field in type(job.model).model_fields.items()}
        given = {name: value for name, value in document["model"].items() if defaults.get(name) != value}
        job = resolve_job(document | {"model": given}, Path.cwd())
    if changes := _changes(job, manifest, "initial" in document):
        raise InputError("; ".join(changes))
    return job


def _changes(job: Job, manifest: Manifest, with_start: bool) -> list[str]:
    tables = ["model", "system", *["initial"] * with_start]
    stored, made = ({key: each[key] for key in tables} for each in (manifest.identity, job.identity()))
    if not (rule := model_members(manifest.rule)):
        return differences(stored, made)
    stored, made = (each | {"model": each["model"] | {"source": None}} for each in (stored, made))
    idle = dict.fromkeys(_WATCHING if with_start else _WATCHING | _STARTING, "")
    return differences(stored, made) or rule_changes(rule | idle, job.rule() | idle)
