"""From the [sweep] table to the axes of a grid."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

from hpcflock.campaigns.planning.schema import Range
from hpcflock.campaigns.stored.labels import labels, twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import validate
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.messages import show, suggest

# Each key of one axis, with its values. The first key names the axis.
Axis = dict[str, list[Any]]

TABLES = ("model", "system", "initial", "record")
RANKS = "ranks"
_WHOLE_NUMBER_KEYS = (RANKS, "steps", "seed", "system.particles", "model.k")
_TOP_LEVEL = ("seed", "steps")


def read_axes(sweep: dict[str, Any], overridden: set[str]) -> list[Axis]:
    """Keys that the command line has given one value are no longer swept."""
    values = {
        key: _values(key, each)
        for key, each in swept_keys(sweep, overridden).items()
        if key not in overridden
    }
    axes: dict[str, Axis] = {key: {key: each} for key, each in values.items()}
    for listed in _groups(sweep.get("together", [])):
        # Ranks never name a dimension.
        group = [key for key in listed if key != RANKS] + [RANKS] * (RANKS in set(listed) - overridden)
        for key in group:
            if key not in axes or len(axes[key]) > 1 or group.count(key) > 1:
                raise InputError(f"sweep.together: {show(key)} must be swept, and be in one group only")
            if len(values[key]) != len(values[group[0]]):
                raise InputError(
                    f"sweep.together: {group[0]} has {len(values[group[0]])} values and {key} has "
                    f"{len(values[key])}; give equally many"
                )
        for key in group[1:]:
            axes[group[0]] |= axes.pop(key)
    if RANKS in axes:
        raise InputError(
            "sweep: ranks changes no result, so it cannot be swept alone. Let it vary with a size, as in "
            'together = ["system.box", "ranks"]'
        )
    for key, axis in axes.items():
        seen = set()
        for label in labels(axis[key]):
            if label in seen:
                raise InputError(f"sweep: {key} has the value {label} twice; keep one")
            seen.add(label)
    return list(axes.values())


def swept_keys(sweep: dict[str, Any], overridden: Collection[str] = ()) -> dict[str, Any]:
    """By dotted key, each with its values as they were typed."""
    found: dict[str, Any] = {}
    for outer, given in sweep.items():
        # Without quotes, TOML reads model.eta as a table within the table.
        is_table = outer in TABLES and isinstance(given, dict)
        entries = {f"{outer}.{name}": each for name, each in given.items()} if is_table else {outer: given}
        for key in entries.keys() & found.keys():
            if f"sweep.{key}" not in overridden:
                raise InputError(f"sweep: {key} is given both with and without quotes; keep one")
        found |= entries
    found.pop("together", None)
    return found


def without_ranks(sweep: dict[str, Any]) -> dict[str, Any]:
    """The table as it would be typed for serial runs."""
    groups = _groups(sweep.get("together", []))
    if not any(RANKS in group for group in groups):
        return sweep
    groups = [rest for group in groups if len(rest := [key for key in group if key != RANKS]) > 1]
    together = {"together": groups[0] if len(groups) == 1 else groups} if groups else {}
    return {key: each for key, each in sweep.items() if key not in (RANKS, "together")} | together


def check_key(key: str, where: str) -> None:
    table, _, name = key.partition(".")
    if table in TABLES and "." in name:
        whole = f"{table}.{name.partition('.')[0]}"
        raise InputError(f'{where}: "{key}" is only a part of a value; vary "{whole}" as a whole')
    if key not in _TOP_LEVEL and (table not in TABLES or not name):
        choices = [*_TOP_LEVEL, *(f"{each}.{name or key}" for each in TABLES)]
        raise InputError(
            f'{where}: "{key}" cannot be varied; write the whole key in quotes: {suggest(key, choices)}'
        )


def with_settings(document: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    changed = dict(document)
    for key, value in settings.items():
        table, _, name = key.partition(".")
        if not name:
            changed[key] = value
        elif isinstance(changed.setdefault(table, {}), dict):
            changed[table] = {**changed[table], name: value}
    return changed


def _values(key: str, given: Any) -> list[Any]:
    if key != RANKS:
        check_key(key, "sweep")
    if isinstance(given, dict) and given.keys() & {"values", "species"}:
        raise InputError(f"sweep: {key} = {show(given)} is one value; give a list of such, in brackets")
    if isinstance(given, dict):
        return _range(key, validate(Range, given, section=f'sweep."{key}"'))
    if not (isinstance(given, list) and given):
        raise InputError(f"sweep: {key} = {show(given)}: give a list of values, or {{ start, stop, step }}")
    return [twelve_digits(value) for value in given]


def _range(key: str, span: Range) -> list[Any]:
    start, stop = Decimal(repr(span.start)), Decimal(repr(span.stop))
    count = span.num or int((stop - start) / Decimal(repr(span.step)) + Decimal("1e-9")) + 1
    if count > MAX_RUNS:
        raise InputError(f"sweep: {key} has over {MAX_RUNS:,} values; use a larger step")
    exact: list[Any]
    if span.log:
        exact = [
            span.start * (span.stop / span.start) ** (index / max(count - 1, 1)) for index in range(count)
        ]
    elif span.num:
        exact = [start + (stop - start) * index / max(count - 1, 1) for index in range(count)]
    else:
        exact = [start + index * Decimal(repr(span.step)) for index in range(count)]
    values = [round(value) if key in _WHOLE_NUMBER_KEYS else twelve_digits(float(value)) for value in exact]
    is_whole = isinstance(span.start, int) and all(value == int(value) for value in values)
    return [int(value) for value in values] if is_whole else values


def _groups(together: Any) -> list[list[str]]:
    if isinstance(together, list):
        groups = [together] if together and all(isinstance(key, str) for key in together) else together
        if all(isinstance(group, list) and all(isinstance(key, str) for key in group) for group in groups):
            return groups
    raise InputError(
        'sweep.together: give a list of swept keys, as in ["system.box", "steps"], or several lists'
    )
