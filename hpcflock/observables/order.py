"""Order parameters and mean motion, summed inside the step."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Trace
from hpcflock.fixed_point import LOW_BITS, ORIGIN
from hpcflock.integrate.sampling import Sum
from hpcflock.models.base import Model, has_plain_velocity, nominal_speed
from hpcflock.observables.base import Summed
from hpcflock.particles.totals import position_parts
from hpcflock.rules.elements import FIXED_ONE
from hpcflock.rules.means import Mean
from hpcflock.rules.values import Value
from hpcflock.rules.vectors import where
from hpcflock.species import SPECIES_DIM

if TYPE_CHECKING:
    from hpcflock.job import Job


def _relative_speed(trace: Trace, me: Neighbor) -> Value:
    """In units of the model's own, which keeps it within the range of fixed point."""
    nominal = trace.nominal_speed(me)
    return me.speed / where(nominal > 0, nominal, 1)


def _heading(trace: Trace, me: Neighbor) -> list[Value]:
    return list(me.heading)


def _order(trace: Trace, me: Neighbor) -> list[Value]:
    return list(trace.vector("order", me))


def _velocity(trace: Trace, me: Neighbor) -> list[Value]:
    return list(me.heading * _relative_speed(trace, me))


def _speed(trace: Trace, me: Neighbor) -> list[Value]:
    return [_relative_speed(trace, me)]


def _heading_products(trace: Trace, me: Neighbor) -> list[Value]:
    return [a * b for a, b in combinations_with_replacement(me.heading, 2)]


def _mean(job: Job, sums: np.ndarray) -> np.ndarray:
    return sums / (job.system.particles * FIXED_ONE)


def _orders_headings(job: Job) -> bool:
    return type(job.model).order is Model.order


def _polarization(job: Job, mean: np.ndarray) -> np.ndarray:
    length = np.sqrt(sum(component * component for component in np.moveaxis(mean, -1, 0)))
    # Stored headings are of length 1 only to 2e-7.
    return np.minimum(length, 1) if _orders_headings(job) else length


class Polarization(Summed):
    name, description = "polarization", "length of the mean heading"

    def sum(self, job: Job) -> Sum:
        return Sum(_heading if _orders_headings(job) else _order, job.system.dimensions)

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        return _polarization(job, _mean(job, sums))


class PolarizationBySpecies(Summed):
    name, description = "polarization_by_species", "the same within each species"
    dims = ("step", SPECIES_DIM)

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        order = trace.vector("order", me)
        return [Mean(order, trace.species(me) == kind) for kind in range(trace.rule.species)]

    def shape(self, job: Job) -> tuple[int, ...]:
        return len(job.system.species_starts), job.system.dimensions

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        return _polarization(job, super().value(job, sums))


class MeanVelocity(Summed):
    name, description = "mean_velocity", "mean of the velocities"
    dims = ("step", "axis")

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        return [Mean(me.velocity)]

    def sum(self, job: Job) -> Sum:
        if not has_plain_velocity(job.model):
            return super().sum(job)
        return Sum(_velocity if "speed" in job.model.state else _heading, job.system.dimensions)

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        if not has_plain_velocity(job.model):
            return super().value(job, sums)
        speed = nominal_speed(job.model)
        return ((speed or 1) if "speed" in job.model.state else speed) * _mean(job, sums)


class MeanSpeed(Summed):
    name, description = "mean_speed", "mean of the speeds"

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        return [Mean(trace.motion(me)[1])]

    def sum(self, job: Job) -> Sum:
        if not has_plain_velocity(job.model):
            return super().sum(job)
        # A constant speed needs no sum, so it shares the one that most jobs have.
        return Sum(_speed, 1) if "speed" in job.model.state else Sum(_heading, job.system.dimensions)

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        if not has_plain_velocity(job.model):
            return super().value(job, sums)
        speed = nominal_speed(job.model)
        if "speed" in job.model.state:
            return (speed or 1) * _mean(job, sums)[:, 0]
        return np.full(len(sums), speed, np.float64)


class NematicOrder(Summed):
    name, description = "nematic_order", "alignment that ignores the sense of a heading"
    least_dimensions = 2

    def sum(self, job: Job) -> Sum:
        return Sum(_heading_products, math.comb(job.system.dimensions + 1, 2))

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        dimensions, products = job.system.dimensions, _mean(job, sums)
        tensor = np.zeros((len(products), dimensions, dimensions))
        for index, (a, b) in enumerate(combinations_with_replacement(range(dimensions), 2)):
            tensor[:, b, a] = products[:, index]
        return np.clip((dimensions * np.linalg.eigvalsh(tensor)[:, -1] - 1) / (dimensions - 1), 0, 1)


class CenterOfMass(Summed):
    name, description = "center_of_mass", "mean of the unwrapped positions"
    dims = ("step", "axis")

    def sum(self, job: Job) -> Sum:
        return Sum(position_parts, 3 * job.system.dimensions)

    def value(self, job: Job, sums: np.ndarray) -> np.ndarray:
        upper, lower, crossings = (sums[:, part::3].astype(np.float64) for part in range(3))
        units = (upper * 2**LOW_BITS + lower + crossings * job.space.period) / job.system.particles
        return (units - (ORIGIN if job.space.box else 0)) * job.space.unit
