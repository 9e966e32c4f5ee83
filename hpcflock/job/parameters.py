"""The [model] table, in which a float may be a schedule, or a value for each species."""

from itertools import pairwise
from typing import Any

from pydantic import Field, model_validator

from hpcflock.errors import InputError
from hpcflock.job.messages import show
from hpcflock.job.resolved import Job
from hpcflock.job.schema import Steps, Table
from hpcflock.job.validation import takes_a_float, validate
from hpcflock.models.base import Model, grids_in
from hpcflock.models.blame import call_rule
from hpcflock.models.trace import differing, precomputes, trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.models.varying import Schedule, Varying, corners, model_at, value_at, varying_in


class ScheduleTable(Table):
    steps: tuple[Steps, ...] = Field(description="a rising list, such as [0, 5000]")
    values: tuple[float, ...] = Field(description="one for each of the steps")

    @model_validator(mode="after")
    def _steps_rise(self) -> "ScheduleTable":
        if len(self.steps) < 2:
            raise ValueError("a schedule needs two steps or more; for a constant, give the number")
        if len(self.values) != len(self.steps):
            raise ValueError(f"has {len(self.steps)} steps and {len(self.values)} values: give equally many")
        if any(later <= earlier for earlier, later in pairwise(self.steps)):
            raise ValueError(f"steps = {show(self.steps)} must rise; write a jump as in steps = [99, 100]")
        return self


def validate_model(schema: type[Model], table: dict[str, Any], species: int) -> Model:
    """The model must be valid for each species, at each step at which a schedule bends."""
    for key, given in table.items() if species > 1 else ():
        if isinstance(given, list) and len(given) == species and takes_a_float(schema, key):
            raise InputError(
                f"model.{key}: for a value for each species, write {{ species = {show(given)} }}"
            )
    varying = {
        key: Varying(_schedules(given, f"model.{key}", species))
        for key, given in table.items()
        if isinstance(given, dict) and takes_a_float(schema, key)
    }
    if not varying:
        return validate(schema, table, section="model")
    first: dict[str, Any] = {}
    for step, kind in corners(varying):
        values = {key: value_at(value, step, kind) for key, value in varying.items()}
        try:
            model = validate(schema, table | values, section="model")
        except InputError as error:
            raise InputError(f"{error}{_place(varying, str(error), step, kind)}") from None
        first = first or dict(model)
        for key, expected in (first | values).items():
            if getattr(model, key) != expected:
                raise InputError(
                    f"model.{key} is computed by a validator of {schema.name}, which cannot follow "
                    f"a varying {' or '.join(varying)}: give its value, or compute it inside the rule"
                )
    return model.model_copy(
        update={
            key: value if isinstance(value.as_given(), dict) else float(value)
            for key, value in varying.items()
        }
    )


def check_precomputed(job: Job, table: dict[str, Any]) -> None:
    """Kernels follow a parameter that changes, but not what the model has computed from it beforehand."""
    if job.has_own_model:
        _check_schedules(job, table)
        _check_warm_up(job)


def _check_warm_up(job: Job) -> None:
    setting = Setting.of(job.system)
    for variant, _ in job.warm_up_stages() if precomputes(job.model) else ():
        call_rule((anew := variant.model_copy()).model_post_init, None)
        if members := differing(trace_rule(variant, setting).digests(), trace_rule(anew, setting).digests()):
            raise InputError(
                f"{job.model.name}.warm_up_stages changes a parameter, {_stale(job, members[0])}"
            )


def _stale(job: Job, member: str) -> str:
    return (
        f"but {job.model.name}.{member} uses a number that was computed from it beforehand, as in "
        f"model_post_init, and cannot follow. Compute it inside {member}, with hpcflock.rules"
    )


def _check_schedules(job: Job, table: dict[str, Any]) -> None:
    varying = varying_in(job.model)
    given, setting = {key: each for key, each in table.items() if key != "name"}, Setting.of(job.system)
    given |= grids_in(job.model)

    def computed_by(model: Model) -> dict[str, Any]:
        # Of the scales, only the time step is asked for again as the run goes on.
        return trace_rule(model, setting).digests() | {"scales": model.scales().time_step}

    for step, kind in _samples(varying):
        values = {key: value_at(value, step, kind) for key, value in varying.items()}
        made = validate(type(job.model), given | values, section="model")
        if members := differing(computed_by(made), computed_by(model_at(job.model, step, kind))):
            raise InputError(f"model.{' or model.'.join(varying)} varies, {_stale(job, members[0])}")


def _samples(varying: dict[str, Varying]) -> list[tuple[int, int]]:
    """Steps and species: each schedule's extremes, and points between, for a periodic function."""
    samples = set()
    for value in varying.values():
        for kind, (steps, values) in enumerate(value.schedules):
            low, high = (steps[values.index(extreme(values))] for extreme in (min, max))
            samples |= {(round(low + share * (high - low)), kind) for share in (0, 0.146, 0.382, 0.618, 1)}
    return sorted(samples)


def _schedules(given: dict[str, Any], key: str, species: int) -> tuple[Schedule, ...]:
    if "species" not in given:
        return (_schedule(given, key),)
    each = given["species"]
    if len(given) > 1 or not isinstance(each, list):
        raise InputError(
            f"{key} = {show(given)}: write {{ species = [...] }}, with a number or a schedule for each"
        )
    if len(each) != species:
        raise InputError(
            f"{key} has values for {len(each)} species, but the system has {species}: "
            "give one for each share in system.species"
        )
    return tuple(_schedule(one, f"{key}.species") for one in each)


def _schedule(given: Any, key: str) -> Schedule:
    if isinstance(given, dict):
        table = validate(ScheduleTable, given, section=key)
        return Schedule(table.steps, table.values)
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise InputError(f"{key}: {show(given)} is neither a number nor a schedule")
    return Schedule((0,), (float(given),))


def _place(varying: dict[str, Varying], message: str, step: int, species: int) -> str:
    schedules = [value.schedules for key, value in varying.items() if key in message]
    places = [f"for species {species}"] * any(each[1:] for each in schedules)
    places += [f"at step {step}"] * any(one.steps[1:] for each in schedules for one in each)
    return f" ({' '.join(places)})" if places else ""
