"""Bringing what rules read up to the clock's step."""

import numpy as np

from hpcflock.compiler.groups import Float64s, Group, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs
from hpcflock.models.varying import Schedule
from hpcflock.particles.clock import Clock


class Schedules(Group):
    """Those of the parameters that change in time, one after another."""

    count: Integer
    places: Int64s  # in Inputs.parameters
    firsts: Int64s  # of each one's steps, and the end of the last
    steps: Int64s
    values: Float64s

    def __init__(self, parameters: list[Schedule]) -> None:
        changing = {place: each for place, each in enumerate(parameters) if each.steps[1:]}
        super().__init__(
            count=len(changing),
            places=np.array(list(changing), np.int64),
            firsts=np.cumsum([0, *(len(each.steps) for each in changing.values())], dtype=np.int64),
            steps=np.array([step for each in changing.values() for step in each.steps], np.int64),
            values=np.array([value for each in changing.values() for value in each.values], np.float64),
        )


@kernel
def follow_clock(clock: Clock, schedules: Schedules, inputs: Writes[Inputs]) -> None:
    # The start and the warm-up lie before step 0, and see that.
    inputs.step = step = max(clock.step, 0)
    inputs.noise_key, inputs.noise_salt, inputs.noise_step = clock.key, clock.salt, clock.step
    steps, values = schedules.steps, schedules.values
    for index in range(schedules.count):
        low, high = schedules.firsts[index], schedules.firsts[index + 1] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if steps[middle] <= step else (low, middle)
        share = max(step - steps[low], 0) / (steps[high] - steps[low])
        value = values[low] + share * (values[high] - values[low]) if share < 1 else values[high]
        inputs.parameters[schedules.places[index]] = value
