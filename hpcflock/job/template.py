"""A job file that runs as it is, and describes its model in comments."""

import inspect
import textwrap
from collections.abc import Iterable
from typing import Any, get_args

from pydantic.fields import FieldInfo

from hpcflock.job.messages import describe_range, show
from hpcflock.job.schema import Record
from hpcflock.models.base import Model
from hpcflock.observables import OBSERVABLES

_SYSTEM = {"density": 2.0, "box": 32}
_RECORD_KEYS = ("observables_every", "snapshots_every", "fields_every", "checkpoint_minutes")


def job_template(name: str, model: type[Model]) -> str:
    given = model.example.get("model", {})
    system = {"dimensions": model.dimensions[0], "boundary": model.boundaries[0]}
    system |= model.example.get(
        "system", _SYSTEM if system["boundary"] == "periodic" else {"particles": 1000}
    )
    choices = {"dimensions": model.dimensions, "boundary": model.boundaries}
    lines = [
        *(f"# {line}".rstrip() for line in inspect.cleandoc(model.__doc__ or name).splitlines()),
        "",
        "seed = 1",
        "steps = 2_000",
        "",
        "[model]",
        f"name = {show(name)}",
        *(_parameter(key, field, given) for key, field in model.model_fields.items()),
        "",
        _noted("[system]", "two of particles, density and box; in open space, particles alone"),
        *(_noted(f"{key} = {show(value)}", _either(choices.get(key, ()))) for key, value in system.items()),
        "",
        "[initial]",
        _noted(f"kind = {show(model.starts[0])}", _either(model.starts)),
        "",
        "[record]",
        *(f"# {line}" for line in textwrap.wrap(f"observables: a list from {', '.join(OBSERVABLES)}", 100)),
        *(
            _noted(f"{key} = {show(field.default)}", field.description or "")
            for key, field in Record.model_fields.items()
            if key in _RECORD_KEYS
        ),
    ]
    return "\n".join(lines)


def _parameter(key: str, field: FieldInfo, given: dict[str, Any]) -> str:
    choices = [choice for choice in get_args(field.annotation) if isinstance(choice, str)]
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    notes = [field.description, _either(choices), describe_range(field)]
    if field.is_required():
        notes.append("required")
    elif key in given:
        notes.append(f"default {show(default)}")
    value = given.get(key, default)
    setting = f"# {key} =" if value is None else f"{key} = {show(value)}"
    return _noted(setting, "; ".join(" ".join(note.split()) for note in notes if note))


def _either(choices: Iterable[object]) -> str:
    return " | ".join(map(str, choices))


def _noted(setting: str, note: str) -> str:
    return f"{setting:<28} # {note}" if note else setting
