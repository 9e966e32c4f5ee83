"""The cheap observables, from the integer sums that the step kernel samples."""

import math
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np

from hpcflock.compiler.formats import LOW_BITS, ORIGIN
from hpcflock.engine.space import Space
from hpcflock.job import Job
from hpcflock.kernels.totals import DIGITS, SPOILT, SampledParts, sample_width
from hpcflock.models.base import Model, has_plain_velocity, nominal_speed
from hpcflock.rules.elements import FIXED_ONE
from hpcflock.species import SPECIES_DIM


def _mean_of_digits(sums: np.ndarray) -> np.ndarray:
    total, count = sum(sums[..., place] * weight for place, weight in enumerate(DIGITS)), sums[..., -1]
    return total / np.where((count > 0) & (count < SPOILT), count, np.nan)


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
        if not has_plain_velocity(job.model):
            del sources["mean_velocity"], sources["mean_speed"]
        self._sources = {name: part for name, part in sources.items() if name in job.observables}
        # The other cheap observables are means of numbers of any size.
        sizes = {"axis": (space.dimensions,), SPECIES_DIM: (len(job.system.species_starts), space.dimensions)}
        self._shapes = {
            name: sizes.get(each.dims[-1], ())
            for name, each in job.observables.items()
            if not each.costly and name not in sources
        }
        self.parts = SampledParts(tuple(sorted(set(self._sources.values()))), tuple(self._shapes))
        widths = [sample_width(part, space.dimensions) for part in self.parts.names]
        widths += [math.prod(shape) * (len(DIGITS) + 1) for shape in self._shapes.values()]
        columns = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
        self._columns = dict(zip(self.parts.names, columns, strict=False))
        self._mean_columns = dict(zip(self.parts.means, columns[len(self.parts.names) :], strict=True))
        self.width = sum(widths)

    def observables(self, sums: np.ndarray) -> dict[str, np.ndarray]:
        """From (sample, width) sums over all particles."""
        values = {
            name: self._value(name, part, sums[:, self._columns[part]])
            for name, part in self._sources.items()
        }
        for name, shape in self._shapes.items():
            mean = _mean_of_digits(
                sums[:, self._mean_columns[name]].reshape(len(sums), *shape, len(DIGITS) + 1)
            )
            values[name] = self._polarization(mean) if name == "polarization_by_species" else mean
        return values

    def _polarization(self, mean: np.ndarray) -> np.ndarray:
        length = np.sqrt(sum(component * component for component in np.moveaxis(mean, -1, 0)))
        # Stored headings are of length 1 only to 2e-7.
        return np.minimum(length, 1) if type(self._model).order is Model.order else length

    def _value(self, name: str, part: str, sums: np.ndarray) -> np.ndarray:
        if part == "position":
            return self._center(sums)
        mean = sums / (self._particles * FIXED_ONE)
        speed = nominal_speed(self._model)
        if name == "nematic_order":
            return self._nematic_order(mean)
        if name == "polarization":
            return self._polarization(mean)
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
