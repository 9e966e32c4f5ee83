"""The cheap observables, from the integer sums that the step kernel samples."""

from itertools import combinations_with_replacement

import numpy as np

from hpcflock.compiler.formats import LOW_BITS, ORIGIN
from hpcflock.engine.space import Space
from hpcflock.job import Job
from hpcflock.kernels.totals import sample_width
from hpcflock.models.base import Model
from hpcflock.rules.elements import FIXED_ONE


class Sampled:
    def __init__(self, job: Job, space: Space) -> None:
        self._model, self._space, self._particles = job.model, space, job.system.particles
        varies = "speed" in job.model.state
        sources = {
            "polarization": "heading" if type(job.model).order is Model.order else "order",
            "mean_velocity": "velocity" if varies else "heading",
            "mean_speed": "speed" if varies else "heading",
            "nematic_order": "heading_products",
            "center_of_mass": "position",
        }
        self._sources = {name: part for name, part in sources.items() if name in job.record.observables}
        self.parts = tuple(sorted(set(self._sources.values())))
        ends = np.cumsum([0, *(sample_width(part, space.dimensions) for part in self.parts)])
        self._columns = {part: slice(ends[index], ends[index + 1]) for index, part in enumerate(self.parts)}
        self.width = int(ends[-1])

    def observables(self, sums: np.ndarray) -> dict[str, np.ndarray]:
        """From (sample, width) sums over all particles."""
        return {
            name: self._value(name, part, sums[:, self._columns[part]])
            for name, part in self._sources.items()
        }

    def _value(self, name: str, part: str, sums: np.ndarray) -> np.ndarray:
        if part == "position":
            return self._center(sums)
        mean = sums / (self._particles * FIXED_ONE)
        speed = self._model._nominal_speed()
        if name == "nematic_order":
            return self._nematic_order(mean)
        if name == "polarization":
            length = np.sqrt(sum(component * component for component in mean.T))
            # Stored headings are of length 1 only to 2e-7.
            return np.minimum(length, 1) if part == "heading" else length
        if part != "heading":
            return (speed or 1) * (mean if name == "mean_velocity" else mean[:, 0])
        return speed * mean if name == "mean_velocity" else np.full(len(sums), speed, np.float64)

    def _center(self, sums: np.ndarray) -> np.ndarray:
        upper, lower, crossings = (sums[:, part::3].astype(np.float64) for part in range(3))
        units = (upper * 2**LOW_BITS + lower + crossings * self._space.period) / self._particles
        return (units - (ORIGIN if self._space.box else 0)) * self._space.unit

    def _nematic_order(self, products: np.ndarray) -> np.ndarray:
        dimensions = self._space.dimensions
        tensor = np.zeros((len(products), dimensions, dimensions))
        for index, (a, b) in enumerate(combinations_with_replacement(range(dimensions), 2)):
            tensor[:, b, a] = products[:, index]
        return np.clip((dimensions * np.linalg.eigvalsh(tensor)[:, -1] - 1) / (dimensions - 1), 0, 1)
