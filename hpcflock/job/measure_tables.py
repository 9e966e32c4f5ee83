"""The tables [measure.NAME] and [stop]."""

import inspect
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_MEASURES
from hpcflock.job.messages import show, suggest
from hpcflock.job.resolved import Job
from hpcflock.job.schema import MeasureTable
from hpcflock.job.uses import Use, is_observer, last_name, use_of_text
from hpcflock.job.validation import validate
from hpcflock.models.grids import grid_keys
from hpcflock.observables.measures import FunctionMeasure, Measure, ObserverMeasure


def resolve_measures(tables: dict[str, Any], base: Path) -> tuple[Measure, ...]:
    if len(tables) > MAX_MEASURES:
        raise InputError(f"measure has {len(tables):,} tables, and the limit is {MAX_MEASURES}")
    return tuple(_measure(name, table, base) for name, table in tables.items())


def _measure(name: str, table: Any, base: Path) -> Measure:
    section = f"measure.{name}"
    if not isinstance(table, dict):
        raise InputError(f"{section}: each measurement has a table with a name, such as [measure.sk]")
    if not name.isidentifier():
        raise InputError(f"measure: {show(name)} cannot name a measurement: use letters, digits and _")
    ours = {key: value for key, value in table.items() if key in MeasureTable.model_fields}
    own = {key: value for key, value in table.items() if key not in ours}
    keys = validate(MeasureTable, ours, section=section)
    with _located(f"{section}.use"):
        use = use_of_text(table["use"], base)
    stored = {"use": use, "every": keys.every, "after": keys.after}
    if not is_observer(use.target):
        with _located(section):
            _check_arguments(use, own)
        return FunctionMeasure(name, stored | {"of": keys.of} | own, use.target, own, use.digest)
    if keys.of != "particles":
        raise InputError(f"{section}.of is for functions: an Observer sees the particles")
    is_class = isinstance(use.target, type)
    kind: Any = use.target if is_class else type(use.target)
    given = {} if is_class else dict(use.target)
    for key in kind.model_fields.keys() & MeasureTable.model_fields.keys():
        raise InputError(
            f'{section}: "{key}" is a key of the table, so rename that parameter of the Observer'
        )
    for key in grid_keys(kind):
        raise InputError(f"{section}.{key}: an Observer reads no grid: keep the reading in `state`")
    observer = validate(kind, given | own, section=section)
    return ObserverMeasure(name, stored | observer.model_dump(mode="json"), observer)


def _check_arguments(use: Use, arguments: dict[str, Any]) -> None:
    if not callable(use.target) or isinstance(use.target, type):
        raise InputError(f"{last_name(use)} must be a function, or a subclass of hpcflock.Observer")
    for key, value in arguments.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(f"{key} = {show(value)}: give finite numbers, text, or lists of them") from None
    try:
        signature = inspect.signature(use.target)
    except ValueError:
        return
    try:
        signature.bind(None, **arguments)
    except TypeError as error:
        known = [*list(signature.parameters)[1:], *MeasureTable.model_fields]
        unknown = [key for key in arguments if key not in known]
        if unknown:
            raise InputError(f"{unknown[0]}: unknown key; {suggest(unknown[0], known)}") from None
        raise InputError(f"{last_name(use)} cannot be called with a frame and these keys: {error}") from None


def check_measures(job: Job) -> None:
    taken = job.taken_names()
    for measure in job.measures:
        with _located(measure.label):
            layout = measure.layout(job)
            for name in (measure.clock, *(layout.names() if layout else ())):
                if name in taken:
                    raise InputError(f"the name {name} is taken; rename the measurement or its result")
                taken.add(name)
    if job.stop:
        check_number(job, job.stop.observable, "stop")


def check_number(job: Job, name: str, table: str) -> Measure | None:
    """Raise InputError unless the job may record a single number of this name. Gives who measures it."""
    numbers: dict[str, Measure | None] = {
        known: None for known, each in job.observables.items() if each.dims == ("step",)
    }
    functions = []
    for measure in job.measures:
        if layout := measure.layout(job):
            numbers |= {known: measure for known, (dims, _) in layout.variables.items() if not dims}
        elif name.startswith(f"{measure.name}_"):
            functions.append(measure)
    if name in numbers:
        return numbers[name]
    if functions and name not in job.observables:
        # What a function gives is known only once it has run.
        return max(functions, key=lambda each: len(each.name))
    raise InputError(
        f"{table}.observable = {show(name)}: must be a single number that record.observables lists or "
        f"[measure] gives; {suggest(name, numbers)}"
    )


@contextmanager
def _located(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("measure.") else f"{key}: {error}") from None
