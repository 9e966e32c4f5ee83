"""A campaign file as a grid of checked points."""

import gc
import itertools
import os
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.campaigns.planning.keys import Family, digest, job_key
from hpcflock.campaigns.planning.outline import Outline
from hpcflock.campaigns.planning.sweep import Axis, with_settings
from hpcflock.campaigns.stored.index import Index, find_index
from hpcflock.campaigns.stored.labels import twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import Job, read_document, resolve_job
from hpcflock.job.messages import located, show, suggest
from hpcflock.job.resources import disk_needed, memory_needed
from hpcflock.models import BUILT_IN
from hpcflock.models.varying import varying_in
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from hpcflock.rules.neighborhoods import Local, contact_radius_of

_SHAPELESS_STARTS = ("random", "ordered", "file")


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
        self._has_steps_alone = any(list(axis) == ["steps"] for axis in self.axes)
        # In the order of the grid. A bisection's are at its low end.
        with _without_collector():
            self.points = self._grid_points()

    def job(self, settings: dict[str, Any]) -> Job:
        try:
            return resolve_job(with_settings(self.outline.document, settings), self.base)
        except InputError as error:
            raise _at(settings, error) from None

    def point(self, settings: dict[str, Any], job: Job | None = None) -> Point:
        job, ranks = job or self.job(settings), self.outline.ranks(settings)
        try:
            self._check(job, ranks)
        except InputError as error:
            raise _at(settings, error) from None
        self._note(job)
        key, record = job_key(job), job.record
        return Point(
            settings,
            key,
            self._own_key(key, job.steps),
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

    def _own_key(self, key: str, steps: int) -> str:
        return digest([key, steps]) if self._has_steps_alone else key

    def _grid_points(self) -> list[Point]:
        bisection, seen = self.additions.bisection, dict[str, Point]()
        axes = self.axes
        if bisection:
            deque(self._each_point([*axes, {bisection.along: [bisection.high]}]), 0)
            axes = [*axes, {bisection.along: [bisection.low]}]
        for point in self._each_point(axes):
            if (twin := seen.setdefault(point.key, point)) is not point:
                raise InputError(
                    f"sweep: {describe(twin.settings)} and {describe(point.settings)} are the same run"
                )
        return list(seen.values())

    def _each_point(self, axes: list[Axis]) -> Iterator[Point]:
        """Most points of a large grid differ from an earlier one only in real parameters of the model."""
        swept = {key: values for axis in axes for key, values in axis.items()}
        real = _real_parameters(self.job(next(grid(axes))), swept)
        ends = {name: (min(swept[key]), max(swept[key])) for key, name in real.items()}
        others = [key for key in swept if key not in real]
        is_box = all(len(axis) == 1 for axis in axes if axis.keys() & real.keys())
        families: dict[str, tuple[Family, Point, bool]] = {}
        for settings in grid(axes):
            rest = repr([settings[key] for key in others])
            if rest not in families:
                yield (point := self.point(settings, job := self.job(settings)))
                if real:
                    # The limits of a built-in model rise or fall with each parameter. So if any point
                    # of a box of values breaks one, a point on an edge of the box does too.
                    trusts_edges = is_box and type(job.model) in BUILT_IN.values() and not _has_shapes(job)
                    family = Family(job, list(ends))
                    # A parameter may drop out of the key at its lowest value, as a core of no radius does.
                    trusts_edges &= all(family.member({name: float(low)}) for name, (low, _) in ends.items())
                    families[rest] = family, point, trusts_edges
                continue
            family, first, trusts_edges = families[rest]
            values = {name: float(settings[key]) for key, name in real.items()}
            is_inside = trusts_edges and sum([value not in ends[name] for name, value in values.items()]) > 1
            if self.outline.ranks(settings) == first.ranks and (
                is_inside or self._is_like(first, family, values)
            ):
                key = family.key(values)
                yield Point(settings, key, self._own_key(key, first.steps), *first[3:])
            else:
                yield self.point(settings)

    def _is_like(self, first: Point, family: Family, values: dict[str, float]) -> bool:
        if (job := family.member(values)) is None:
            return False
        has_own_reach = job.model.neighborhood(first.particles) != family.neighborhood
        if has_own_reach or _has_shapes(job):
            self._note(job)
        return not has_own_reach or first.ranks in (1, None)

    def _check(self, job: Job, ranks: int | None) -> None:
        additions = self.additions
        for table, observable in additions.judged.items():
            numbers = [name for name, each in job.observables.items() if each.dims == ("step",)]
            if observable not in numbers:
                raise InputError(
                    f"{table}.observable = {show(observable)}: must be a single number that "
                    f"record.observables lists; {suggest(observable, numbers)}"
                )
        moved = [additions.bisection.along] if additions.bisection else []
        for key in (*self.outline.swept, *moved):
            if (name := key.rpartition(".")[2]) in job.observables.keys() - OBSERVABLES:
                raise InputError(f'{key} is varied, and an observable is named "{name}" too: rename that')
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
            self.variables |= {name: list(each.dims) for name, each in job.observables.items()}
            self.variables |= {f"{name}_histogram": list(HISTOGRAMS[name].dims) for name in record.histograms}
        for name in record.histograms:
            for dim, bins in HISTOGRAMS[name].coordinates(job).items():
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


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {show(value)}" for key, value in settings.items())


def grid(axes: list[Axis]) -> Iterator[dict[str, Any]]:
    keys = [key for axis in axes for key in axis]
    for rows in itertools.product(*(zip(*axis.values(), strict=True) for axis in axes)):
        yield dict(zip(keys, itertools.chain(*rows), strict=True))


@contextmanager
def _without_collector() -> Iterator[None]:
    """It would search the growing list of points for cycles again and again, and find none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _at(settings: dict[str, Any], error: InputError) -> InputError:
    return InputError(located(describe(settings) and f"at {describe(settings)}", str(error)))


def _real_parameters(job: Job, swept: dict[str, list[Any]]) -> dict[str, str]:
    """Those of the model that are swept over numbers: their names, by dotted key."""
    names = {f"model.{name}": name for name, value in job.model.parameters().items() if type(value) is float}
    return {
        key: names[key]
        for key, values in swept.items()
        if key in names and all(type(value) in (int, float) and abs(value) < 2**53 for value in values)
    }


def _has_shapes(job: Job) -> bool:
    """Whether its start or its histograms may take their measures from the model's parameters."""
    return bool(job.record.histograms) or job.initial.kind not in _SHAPELESS_STARTS


def _kind(job: Job) -> tuple[Any, ...]:
    model, system, record = job.model, job.system, job.record
    among = model.neighborhood(system.particles)
    is_narrow = isinstance(among, Local) and bool(system.box) and min(system.box or ()) <= 2 * among.radius
    choices = tuple(repr(value) for value in vars(model).values() if not isinstance(value, float))
    shape = (
        (job.initial, system, model.scales().spacing)
        if job.initial.kind not in _SHAPELESS_STARTS
        else job.initial.kind
    )
    return (
        type(model),
        choices,
        system.dimensions,
        system.boundary,
        len(system.species_starts),
        is_narrow,
        contact_radius_of(among) > 0,
        record.observables,
        tuple(len(value.schedules) for value in varying_in(model).values()),
        record.histograms,
        shape,
    )
