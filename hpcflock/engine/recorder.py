"""When each observable is due, and the samples that have not been taken away yet."""

from itertools import accumulate

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.integrate.sampling import Sum
from hpcflock.integrate.swarm import Swarm
from hpcflock.job import Job
from hpcflock.observables.base import Measured, Observable, Summed
from hpcflock.observables.measurement import Measurement
from hpcflock.observables.probes import Probe, Probes

Series = dict[str, tuple[tuple[str, ...], np.ndarray]]

_SAMPLES_PER_CALL = 4096


def sums_of(job: Job) -> tuple[Sum, ...]:
    """What the step must sample."""
    return tuple(dict.fromkeys(each.sum(job) for each in job.recorded if isinstance(each, Summed)))


class Recorder:
    def __init__(self, job: Job, swarm: Swarm, notify: Notify) -> None:
        self._job, self._swarm = job, swarm
        self._intervals = {each: each.interval(job) for each in job.recorded if isinstance(each, Measured)}
        made = Probes(swarm, notify)
        self._probes: dict[Observable, Probe] = {
            each: probe for each in self._intervals if (probe := each.probe(job, made))
        }
        self.coordinates = {
            dim: values for each in self._intervals for dim, values in each.coordinates(job).items()
        }
        for note in (note for each in self._intervals for note in each.notes(job)):
            if notify:
                notify(note)
        ends = list(accumulate((each.width for each in sums_of(job)), initial=0))
        self._columns = dict(zip(sums_of(job), map(slice, ends, ends[1:]), strict=True))
        swarm.samples.every = job.record.observables_every
        swarm.samples.sums = np.zeros((_SAMPLES_PER_CALL, ends[-1]), np.int64)
        self._forget(taken_until=swarm.step)

    def record_start(self) -> None:
        self._taken_until -= 1
        self._swarm.take_sample()
        self.record()

    def next_stop(self) -> int:
        """The next step at which `record` must be called."""
        step, full = self._swarm.step, _SAMPLES_PER_CALL * self._job.record.observables_every
        return min(
            [(step // full + 1) * full, *(each.next_stop(self._job, step) for each in self._intervals)]
        )

    def record(self) -> None:
        swarm = self._swarm
        if swarm.samples.count:
            self._sums.append(swarm.samples.sums[: swarm.samples.count].copy())
            swarm.samples.count = 0
        for each in self._intervals:
            each.prepare(self._job, swarm)
        if due := [each for each, interval in self._intervals.items() if swarm.step % interval == 0]:
            now = Measurement(self._job, swarm, self._probes)
            for each in due:
                self._measured[each][swarm.step] = each.measure(now)

    def take(self) -> Series:
        job, sums = self._job, self._swarm.comm.sum(np.concatenate(self._sums))
        series: Series = {"step": (("step",), self._steps_since_taken(job.record.observables_every))}
        for each in job.recorded:
            if isinstance(each, Measured):
                steps, (time, *others) = self._steps_since_taken(each.every(job)), each.dims
                series[time] = (time,), steps
                values = np.full((len(steps), *(len(self.coordinates[dim]) for dim in others)), np.nan)
                for step, value in self._measured[each].items():
                    values[(step - steps[0]) // each.every(job)] = value
            elif isinstance(each, Summed):
                values = each.value(job, sums[:, self._columns[each.sum(job)]])
            series[each.variable] = each.dims, values
        self._forget(taken_until=self._swarm.step)
        return series

    def _forget(self, taken_until: int) -> None:
        self._taken_until = taken_until
        self._sums = [self._swarm.samples.sums[:0]]
        self._measured: dict[Measured, dict[int, float | np.ndarray]] = {each: {} for each in self._intervals}

    def _steps_since_taken(self, every: int) -> np.ndarray:
        return np.arange(
            (self._taken_until // every + 1) * every, self._swarm.step + 1, every, dtype=np.int64
        )
