"""What a job's [measure] asks for: an Observer, or a Python function of a frame."""

from __future__ import annotations

import hashlib
import json
import math
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.errors import HpcflockError, InputError, SimulationError
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.blame import blame, call_rule
from hpcflock.models.trace import trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.models.varying import changes
from hpcflock.neighbors import search_for
from hpcflock.neighbors.search import Search
from hpcflock.observables.function_results import MOST_NUMBERS, Sample, as_sample
from hpcflock.observables.observer import Observer, has_contribution
from hpcflock.observables.observer_rule import ObserverRule, observer_rule
from hpcflock.observables.probes import Probe
from hpcflock.observables.tallies import Tally, tallies_of
from hpcflock.particles.space import Space
from hpcflock.rules.neighborhoods import Everyone, Neighborhood, contact_radius_of

if TYPE_CHECKING:
    import xarray

    from hpcflock.job import Job

# Collective. Gives rank 0 the present "particles" or "fields".
Frames = Callable[[str], "xarray.Dataset | None"]


class MeasurementError(HpcflockError):
    """Its message begins with the measurement's `label`. The run itself is sound, and can go on."""


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    name: str
    # As a run stores it, with every default.
    table: dict[str, Any]

    @property
    def label(self) -> str:
        return f"measure.{self.name}"

    @property
    def clock(self) -> str:
        return f"{self.name}_step"

    @abstractmethod
    def digest(self, job: Job) -> str:
        """Of what it computes."""

    @abstractmethod
    def layout(self, job: Job) -> Sample | None:
        """A sample whose values mean nothing, if its shape is known before the run. Raises InputError."""

    @abstractmethod
    def sampler(self, job: Job, swarm: Swarm, frames: Frames, notify: Notify) -> Callable[[], Sample]:
        """What it gives is collective, and gives the same on every rank."""

    def failure(self, step: int, cause: object) -> MeasurementError:
        return MeasurementError(f"{self.label}, at step {step}: {cause}")


class Observing(NamedTuple):
    rule: ObserverRule
    search: Search
    space: Space
    tallies: list[Tally]


@dataclass(frozen=True, eq=False)
class ObserverMeasure(Measure):
    observer: Observer

    def observing(self, job: Job) -> Observing:
        try:
            return self._observing(job)
        except InputError as error:
            raise InputError(f"{self.label}: {str(error).removeprefix(self.label).lstrip('.')}") from None

    def _observing(self, job: Job) -> Observing:
        particles, observer = job.system.particles, self.observer
        own = call_rule(observer.neighborhood, particles) if has_contribution(observer) else Everyone()
        if own is not None and contact_radius_of(own):
            raise InputError("an Observer has no contacts: leave out contact_radius")
        rule = self._rule(job, own) if own is not None else self._on_the_models_neighbors(job)
        if not rule.results:
            raise InputError(f"{type(observer).__name__} must define observe(self, me, total), with a result")
        search = search_for(rule, particles)
        try:
            search.check(job.system.box)
        except InputError as error:
            raise InputError(str(error).replace("model.", "its ")) from None
        space = replace(job.space, length=search.radius or job.space.length)
        tallies = tallies_of(rule, space)
        if sum(math.prod(each.shape) for each in tallies) > MOST_NUMBERS:
            raise InputError(f"a sample has more than {MOST_NUMBERS:,} numbers: give its fields larger cells")
        return Observing(rule, search, space, tallies)

    def _rule(self, job: Job, among: Neighborhood) -> ObserverRule:
        return observer_rule(self.label, self.observer, among, Setting.of(job.system), model=job.model)

    def _on_the_models_neighbors(self, job: Job) -> ObserverRule:
        if changes(job.model, lambda plain: plain.neighborhood(job.system.particles))[0]:
            raise InputError("the model's radius follows a schedule, so give the Observer a neighborhood")
        if job.search.radius:
            return self._rule(job, job.search.among)
        if isinstance(job.search.among, Everyone):
            # One sum serves all, unless the contribution depends on who gets it.
            try:
                return self._rule(job, Everyone())
            except InputError:
                pass
        return self._rule(job, job.search.for_measuring())

    def digest(self, job: Job) -> str:
        rule, _, _, tallies = job.observing[self.name]
        digests = trace_rule(rule, Setting.of(job.system)).digests()
        content = [digests[member] for member in ("neighborhood", "contribution", "observe")]
        bins = {each.name: each.bins for each in tallies}
        return hashlib.sha256(json.dumps([content, bins], sort_keys=True).encode()).hexdigest()[:16]

    def layout(self, job: Job) -> Sample:
        sample = Sample({}, {})
        for tally in job.observing[self.name].tallies:
            name = f"{self.name}_{tally.name}"
            labels = {f"{name}_{each.name}": each.middles for each in tally.bins}
            dims = (*labels, *["axis"] * bool(tally.components))
            sample.variables[name] = dims, np.broadcast_to(np.nan, tally.shape)
            sample.labels.update(labels)
        return sample

    def sampler(self, job: Job, swarm: Swarm, frames: Frames, notify: Notify) -> Callable[[], Sample]:
        rule, _, space, _ = job.observing[self.name]
        probe, layout = Probe(rule, space, swarm, notify), self.layout(job)

        def sample() -> Sample:
            try:
                probe.load()
                results = probe.results().values()
            except SimulationError as error:
                raise self.failure(swarm.step, str(error).partition(": ")[2]) from None
            named = zip(layout.variables.items(), results, strict=True)
            return Sample({name: (dims, values) for (name, (dims, _)), values in named}, layout.labels)

        return sample


@dataclass(frozen=True, eq=False)
class FunctionMeasure(Measure):
    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    code_digest: str

    @property
    def of(self) -> str:
        return self.table["of"]

    def digest(self, job: Job) -> str:
        return self.code_digest

    def layout(self, job: Job) -> None:
        if self.of == "fields" and not job.system.box:
            raise InputError('of = "fields" needs a box')

    def sampler(self, job: Job, swarm: Swarm, frames: Frames, notify: Notify) -> Callable[[], Sample]:
        def sample() -> Sample:
            return swarm.comm.on_first(partial(self._apply, frames(self.of), swarm.step))

        return sample

    def _apply(self, frame: Any, step: int) -> Sample:
        try:
            # Ranks have one thread each, and the last bits of a matrix product depend on their number.
            with _thread_pools(len(sys.modules)).limit(limits=1):
                result = self.function(frame, **deepcopy(self.arguments))
                # A lazy result may fail only now.
                result = result.compute() if hasattr(result, "compute") else result
        except (Exception, SystemExit) as error:
            raise self.failure(step, self._blamed(error)) from None
        try:
            return as_sample(self.name, result, frame.attrs["dimensions"])
        except InputError as error:
            raise self.failure(step, f"{self.place}{error}") from None

    @property
    def place(self) -> str:
        """Where the function begins, to go ahead of a message."""
        code = getattr(getattr(self.function, "func", self.function), "__code__", None)
        return f"{code.co_filename}, line {code.co_firstlineno}: " if code and not self._is_ours else ""

    @property
    def _is_ours(self) -> bool:
        return str(self.table["use"]).startswith("hpcflock.")

    def _blamed(self, error: Any) -> object:
        # The first is the call above.
        _, *inner = traceback.extract_tb(error.__traceback__)
        return blame(error, inner[0].filename) if inner and not self._is_ours else error


@lru_cache(1)
def _thread_pools(modules: int) -> Any:
    """Looking for them takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
