"""When each observable and measurement is due, the samples not taken away yet, and the event of [stop]."""

from itertools import accumulate

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.engine.measuring import Measuring, Series
from hpcflock.integrate.sampling import Sum
from hpcflock.integrate.swarm import Swarm
from hpcflock.job import Job
from hpcflock.job.measure_tables import check_number
from hpcflock.observables.base import Measured, Observable, Summed
from hpcflock.observables.function_results import Sample
from hpcflock.observables.measurement import Measurement
from hpcflock.observables.measures import Frames
from hpcflock.observables.probes import Probe, Probes
from hpcflock.storage.manifest import Manifest

__all__ = ["Recorder", "Series", "sums_of"]

_SAMPLES_PER_CALL = 4096


def sums_of(job: Job) -> tuple[Sum, ...]:
    """What the step must sample."""
    return tuple(dict.fromkeys(each.sum(job) for each in job.recorded if isinstance(each, Summed)))


class Recorder:
    """A step is recorded whole or not at all, so one whose measurement has failed can be recorded later."""

    def __init__(self, job: Job, swarm: Swarm, notify: Notify, frames: Frames = lambda _: None) -> None:
        self._job, self._swarm = job, swarm
        self._intervals = {each: each.interval(job) for each in job.recorded if isinstance(each, Measured)}
        made = Probes(job, swarm, notify)
        self._probes: dict[Observable, Probe] = {
            each: probe for each in self._intervals if (probe := each.probe(job, made))
        }
        self._measurings = [
            Measuring(job, each, each.sampler(job, swarm, frames, notify)) for each in job.measures
        ]
        self._bins = {
            dim: values for each in self._intervals for dim, values in each.coordinates(job).items()
        }
        for note in self._notes():
            if notify:
                notify(note)
        sums = sums_of(job)
        ends = list(accumulate((each.width for each in sums), initial=0))
        self._columns = dict(zip(sums, map(slice, ends, ends[1:]), strict=True))
        swarm.samples.every = job.record.observables_every
        swarm.samples.sums = np.zeros((_SAMPLES_PER_CALL, ends[-1]), np.int64)

        self.stopped_at: int | None = None
        # What gives the number that [stop] watches.
        self._watched = job.stop and (
            check_number(job, job.stop.observable, "stop") or job.observables[job.stop.observable]
        )
        self._recorded_until = swarm.step
        self._forget()

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        layouts = (each.layout for each in self._measurings if each.layout)
        return self._bins | {dim: labels for layout in layouts for dim, labels in layout.labels.items()}

    def record_start(self) -> None:
        self._taken_until = self._recorded_until = self._swarm.step - 1
        self.catch_up()

    def resume(self, stored: Manifest) -> None:
        """After a failed measurement, a checkpoint is one step ahead of the output."""
        for each in self._measurings:
            each.expect(stored)
        if stored.stopped_at == self._swarm.step:
            self.stopped_at = stored.stopped_at
        if 0 <= stored.step < self._swarm.step:
            self.record_start()

    def catch_up(self) -> bool:
        """True if this step was still to be recorded."""
        if is_behind := self._recorded_until < self._swarm.step:
            # After Ctrl-C, the step's own samples are still there.
            if not self._swarm.samples.count:
                self._swarm.take_sample()
            self.record()
        return is_behind

    def next_stop(self) -> int:
        """The next step at which `record` must be called."""
        is_watching = isinstance(self._watched, Summed) and self.stopped_at is None
        step, full = self._swarm.step, self._job.record.observables_every * (is_watching or _SAMPLES_PER_CALL)
        return min(
            [
                (step // full + 1) * full,
                *(each.next_stop(self._job, step) for each in self._intervals),
                *(each.next_step(step) for each in self._measurings),
            ]
        )

    def record(self) -> None:
        swarm, step = self._swarm, self._swarm.step
        sums, swarm.samples.count = swarm.samples.sums[: swarm.samples.count].copy(), 0
        try:
            # These come first, since the others may change the state that particles carry for them.
            samples = self._sample_measures()
        except BaseException:
            self._sums.append(sums[: len(sums) - (step % swarm.samples.every == 0)])
            self._recorded_until = step - 1
            raise
        self._recorded_until = step
        self._sums.append(sums)
        for measuring, sample in samples.items():
            measuring.keep(step, sample)
        for each in self._intervals:
            each.prepare(self._job, swarm)
        if due := [each for each, interval in self._intervals.items() if step % interval == 0]:
            now = Measurement(self._job, swarm, self._probes)
            for each in due:
                self._measured[each][step] = each.measure(now)
        stop = self._job.stop if self.stopped_at is None else None
        if stop and stop.is_met_by(self._watched_value(stop.observable, sums, samples)):
            self.stopped_at = step

    def take(self) -> Series:
        job, sums = self._job, self._swarm.comm.sum(np.concatenate(self._sums))
        series: Series = {"step": (("step",), self._steps_since_taken(job.record.observables_every))}
        for each in job.recorded:
            if isinstance(each, Measured):
                steps, (time, *others) = self._steps_since_taken(each.every(job)), each.dims
                series[time] = (time,), steps
                values = np.full((len(steps), *(len(self._bins[dim]) for dim in others)), np.nan)
                for step, value in self._measured[each].items():
                    values[(step - steps[0]) // each.every(job)] = value
            elif isinstance(each, Summed):
                values = each.value(job, sums[:, self._columns[each.sum(job)]])
            series[each.variable] = each.dims, values
        for measuring in self._measurings:
            series |= measuring.take()
        self._forget()
        return series

    def _notes(self) -> list[str]:
        late = [each for each in self._measurings if each.steps.start > self._job.steps]
        return [
            *(note for each in self._intervals for note in each.notes(self._job)),
            *(f"{each.measure.label} gets its first sample at step {each.steps.start}" for each in late),
        ]

    def _sample_measures(self) -> dict[Measuring, Sample]:
        step, samples = self._swarm.step, dict[Measuring, Sample]()

        def taken() -> set[str]:
            known = (*samples.values(), *(each.layout for each in self._measurings if each.layout))
            clocks = (each.clock for each in self._job.measures)
            return {*self._job.taken_names(), *clocks, *(name for each in known for name in each.names())}

        for each in self._measurings:
            if step in each.steps:
                samples[each] = each.sample(step, taken)
                if self._job.stop and each.measure is self._watched:
                    each.check_has_number(step, samples[each], self._job.stop.observable)
        return samples

    def _watched_value(self, name: str, sums: np.ndarray, samples: dict[Measuring, Sample]) -> float:
        """NaN if this step has none."""
        watched, swarm = self._watched, self._swarm
        if isinstance(watched, Summed) and swarm.step % swarm.samples.every == 0:
            own = sums[-1:, self._columns[watched.sum(self._job)]]
            return watched.value(self._job, swarm.comm.sum(own))[0]
        if isinstance(watched, Measured):
            return float(self._measured[watched].get(swarm.step, np.nan))
        found = (sample.variables[name][1] for each, sample in samples.items() if each.measure is watched)
        return float(next(found, np.nan))

    def _forget(self) -> None:
        self._taken_until = self._recorded_until
        self._sums = [self._swarm.samples.sums[:0]]
        self._measured: dict[Measured, dict[int, float | np.ndarray]] = {each: {} for each in self._intervals}

    def _steps_since_taken(self, every: int) -> np.ndarray:
        first = (self._taken_until // every + 1) * every
        return np.arange(first, self._recorded_until + 1, every, dtype=np.int64)
