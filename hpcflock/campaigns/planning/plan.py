"""A job file with a sweep, and the checked point that any of its settings make."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcflock.campaigns.planning.point import Point, describe, digest, job_key, rule_key
from hpcflock.campaigns.planning.sweep import Settings, Sweep, combinations, with_settings
from hpcflock.campaigns.planning.variants import Variants, real_parameters
from hpcflock.campaigns.stored.index import Index
from hpcflock.campaigns.stored.labels import twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import Job, resolve_job, validate
from hpcflock.job.limits import MAX_RANKS, MAX_RUNS, checked_ranks
from hpcflock.job.messages import located
from hpcflock.job.resources import disk_needed, memory_needed
from hpcflock.job.schema import Table, key
from hpcflock.models.varying import varying_in
from hpcflock.observables import HISTOGRAMS
from hpcflock.observables.measures import ObserverMeasure
from hpcflock.rules.neighborhoods import contact_radius_of

_SHAPELESS_STARTS = ("random", "ordered", "file")


class CampaignKeys(Table):
    replicas: int = key(1, "The number of independent runs of each point.", ge=1, le=MAX_RUNS)
    ranks: Any = key(
        1,
        f'The MPI ranks of each run, up to {MAX_RANKS:,}, or `"auto"`. It may vary `together` with a size.',
    )
    sweep: dict[str, Any] = key({}, "The keys that vary, each with its values.")


class Plan:
    """Every point gets all the checks of a single job."""

    def __init__(
        self, document: dict[str, Any], base: Path, overridden: set[str], stored: Index | None
    ) -> None:
        own = validate(
            CampaignKeys, {name: document[name] for name in CampaignKeys.model_fields if name in document}
        )
        # The job file without the campaign's own keys, and the base of its relative paths.
        self.document = {
            name: each for name, each in document.items() if name not in CampaignKeys.model_fields
        }
        self.base = base
        # The keys that --set has given, and what the directory held when the plan was made.
        self.overridden, self.stored = overridden, stored
        # By model.name. Keys hold the digest of the code that the campaign began with, however it is edited.
        self.sources = dict(stored.sources) if stored else {}
        self.sweep, self.replicas = Sweep(own.sweep, overridden, stored), own.replicas
        self._ranks = checked_ranks(own.ranks)
        # What the protocol demands of each job.
        self.checks: list[Callable[[Job], None]] = []
        # One job for each set of kernels and each shaped start, to try before any run begins.
        self.trial_jobs: dict[Hashable, Job] = {}
        # What the points record between them: the dimensions of each variable, and the histograms' bins.
        self.variables: dict[str, list[str]] = {}
        self.bins = defaultdict[str, set[float]](set)
        self.check_size({})
        for swept in self.sweep.typed:
            self.check_not_overridden(swept)

    def check_size(self, added: Mapping[str, int]) -> None:
        """With so many further values of some swept keys."""
        if (runs := self.replicas * self.sweep.count(added)) > MAX_RUNS:
            raise InputError(f"sweep: makes {runs:,} runs, and the limit is {MAX_RUNS:,}; split the campaign")

    def check_not_overridden(self, varied: str) -> None:
        for given in self.overridden:
            if f"{given}.".startswith(f"{varied}."):
                raise InputError(
                    f"--set {given} has no effect, since the campaign varies {varied} as a whole"
                )

    def grid(self, fixed: Settings) -> list[Point]:
        """A point for each combination of the swept values, with these further settings."""
        # A range mostly goes wrong at an end, which should not take a walk through all of it to find.
        for last in (False, True):
            self.job(self.sweep.end(last) | fixed)
        points = dict[str, Point]()
        for point in self._each_point(fixed):
            if (twin := points.setdefault(point.key, point)) is not point:
                raise InputError(
                    f"sweep: {describe(twin.settings)} and {describe(point.settings)} are the same run"
                )
        return list(points.values())

    def job(self, settings: Settings) -> Job:
        try:
            job = resolve_job(document := with_settings(self.document, settings), self.base)
        except InputError as error:
            raise _at(settings, error) from None
        if source := job.model.source_digest:
            return replace(job, source_digest=self.sources.setdefault(str(document["model"]["name"]), source))
        return job

    def point(self, settings: Settings, job: Job | None = None) -> Point:
        job, ranks = job or self.job(settings), self._ranks_at(settings)
        self._check(settings, job, ranks)
        try:
            rule = rule_key(job)
        except InputError as error:
            raise _at(settings, error) from None
        self._note(job)
        of_job, record = job_key(job), job.record
        return Point(
            settings,
            of_job,
            self._run_key(of_job, job.steps),
            job.steps,
            job.system.particles,
            record.observables_every,
            record.histograms_every if record.histograms else 0,
            disk_needed(job),
            memory_needed(job),
            ranks,
            rule,
            job.source_digest,
            job.function_digests(),
            job.first_step,
        )

    def rounded(self, settings: Settings, varied: str, value: float) -> float:
        """A value that a protocol has computed, as that key of this point takes it."""
        table, _, name = varied.partition(".")
        is_whole = isinstance(self.job(settings).to_dict()[table].get(name), int)
        return round(value) if is_whole else twelve_digits(value)

    def _each_point(self, fixed: Settings) -> Iterator[Point]:
        """Most points of a large grid are variants of an earlier one, which takes a quarter of the time."""
        swept = {name: values for axis in self.sweep.axes for name, values in axis.items()}
        numeric = {name for name, values in swept.items() if {*map(type, values)} <= {int, float}}
        real = (
            real_parameters(self.job(self.sweep.end(False) | fixed), numeric)
            if "model.name" not in swept
            else {}
        )
        others = [name for name in swept if name not in real]
        firsts: dict[str, tuple[Point, Variants]] = {}
        for settings in combinations(self.sweep.axes):
            settings |= fixed
            rest = repr([settings[name] for name in others])
            if rest not in firsts:
                yield (first := self.point(settings, job := self.job(settings)))
                if real:
                    firsts[rest] = first, Variants(job, with_settings(self.document, settings)["model"], real)
                continue
            first, variants = firsts[rest]
            if (found := variants.job_and_key(settings)) is None:
                yield self.point(settings)
                continue
            (job, of_job), ranks = found, self._ranks_at(settings)
            self._check(settings, job, ranks)
            # These take their measures from the model's parameters.
            if job.record.histograms or job.initial.kind not in _SHAPELESS_STARTS:
                self._note(job)
            yield first._replace(
                settings=settings, job_key=of_job, key=self._run_key(of_job, job.steps), ranks=ranks
            )

    def _run_key(self, of_job: str, steps: int) -> str:
        """Swept alone, steps tell runs apart. Otherwise more steps extend the same run."""
        return digest([of_job, steps]) if self.sweep.groups.get("steps") == ["steps"] else of_job

    def _ranks_at(self, settings: Settings) -> int | None:
        return self.sweep.ranks_at(settings) if self.sweep.ranks_along else self._ranks

    def _check(self, settings: Settings, job: Job, ranks: int | None) -> None:
        try:
            for check in self.checks:
                check(job)
            if ranks and ranks > 1:
                job.search.check_ranks(ranks, job.system.box)
        except InputError as error:
            raise _at(settings, error) from None

    def _note(self, job: Job) -> None:
        record = job.record
        if self.trial_jobs.setdefault(_trial_key(job), job) is job:
            self.variables |= {name: list(each.dims) for name, each in job.observables.items()}
            self.variables |= {f"{name}_histogram": list(HISTOGRAMS[name].dims) for name in record.histograms}
        for name in record.histograms:
            for dim, bins in HISTOGRAMS[name].coordinates(job).items():
                self.bins[dim].update(bins.tolist())


def _at(settings: Settings, error: InputError) -> InputError:
    return InputError(located(describe(settings) and f"at {describe(settings)}", str(error)))


def _trial_key(job: Job) -> Hashable:
    """The same for jobs that need the same kernels, and whose starts have the same shape."""
    model, system, record, radius = job.model, job.system, job.record, job.search.radius
    is_narrow = bool(radius and system.box and min(system.box) <= 2 * radius)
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
        contact_radius_of(job.search.among) > 0,
        record.observables,
        tuple(len(value.schedules) for value in varying_in(model).values()),
        record.histograms,
        tuple(repr(each.observer) for each in job.measures if isinstance(each, ObserverMeasure)),
        shape,
    )
