"""Messages that name the file, the key and the remedy."""

import json
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from hpcflock.errors import InputError

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_OUT_OF_RANGE = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")
_REMEDIES = {
    "int_from_float": "give a whole number",
    "int_parsing": "give a whole number",
    "int_parsing_size": "give a smaller number",
    "int_type": "give a whole number",
    "float_parsing": "give a number, as in 0.5",
    "float_type": "give one number",
    "string_type": "give text in quotes",
    "tuple_type": "give a list in brackets",
    "list_type": "give a list in brackets",
    "dict_type": "give a table of keys, under a [heading]",
    "model_type": "give a table of keys, under a [heading]",
}


def located(where: str, message: str) -> str:
    return f"{where}: {message}" if where else message


def dotted(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part != "")


def show(value: object) -> str:
    """A value much as it is typed in a job file."""
    try:
        text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    except ValueError:
        # Python refuses to print thousands of digits.
        return "..."
    return text if len(text) <= 200 else f"{text[:200]}..."


def suggest(word: str, allowed: Iterable[str]) -> str:
    """The likely meaning of a misspelt word, and all that is allowed."""
    names = list(allowed)
    close = get_close_matches(word.lower(), names, n=1)
    return (f"did you mean {close[0]}? Allowed: " if close else "allowed: ") + ", ".join(names)


def describe_range(field: FieldInfo) -> str:
    """The bounds of a number in words; empty if it has none."""
    return _in_words(
        {
            name: getattr(bound, name)
            for bound in _constraints(field)
            for name in _BOUNDS
            if hasattr(bound, name)
        }
    )


def describe_errors(
    error: ValidationError, schema: type[BaseModel], where: object = "", section: str = ""
) -> InputError:
    """One line for each key at fault in the `section` table of the file `where`."""
    problems = error.errors()
    # A misspelt key is also a missing one, and the suggestion says it better.
    unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
    lines: dict[str, str] = {}
    for problem in unknown or problems:
        table, path = _locate(schema, problem["loc"])
        key = dotted(section, *path)
        lines.setdefault(key, _describe(problem, key, table, path[-1] if path else ""))
    return InputError("\n".join(located(str(where), line) for line in lines.values()))


def _describe(problem: Mapping[str, Any], key: str, table: type[BaseModel], name: str) -> str:
    kind, field = problem["type"], table.model_fields.get(name)
    if kind == "extra_forbidden":
        return f"{key}: unknown key; {suggest(name, table.model_fields)}"
    remedy = problem["msg"].removeprefix("Value error, ")
    if field is None or (kind == "value_error" and isinstance(problem["input"], dict)):
        return remedy if remedy.startswith(f"{key}.") else located(key, remedy)
    if kind == "missing":
        return f"{key} is missing: add it" + (
            f" ({field.description.rstrip('.').replace('`', '')})" if field.description else ""
        )
    if kind == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        remedy = f"not a choice; {suggest(str(problem['input']), choices)}"
    elif kind in _OUT_OF_RANGE:
        remedy = f"must be {describe_range(field) or _in_words(problem['ctx'])}"
    else:
        remedy = _REMEDIES.get(kind, remedy.replace("Input should be", "must be"))
    return f"{key} = {show(problem['input'])}: {remedy}"


def _locate(schema: type[BaseModel], location: tuple[int | str, ...]) -> tuple[type[BaseModel], list[str]]:
    """The innermost table of an error and the keys down to it, without pydantic's own path parts."""
    table, path = schema, []
    inner: type[BaseModel] | None = schema
    for part in location:
        if inner and isinstance(part, str):
            table = inner
            path.append(part)
            field = table.model_fields.get(part)
            inner = _nested_table(field.annotation) if field else None
    return table, path


def _nested_table(annotation: object) -> type[BaseModel] | None:
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, BaseModel):
            return candidate
    return None


def _constraints(field: FieldInfo) -> Iterator[object]:
    yield from field.metadata
    for member in get_args(field.annotation):
        for note in getattr(member, "__metadata__", ()):
            yield from getattr(note, "metadata", (note,))


def _in_words(bounds: Mapping[str, float | None]) -> str:
    return " and ".join(
        f"{_BOUNDS[name]} {_short(bound)}" for name, bound in bounds.items() if bound is not None
    )


def _short(bound: float) -> str:
    """Without rounding a whole number."""
    return f"{bound:g}" if isinstance(bound, float) or float(f"{bound:g}") == bound else f"{bound:,}"
