"""What the stored runs of a point say. Protocols decide by this alone, so timing cannot matter."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.measure_tables import check_number
from hpcflock.job.messages import show, suggest
from hpcflock.storage.clocks import clocks_of, until
from hpcflock.storage.manifest import MANIFEST, names_in, packed_step, read_manifest
from hpcflock.storage.reading import read_rows


class Results:
    def __init__(self, directory: Path, replicas: range) -> None:
        self._directory, self._replicas = directory, replicas

    def steps_begun(self, point: Point) -> int:
        """The most steps that any replica has been asked for."""
        steps = 0
        for path in self._paths(point):
            names = names_in(path)
            steps = max(
                steps, packed_step(names) or 0, read_manifest(path).job["steps"] if MANIFEST in names else 0
            )
        return steps

    def samples(self, point: Point, observable: str) -> tuple[range, np.ndarray]:
        """Their steps, and their values on (replica, step)."""
        rows = []
        for path in self._paths(point):
            manifest = read_manifest(path)
            clocks = clocks_of(manifest.job)
            numbers = {
                name: each.dims[0]
                for name, each in manifest.variables.items()
                if len(each.dims) == 1 and each.dims[0] in clocks and name not in clocks
            }
            if observable not in numbers:
                raise InputError(
                    f"observable = {show(observable)}: is no single number of the runs; "
                    f"{suggest(observable, numbers)}"
                )
            steps = until(clocks[numbers[observable]], point.steps)
            rows.append(read_rows(path, manifest, observable, slice(len(steps))))
        return steps, np.array(rows)

    def summary(self, point: Point, observable: str, discard: int | None = None) -> dict[str, Any]:
        steps, samples = self.samples(point, observable)
        return summary_of(samples, steps.step, discard, steps.start)

    def _paths(self, point: Point) -> list[Path]:
        return [run_directory(self._directory, point.key, replica) for replica in self._replicas]


def check_recorded(observable: str, job: Job, table: str) -> None:
    """Raise InputError unless the job's runs will give results on the observable that this table names."""
    if job.stop:
        raise InputError(
            f"[{table}] and [stop] exclude each other: it judges a mean over time, which a stop cuts short"
        )
    measure = check_number(job, observable, table)
    first = (
        clocks_of(job.to_dict())[measure.clock if measure else "step"].start if measure or job.earlier else 0
    )
    if first > job.steps:
        raise InputError(f"{table}.observable has its first sample at step {first}: raise steps")


def summary_of(samples: np.ndarray, every: int, discard: int | None = None, first: int = 0) -> dict[str, Any]:
    """`stats.summarize` itself, so that the user finds the same numbers in the dataset."""
    import xarray

    from hpcflock.stats import summarize

    steps = first + every * np.arange(samples.shape[1])
    series = xarray.DataArray(samples, {"step": steps}, ("replica", "step"))
    summary = summarize(series, "auto" if discard is None else min(discard, steps[-1]))
    return {str(name): each.item() for name, each in summary.data_vars.items()}
