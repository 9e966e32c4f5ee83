"""Float parameters that follow a schedule, or differ between species."""

from bisect import bisect
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BaseModel

AnyModel = TypeVar("AnyModel", bound=BaseModel)


class Schedule(NamedTuple):
    """Linear between the steps, and constant beyond them."""

    steps: tuple[int, ...]
    values: tuple[float, ...]

    def at(self, step: int) -> float:
        after = bisect(self.steps, step)
        around = slice(max(after - 1, 0), after + 1)
        return float(np.interp(step, self.steps[around], self.values[around]))

    def as_given(self) -> Any:
        return {"steps": list(self.steps), "values": list(self.values)} if self.steps[1:] else self.values[0]


class Varying(float):
    """Stands in a model for such a parameter. As a number it is the largest value, which sets the scales."""

    # One for all particles, or one for each species.
    schedules: tuple[Schedule, ...]

    def __new__(cls, schedules: tuple[Schedule, ...]) -> Self:
        self = super().__new__(cls, max(max(each.values) for each in schedules))
        self.schedules = schedules
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.schedules,)

    def as_given(self) -> Any:
        given = [each.as_given() for each in self.schedules]
        return {"species": given} if given[1:] else given[0]


def schedules_of(value: float) -> tuple[Schedule, ...]:
    return value.schedules if isinstance(value, Varying) else (Schedule((0,), (value,)),)


def value_at(value: float, step: int, species: int) -> float:
    schedules = schedules_of(value)
    return schedules[species % len(schedules)].at(step)


def varying_in(model: BaseModel) -> dict[str, Varying]:
    return {name: value for name, value in vars(model).items() if type(value) is Varying}


def model_at(model: AnyModel, step: int, species: int = 0) -> AnyModel:
    """With the plain values that one species has at one step."""
    return model.model_copy(
        update={name: value_at(value, step, species) for name, value in varying_in(model).items()}
    )


def corners(varying: dict[str, Varying]) -> Iterator[tuple[int, int]]:
    """The steps and species between whose values all others lie."""
    steps = sorted({step for value in varying.values() for each in value.schedules for step in each.steps})
    for species in range(max((len(value.schedules) for value in varying.values()), default=0)):
        for step in steps:
            yield step, species


def changes(model: AnyModel, quantity: Any) -> tuple[bool, bool]:
    """Whether `quantity(model)` changes in time, and whether it differs between species."""
    found = {at: quantity(model_at(model, *at)) for at in corners(varying_in(model))}
    first = min((step for step, _ in found), default=0)
    return (
        any(value != found[first, species] for (_, species), value in found.items()),
        any(value != found[step, 0] for (step, _), value in found.items()),
    )
