"""What an observable is, and its two kinds: summed inside the step, or measured between steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Trace
from hpcflock.errors import InputError
from hpcflock.integrate.sampling import DIGITS, Sum, in_digits, mean_of_digits
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.trackers import Tracker
from hpcflock.models.varying import changes
from hpcflock.observables.measurement import Measurement
from hpcflock.observables.probes import Probe, Probes
from hpcflock.rules.means import Mean
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.job import Job


class Observable(Tracker):
    """It keeps nothing of a run, so one instance serves all jobs."""

    name: str
    description: str
    # Of its variable in a dataset. The first is the time.
    dims: tuple[str, ...] = ("step",)

    least_dimensions = 1
    # It means nothing unless the model's neighbours lie within a radius.
    needs_radius = False
    # It looks as far as the model's radius, which then must not follow a schedule.
    uses_radius = False

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self.variable)

    @property
    def variable(self) -> str:
        return self.name

    def check(self, job: Job) -> None:
        """Raise InputError if the job cannot record it."""
        if job.system.dimensions < self.least_dimensions:
            raise InputError(f"record: {self.name} needs two or three dimensions")
        if self.needs_radius and job.search.radius is None:
            raise InputError(
                f"record: {self.name} needs neighbours within a radius, which this model does not have"
            )
        if self.needs_radius or self.uses_radius:
            self.refuse_changing_radius(job, "leave it out")

    def remembers_from(self, job: Job, step: int) -> int:
        """The last step from which the state that particles carry for it can be made anew for this one."""
        return step - 1

    def takes_over(self, job: Job, earlier: dict[str, Any], step: int) -> bool:
        """Whether that state serves the job as it is in a checkpoint of this step of an earlier job."""
        return True

    def refuse_changing_radius(self, job: Job, remedy: str) -> None:
        if changes(job.model, lambda plain: plain.neighborhood(job.system.particles))[0]:
            raise InputError(
                f"record: {self.name} needs a fixed radius, but the model's follows a schedule: {remedy}"
            )


class Summed(Observable):
    """A function of one sum over the particles, which the step samples every `observables_every` steps.

    By default it is the mean of what `means` gives, which may be of any size.
    """

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        """In a kernel: what one particle adds."""
        raise NotImplementedError

    def shape(self, job: Job) -> tuple[int, ...]:
        """Of those means."""
        return (job.system.dimensions,) * ("axis" in self.dims)

    def sum(self, job: Job) -> Sum:
        return Sum(_InDigits(self), math.prod(self.shape(job)) * (len(DIGITS) + 1))

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        """From the sums over all particles, by sample and term."""
        return mean_of_digits(sums.reshape(len(sums), *self.shape(job), len(DIGITS) + 1))


@dataclass(frozen=True)
class _InDigits:
    observable: Summed

    def __call__(self, trace: Trace, me: Neighbor) -> list[Value]:
        return [term for each in self.observable.means(trace, me) for term in in_digits(trace, each)]


class Measured(Observable, ABC):
    """Python measures it between steps. The calls are collective, and come in the same order on all ranks."""

    def every(self, job: Job) -> int:
        """The steps between the points of its time axis."""
        return job.record.observables_every

    def interval(self, job: Job) -> int:
        """The steps between its samples, a multiple of that. In between it is NaN."""
        return job.record.costly_every

    def next_stop(self, job: Job, step: int) -> int:
        """The next step at which it needs a call."""
        return (step // self.interval(job) + 1) * self.interval(job)

    def coordinates(self, job: Job) -> dict[str, np.ndarray]:
        """Of its dimensions after the time."""
        return {}

    def notes(self, job: Job) -> list[str]:
        return []

    def probe(self, job: Job, probes: Probes) -> Probe | None:
        """What it needs to look at neighbours. It is compiled before the run, and is in `now.probes`."""
        return None

    def prepare(self, job: Job, swarm: Swarm) -> None:
        """Change the particles' tracked state. It is called at each stop, before anything is measured."""

    @abstractmethod
    def measure(self, now: Measurement) -> float | np.ndarray: ...


class OverAnInterval(Measured):
    """It compares the two ends of its interval, and so has no value at step 0."""

    # Of [record].
    key: str

    @abstractmethod
    def default_interval(self, job: Job) -> float: ...

    def interval(self, job: Job) -> int:
        every = self.every(job)
        return getattr(job.record, self.key) or math.ceil(self.default_interval(job) / every) * every

    def remembers_from(self, job: Job, step: int) -> int:
        return (step - 1) // self.interval(job) * self.interval(job)

    def takes_over(self, job: Job, earlier: dict[str, Any], step: int) -> bool:
        if step == job.first_step and step % self.interval(job) == 0:
            # The checkpoint has begun the next interval, and forgotten the one that ends here.
            return False
        if given := earlier["record"].get(self.key):
            return given == self.interval(job)
        # The default follows from these.
        own = job.to_dict()
        same_samples = earlier["record"]["observables_every"] == job.record.observables_every
        return self.key not in own["record"] and same_samples and earlier["model"] == own["model"]

    def notes(self, job: Job) -> list[str]:
        first = max(1, -(-job.first_step // self.interval(job))) * self.interval(job)
        return [f"{self.name} gets its first value at step {first}: see record.{self.key}"] * (
            first > job.steps
        )
