"""The samples of one table of [measure], which must keep the shape of the first."""

from collections.abc import Callable

import numpy as np

from hpcflock.job import Job
from hpcflock.job.messages import suggest
from hpcflock.observables.function_results import Sample
from hpcflock.observables.measures import FunctionMeasure, Measure
from hpcflock.storage.clocks import clocks_of
from hpcflock.storage.manifest import Manifest

Series = dict[str, tuple[tuple[str, ...], np.ndarray]]


class Measuring:
    def __init__(self, job: Job, measure: Measure, sampler: Callable[[], Sample]) -> None:
        self.measure, self._sampler = measure, sampler
        self.steps = clocks_of(job.to_dict())[measure.clock]
        # That of a function is known with its first sample.
        self.layout = measure.layout(job)
        self._samples: dict[int, Sample] = {}

    def next_step(self, step: int) -> int:
        return max(self.steps.start, (step // self.steps.step + 1) * self.steps.step)

    def expect(self, stored: Manifest) -> None:
        """Hold further samples to those that a run has."""
        clock = self.measure.clock
        variables = {
            name: (tuple(each.dims[1:]), np.broadcast_to(np.nan, each.row_shape))
            for name, each in stored.variables.items()
            if each.dims[0] == clock != name
        }
        if variables:
            names = Sample(variables, {}).names()
            labels = {dim: np.array(each) for dim, each in stored.coordinates.items() if dim in names}
            self.layout = Sample(variables, labels)

    def sample(self, step: int, taken: Callable[[], set[str]]) -> Sample:
        """It is not kept yet. `taken` gives the names that the run has already."""
        sample = self._sampler()
        if not isinstance(self.measure, FunctionMeasure):
            return sample
        if problem := _change(self.layout, sample) if self.layout else _collision(sample, taken()):
            raise self.measure.failure(step, self.measure.place + problem)
        return sample

    def check_has_number(self, step: int, sample: Sample, name: str) -> None:
        if name not in (numbers := [known for known, (dims, _) in sample.variables.items() if not dims]):
            problem = (
                f'stop.observable = "{name}" is no single number that it gives; {suggest(name, numbers)}'
            )
            raise self.measure.failure(step, problem)

    def keep(self, step: int, sample: Sample) -> None:
        self._samples[step], self.layout = sample, self.layout or sample

    def take(self) -> Series:
        samples, self._samples, clock = self._samples, {}, self.measure.clock
        series: Series = {clock: ((clock,), np.array(list(samples), np.int64))}
        for name, (dims, like) in self.layout.variables.items() if self.layout else ():
            rows = np.array([each.variables[name][1] for each in samples.values()], np.float64)
            series[name] = (clock, *dims), rows.reshape(len(samples), *like.shape)
        return series


def _collision(sample: Sample, taken: set[str]) -> str:
    for name in sorted(taken.intersection(sample.names())):
        return f"the name {name} is taken; rename the measurement or its result"
    return ""


def _change(first: Sample, sample: Sample) -> str:
    remedy = ". Every sample must have the same results, shapes and labels"
    if first.variables.keys() != sample.variables.keys():
        return f"it gives {', '.join(sample.variables)}, and before {', '.join(first.variables)}{remedy}"
    for name, (dims, values) in sample.variables.items():
        old_dims, old = first.variables[name]
        if (dims, values.shape) != (old_dims, old.shape):
            now, before = (
                dict(zip(*each, strict=True)) for each in [(dims, values.shape), (old_dims, old.shape)]
            )
            return f"{name} has the shape {now}, and had {before}{remedy}"
    for dim in first.labels | sample.labels:
        if not np.array_equal(first.labels.get(dim, []), sample.labels.get(dim, [])):
            return f"{dim} has other labels than before{remedy}"
    return ""
