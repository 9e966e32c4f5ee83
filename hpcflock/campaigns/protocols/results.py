"""What the stored runs of a point say. Protocols decide by this alone, so timing cannot matter."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.messages import show, suggest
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

    def samples(self, point: Point, observable: str) -> np.ndarray:
        """On (replica, step)."""
        rows = slice(point.steps // point.observables_every + 1)
        return np.array(
            [read_rows(path, read_manifest(path), observable, rows) for path in self._paths(point)]
        )

    def summary(self, point: Point, observable: str, discard: int | None = None) -> dict[str, Any]:
        return summary_of(self.samples(point, observable), point.observables_every, discard)

    def _paths(self, point: Point) -> list[Path]:
        return [run_directory(self._directory, point.key, replica) for replica in self._replicas]


def check_recorded(observable: str, job: Job, table: str) -> None:
    """Raise InputError unless the job's runs will give results on the observable that this table names."""
    numbers = [name for name, each in job.observables.items() if each.dims == ("step",)]
    if observable not in numbers:
        raise InputError(
            f"{table}.observable = {show(observable)}: must be a single number that "
            f"record.observables lists; {suggest(observable, numbers)}"
        )


def summary_of(samples: np.ndarray, every: int, discard: int | None = None) -> dict[str, Any]:
    """`stats.summarize` itself, so that the user finds the same numbers in the dataset."""
    import xarray

    from hpcflock.stats import summarize

    steps = every * np.arange(samples.shape[1])
    series = xarray.DataArray(samples, {"step": steps}, ("replica", "step"))
    summary = summarize(series, "auto" if discard is None else min(discard, steps[-1]))
    return {str(name): each.item() for name, each in summary.data_vars.items()}
