"""Checking a table against a pydantic schema, with the same leniency and wording everywhere."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hpcflock.errors import InputError
from hpcflock.job.messages import describe_errors, dotted, located, show

Schema = TypeVar("Schema", bound=BaseModel)


class _Accepts(NamedTuple):
    choices: dict[str, str]
    only_numbers: bool
    table: type[BaseModel] | None


def validate(schema: type[Schema], table: object, where: str = "", section: str = "") -> Schema:
    """Build `schema` from the `section` table of the file `where`, or raise InputError.

    Choices may come in any letter case. Booleans and NaN do not pass for numbers.
    """
    try:
        return schema.model_validate(_tidy(schema, table, where, section))
    except ValidationError as error:
        raise describe_errors(error, schema, where, section) from None


def takes_a_float(schema: type[BaseModel], key: str) -> bool:
    """Whether the key holds one, and no list or table of them."""
    return key in schema.model_fields and _is_float(schema.model_fields[key].annotation)


def _is_float(annotation: object) -> bool:
    if get_origin(annotation) in (Union, UnionType, Annotated):
        members = get_args(annotation)
        return any(map(_is_float, members)) and not any(
            (get_origin(each) or each) in (dict, list, tuple) for each in members
        )
    return annotation is float


def fold(choice: str) -> str:
    """The spelling of a choice that schemas use."""
    return choice.strip().lower().replace("-", "_").replace(" ", "_")


def _tidy(schema: type[BaseModel], table: Any, where: str, section: str) -> Any:
    if not isinstance(table, Mapping):
        return table
    fields, tidied = _fields(schema), dict(table)
    for key in table.keys() & fields.keys():
        value, accepts = table[key], fields[key]
        if accepts.table:
            tidied[key] = _tidy(accepts.table, value, where, dotted(section, key))
        elif isinstance(value, str):
            tidied[key] = accepts.choices.get(fold(value), value)
        elif accepts.only_numbers and _is_no_number(value):
            raise InputError(located(where, f"{dotted(section, key)} = {show(value)}: give a finite number"))
    return tidied


def _is_no_number(value: object) -> bool:
    if isinstance(value, list):
        return any(map(_is_no_number, value))
    return isinstance(value, bool) or (isinstance(value, float) and math.isnan(value))


# Bounded, since a model's class is made anew for each job, and may hold large tables.
@lru_cache(32)
def _fields(schema: type[BaseModel]) -> dict[str, _Accepts]:
    fields = {}
    for key, field in schema.model_fields.items():
        leaves = list(_leaves(field.annotation))
        tables = (leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel))
        fields[key] = _Accepts(
            choices={fold(leaf): leaf for leaf in leaves if isinstance(leaf, str)},
            only_numbers=bool not in leaves and (int in leaves or float in leaves),
            table=None if get_origin(field.annotation) is dict else next(tables, None),
        )
    return fields


def _leaves(annotation: object) -> Iterator[Any]:
    """The plain types and literal values inside a type annotation."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from arguments
    elif not arguments:
        yield annotation
    else:
        for argument in arguments:
            yield from _leaves(argument)
