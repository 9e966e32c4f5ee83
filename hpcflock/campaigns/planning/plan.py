"""A campaign file as a grid of checked points."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.campaigns.planning.schema import Additions
from hpcflock.campaigns.planning.sweep import Axis, check_key, read_axes, with_settings
from hpcflock.errors import InputError
from hpcflock.job import Job, read_document, resolve_job, validate
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.messages import located, show, suggest
from hpcflock.job.resources import disk_needed
from hpcflock.models.observables import OBSERVABLES
from hpcflock.rules.neighborhoods import Local


class Point(NamedTuple):
    """What the replicas of one run share."""

    settings: dict[str, Any]
    # Of the job that the settings make.
    job_key: str
    # Names the runs' directories. In a continuation it also stands for all that came before.
    key: str
    steps: int
    particles: int
    observables_every: int
    disk_bytes: int
    # In a continuation: the key of the point whose final state is the start, and the direction.
    previous: str | None = None
    leg: str = ""

    @property
    def work(self) -> int:
        return self.particles * self.steps


@dataclass
class Plan:
    # The job file without the campaign's own keys.
    document: dict[str, Any]
    base: Path
    additions: Additions
    axes: list[Axis]
    # In the order of the grid. A bisection's are at its low end.
    points: list[Point] = field(default_factory=list)
    # One job for each set of kernels and each shaped start, to try before any run begins.
    kinds: dict[Any, Job] = field(default_factory=dict)
    observables: dict[str, None] = field(default_factory=dict)

    def job(self, settings: dict[str, Any]) -> Job:
        try:
            return resolve_job(with_settings(self.document, settings), self.base)
        except InputError as error:
            raise InputError(located(describe(settings) and f"at {describe(settings)}", str(error))) from None

    @property
    def largest(self) -> Job:
        return self.job(max(self.points, key=lambda point: point.particles).settings)

    def point(self, settings: dict[str, Any], job: Job | None = None) -> Point:
        job = job or self.job(settings)
        key = own_key = job_key(job)
        if any(list(axis) == ["steps"] for axis in self.axes):
            own_key = digest([key, job.steps])
        every = job.record.observables_every
        return Point(settings, key, own_key, job.steps, job.system.particles, every, disk_needed(job))


def make_plan(source: Any, overrides: Sequence[str] = ()) -> Plan:
    document, base = read_document(source, overrides)
    try:
        plan = _outline(document, base, {override.partition("=")[0].strip() for override in overrides})
        _add_points(plan)
    except InputError as error:
        raise InputError(
            located("" if isinstance(source, Mapping) else os.fspath(source), str(error))
        ) from None
    return plan


def job_key(job: Job) -> str:
    """The same for any steps and replica, and for any spelling of the parameters."""
    return digest({**job.identity(), "steps": 0, "replica": 0})


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {show(value)}" for key, value in settings.items())


def _outline(document: dict[str, Any], base: Path, pinned: set[str]) -> Plan:
    if "replica" in document:
        raise InputError("replica repeats one run alone: a campaign takes replicas, their number")
    for key in document.keys() - {
        "seed",
        "steps",
        "model",
        "system",
        "initial",
        "record",
        *Additions.model_fields,
    }:
        if (hint := suggest(key, Additions.model_fields)).startswith("did"):
            raise InputError(f"{key}: unknown key; {hint.partition(' Allowed')[0]}")
    additions = validate(
        Additions, {key: document.pop(key) for key in Additions.model_fields if key in document}
    )
    axes = read_axes(additions.sweep, pinned)
    swept = [key for axis in axes for key in axis]
    if additions.continuation and additions.bisection:
        raise InputError("[continuation] and [bisection] exclude each other: keep one")
    if additions.continuation and additions.continuation.along not in swept:
        along = additions.continuation.along
        raise InputError(f"continuation.along = {show(along)}: is not in [sweep]; {suggest(along, swept)}")
    if additions.bisection:
        check_key(additions.bisection.along, "bisection.along")
        if additions.bisection.along in (*swept, "steps", "seed"):
            raise InputError("bisection.along: choose a parameter that is not in [sweep], nor steps or seed")
    runs = additions.replicas * math.prod(len(next(iter(axis.values()))) for axis in axes)
    if runs > MAX_RUNS:
        raise InputError(f"sweep: makes {runs:,} runs, and the limit is {MAX_RUNS:,}; split the campaign")
    return Plan(document, base, additions, axes)


def _grid(axes: list[Axis]) -> Iterator[dict[str, Any]]:
    keys = [key for axis in axes for key in axis]
    for rows in itertools.product(*(zip(*axis.values(), strict=True) for axis in axes)):
        yield dict(zip(keys, itertools.chain(*rows), strict=True))


def _add_points(plan: Plan) -> None:
    bisection, seen = plan.additions.bisection, dict[str, Point]()
    for settings in _grid(plan.axes):
        if bisection:
            _check_searchable(plan, _note(plan, plan.job(settings | {bisection.along: bisection.high})))
            settings[bisection.along] = bisection.low
        job = _note(plan, plan.job(settings))
        point = plan.point(settings, job)
        if seen.setdefault(point.key, point) is not point:
            raise InputError(
                f"sweep: {describe(seen[point.key].settings)} and {describe(settings)} are the same run"
            )
        plan.points.append(point)


def _note(plan: Plan, job: Job) -> Job:
    model, system, record = job.model, job.system, job.record
    among = model.neighborhood(system.particles)
    is_narrow = isinstance(among, Local) and bool(system.box) and min(system.box or ()) <= 2 * among.radius
    choices = tuple(repr(value) for value in vars(model).values() if not isinstance(value, float))
    shape = (
        (job.initial, system, model._spacing())
        if job.initial.kind in ("droplet", "ring")
        else job.initial.kind
    )
    kind = (
        type(model),
        choices,
        system.dimensions,
        system.boundary,
        is_narrow,
        record.observables,
        record.histograms,
        shape,
    )
    if plan.kinds.setdefault(kind, job) is job:
        plan.observables |= dict.fromkeys(record.observables)
    return job


def _check_searchable(plan: Plan, job: Job) -> None:
    bisection = plan.additions.bisection
    assert bisection
    numbers = [name for name in job.record.observables if OBSERVABLES[name].dims == ("step",)]
    if bisection.observable not in numbers:
        raise InputError(
            f"bisection.observable = {show(bisection.observable)}: must be a single number that "
            f"record.observables lists; {suggest(bisection.observable, numbers)}"
        )
    if (bisection.discard or 0) >= job.steps:
        raise InputError(
            f"bisection.discard must be below steps = {job.steps}, or nothing is left to average"
        )
