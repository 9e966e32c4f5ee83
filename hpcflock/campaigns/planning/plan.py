"""A campaign file as a grid of checked points."""

import hashlib
import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.campaigns.planning.outline import Outline
from hpcflock.campaigns.planning.sweep import Axis, with_settings
from hpcflock.campaigns.stored.index import Index, find_index
from hpcflock.campaigns.stored.labels import twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import Job, read_document, resolve_job
from hpcflock.job.messages import located, show, suggest
from hpcflock.job.resources import disk_needed, memory_needed
from hpcflock.models.observables import HISTOGRAMS, OBSERVABLES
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
    # 0 if it records none.
    histograms_every: int
    disk_bytes: int
    memory_bytes: int
    # None stands for "auto".
    ranks: int | None
    # In a continuation: the key of the point whose final state is the start, and the direction.
    previous: str | None = None
    leg: str = ""

    @property
    def work(self) -> int:
        return self.particles * self.steps


class Plan:
    def __init__(self, outline: Outline, base: Path, stored: Index | None) -> None:
        self.outline, self.additions, self.axes, self.base = outline, outline.additions, outline.axes, base
        # What the directory held when the plan was made.
        self.stored = stored
        # One job for each set of kernels and each shaped start, to try before any run begins.
        self.kinds: dict[Any, Job] = {}
        # What the points record between them: the dimensions of each variable, and the histograms' bins.
        self.variables: dict[str, list[str]] = {}
        self.bins = defaultdict[str, set[float]](set)
        # In the order of the grid. A bisection's are at its low end.
        self.points = self._grid_points()

    def job(self, settings: dict[str, Any]) -> Job:
        try:
            return resolve_job(with_settings(self.outline.document, settings), self.base)
        except InputError as error:
            raise _at(settings, error) from None

    def point(self, settings: dict[str, Any]) -> Point:
        job, ranks = self.job(settings), self.outline.ranks(settings)
        try:
            self._check(job, ranks)
        except InputError as error:
            raise _at(settings, error) from None
        self._note(job)
        key = own_key = job_key(job)
        if any(list(axis) == ["steps"] for axis in self.axes):
            own_key = digest([key, job.steps])
        record = job.record
        return Point(
            settings,
            key,
            own_key,
            job.steps,
            job.system.particles,
            record.observables_every,
            record.histograms_every if record.histograms else 0,
            disk_needed(job),
            memory_needed(job),
            ranks,
        )

    def rounded(self, key: str, value: float) -> float:
        """A value that a protocol has computed, as the key takes it."""
        table, _, name = key.partition(".")
        is_whole = isinstance(self.job(self.points[0].settings).to_dict()[table].get(name), int)
        return round(value) if is_whole else twelve_digits(value)

    def _grid_points(self) -> list[Point]:
        bisection, seen = self.additions.bisection, dict[str, Point]()
        for settings in grid(self.axes):
            if bisection:
                self.point(settings | {bisection.along: bisection.high})
                settings[bisection.along] = bisection.low
            point = self.point(settings)
            if seen.setdefault(point.key, point) is not point:
                raise InputError(
                    f"sweep: {describe(seen[point.key].settings)} and {describe(settings)} are the same run"
                )
        return list(seen.values())

    def _check(self, job: Job, ranks: int | None) -> None:
        additions = self.additions
        for table, observable in additions.judged.items():
            numbers = [name for name in job.record.observables if OBSERVABLES[name].dims == ("step",)]
            if observable not in numbers:
                raise InputError(
                    f"{table}.observable = {show(observable)}: must be a single number that "
                    f"record.observables lists; {suggest(observable, numbers)}"
                )
        if additions.bisection and (additions.bisection.discard or 0) >= job.steps:
            raise InputError(
                f"bisection.discard must be below steps = {job.steps}, or nothing is left to average"
            )
        if additions.precision and additions.precision.most_steps < job.steps:
            raise InputError(f"precision.most_steps must be at least steps = {job.steps}")
        if ranks and ranks > 1:
            from hpcflock.runs.launched import check_ranks

            check_ranks(job, ranks)

    def _note(self, job: Job) -> None:
        record = job.record
        if self.kinds.setdefault(_kind(job), job) is job:
            self.variables |= {name: list(OBSERVABLES[name].dims) for name in record.observables}
            self.variables |= {f"{name}_histogram": list(HISTOGRAMS[name].dims) for name in record.histograms}
        if record.histograms:
            from hpcflock.engine.histograms import Histograms
            from hpcflock.parallel.communicator import Communicator

            for dim, bins in Histograms(job, Communicator()).coordinates.items():
                self.bins[dim].update(bins.tolist())


def make_plan(source: Any, overrides: Sequence[str] = (), directory: Path | None = None) -> Plan:
    document, base = read_document(source, overrides)
    stored = find_index(directory) if directory else None
    overridden = {re.sub("[\"' ]", "", override.partition("=")[0]) for override in overrides}
    try:
        return Plan(Outline(document, overridden, stored), base, stored)
    except InputError as error:
        raise InputError(
            located("" if isinstance(source, Mapping) else os.fspath(source), str(error))
        ) from None


def job_key(job: Job) -> str:
    """The same for any steps and replica, and for any spelling of the parameters."""
    return digest({**job.identity(), "steps": 0, "replica": 0})


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {show(value)}" for key, value in settings.items())


def grid(axes: list[Axis]) -> Iterator[dict[str, Any]]:
    keys = [key for axis in axes for key in axis]
    for rows in itertools.product(*(zip(*axis.values(), strict=True) for axis in axes)):
        yield dict(zip(keys, itertools.chain(*rows), strict=True))


def _at(settings: dict[str, Any], error: InputError) -> InputError:
    return InputError(located(describe(settings) and f"at {describe(settings)}", str(error)))


def _kind(job: Job) -> tuple[Any, ...]:
    model, system, record = job.model, job.system, job.record
    among = model.neighborhood(system.particles)
    is_narrow = isinstance(among, Local) and bool(system.box) and min(system.box or ()) <= 2 * among.radius
    choices = tuple(repr(value) for value in vars(model).values() if not isinstance(value, float))
    shape = (
        (job.initial, system, model._spacing())
        if job.initial.kind in ("droplet", "ring")
        else job.initial.kind
    )
    return (
        type(model),
        choices,
        system.dimensions,
        system.boundary,
        is_narrow,
        record.observables,
        record.histograms,
        shape,
    )
