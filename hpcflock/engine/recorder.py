"""When each observable is due, and the samples that have not been taken away yet."""

import math

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.engine.histograms import Histograms
from hpcflock.engine.measurement import Measurement, make_probes
from hpcflock.engine.sampled import Sampled
from hpcflock.engine.swarm import Swarm
from hpcflock.job import Job
from hpcflock.models.observables import HISTOGRAMS
from hpcflock.models.trackers import MET_WORDS

Series = dict[str, tuple[tuple[str, ...], np.ndarray]]

_SAMPLES_PER_CALL = 4096
_INFORMED_ONE_IN = 100
_DEFAULT_WINDOW = 1000
# The lag in open space is that of a box at the density of Grégoire, Chaté and Tu.
_VOLUME_PER_PARTICLE = 16
# These compare the two ends of their interval, so they have no value at step 0.
_OVER_AN_INTERVAL = {"relative_diffusion": "diffusion_lag", "encounters": "encounter_window"}


class Recorder:
    def __init__(self, job: Job, swarm: Swarm, sampled: Sampled, notify: Notify) -> None:
        self._job, self._swarm, self._sampled = job, swarm, sampled
        self._record = record = job.record
        self._probes = make_probes(job, swarm, notify)
        self.histograms = Histograms(job, swarm.comm)
        self._intervals = {
            name: self._interval(name) for name, each in job.observables.items() if each.costly
        }
        for name, key in _OVER_AN_INTERVAL.items():
            if notify and self._intervals.get(name, 0) > job.steps:
                notify(f"{name} gets its first value at step {self._intervals[name]}: see record.{key}")
        swarm.samples.every = record.observables_every
        swarm.samples.sums = np.zeros((_SAMPLES_PER_CALL, sampled.width), np.int64)
        self._forget(taken_until=swarm.step)

    def record_start(self) -> None:
        self._taken_until = -1
        self._swarm.take_sample()
        self.record(0)

    def next_stop(self, step: int) -> int:
        """The next step at which `record` must be called."""
        intervals = [*self._intervals.values(), _SAMPLES_PER_CALL * self._record.observables_every]
        if self._record.histograms:
            intervals.append(self._record.histograms_every)
        stops = [(step // interval + 1) * interval for interval in intervals]
        if "informed_fraction" in self._intervals and step < self._record.informed_from:
            stops.append(self._record.informed_from)
        return min(stops)

    def record(self, step: int) -> None:
        swarm, record = self._swarm, self._record
        if swarm.samples.count:
            self._sums.append(swarm.samples.sums[: swarm.samples.count].copy())
            swarm.samples.count = 0
        if "informed_fraction" in self._intervals and step == record.informed_from:
            swarm.column("tracked_informed")[:] = swarm.column("id") % _INFORMED_ONE_IN == 0
        due = [name for name, interval in self._intervals.items() if step % interval == 0]
        histograms = record.histograms if record.histograms and step % record.histograms_every == 0 else ()
        if not due and not histograms:
            return
        measurement = Measurement(self._job, swarm, self._probes)
        for name in due:
            if step or name not in _OVER_AN_INTERVAL:
                self._costly[name][step] = getattr(measurement, name)()
        for name in histograms:
            counts = self.histograms.count(name, measurement)
            # No step has counted the neighbours yet.
            self._counts[name].append(counts * np.nan if (name, step) == ("speed_neighbors", 0) else counts)
        if "relative_diffusion" in due:
            swarm.column("tracked_anchor")[:] = swarm.column("position")
        for word in MET_WORDS if "encounters" in due else ():
            swarm.column(word)[:] = 0

    def take(self, step: int) -> Series:
        steps = self._steps_since_taken(step, self._record.observables_every)
        values = self._sampled.observables(self._swarm.comm.sum(np.concatenate(self._sums)))
        for name, by_step in self._costly.items():
            values[name] = np.full(len(steps), np.nan)
            values[name][np.searchsorted(steps, list(by_step))] = list(by_step.values())
        series: Series = {"step": (("step",), steps)}
        series |= {name: (each.dims, values[name]) for name, each in self._job.observables.items()}
        for name, counts in self._counts.items():
            steps = self._steps_since_taken(step, self._record.histograms_every)
            series["histogram_step"] = (("histogram_step",), steps)
            table = np.array(counts).reshape(len(steps), *self.histograms.shape(name))
            series[f"{name}_histogram"] = (HISTOGRAMS[name].dims, table)
        self._forget(taken_until=step)
        return series

    def _forget(self, taken_until: int) -> None:
        self._taken_until = taken_until
        self._sums = [np.zeros((0, self._sampled.width), np.int64)]
        self._costly: dict[str, dict[int, float]] = {name: {} for name in self._intervals}
        self._counts: dict[str, list[np.ndarray]] = {name: [] for name in self._record.histograms}

    def _steps_since_taken(self, step: int, every: int) -> np.ndarray:
        return np.arange((self._taken_until // every + 1) * every, step + 1, every, dtype=np.int64)

    def _interval(self, name: str) -> int:
        if name not in _OVER_AN_INTERVAL:
            return self._record.costly_every
        space, every = self._swarm.space, self._record.observables_every
        volume = math.prod(side / space.length for side in space.box or ())
        lag = volume if space.box else _VOLUME_PER_PARTICLE * self._swarm.particles
        default = _DEFAULT_WINDOW if name == "encounters" else lag
        return getattr(self._record, _OVER_AN_INTERVAL[name]) or math.ceil(default / every) * every
