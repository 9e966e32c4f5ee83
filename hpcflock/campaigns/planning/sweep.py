"""From the [sweep] table to the axes of a grid."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

from hpcflock.campaigns.planning.ranges import Range
from hpcflock.campaigns.stored.index import Index
from hpcflock.campaigns.stored.labels import labels, twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import validate
from hpcflock.job.limits import checked_ranks
from hpcflock.job.messages import show, suggest
from hpcflock.job.schema import TABLES

# Values by dotted key, such as {"model.eta": 0.3}.
Settings = dict[str, Any]
# The keys that vary together, each with its values. The first key names the axis.
Axis = dict[str, list[Any]]

RANKS = "ranks"
_WHOLE_NUMBER_KEYS = (RANKS, "steps", "seed", "system.particles", "model.k")
_TOP_LEVEL = ("seed", "steps")
# Their keys may hold tables with keys of their own.
_NESTING = ("model", "measure")
# Of a schedule, or of values for each species. They mean nothing alone.
_PARTS = frozenset(("steps", "values", "species"))


class Sweep:
    """Ranges are spelt out only when `axes` is read, so that a sweep beyond the limits is refused at once.

    Keys that the command line has `overridden` are no longer swept. Ranks may be swept along with another
    key, but they change no result, and so only `ranks_at` shows them.
    """

    def __init__(self, table: dict[str, Any], overridden: set[str], stored: Index | None) -> None:
        self.table, self._stored = _without_ranks(table), stored
        self.typed = {
            key: _checked(key, given)
            for key, given in _by_dotted_key(table, overridden).items()
            if key not in overridden
        }
        # The keys of each axis, by the first of them.
        self.groups = _grouped(self.typed, table.get("together", []), RANKS in overridden)
        self._ranks = self.typed.pop(RANKS, None)
        self.ranks_along = next((first for first, keys in self.groups.items() if RANKS in keys), None)
        if self.ranks_along:
            self.groups[self.ranks_along].remove(RANKS)

    def count(self, added: Mapping[str, int]) -> int:
        """The number of points, if some keys gain so many values."""
        return math.prod(len(self.typed[first]) + added.get(first, 0) for first in self.groups)

    def end(self, last: bool) -> Settings:
        """The first or the last point."""
        return {
            key: _values(key, self.typed[key], [last * (len(self.typed[key]) - 1)])[0]
            for key in itertools.chain(*self.groups.values())
        }

    @cached_property
    def axes(self) -> list[Axis]:
        axes = [{key: self._all_values(key) for key in keys} for keys in self.groups.values()]
        for first, axis in zip(self.groups, axes, strict=True):
            seen = set()
            for label in labels(axis[first]):
                if label in seen:
                    raise InputError(f"sweep: {first} has the value {label} twice; keep one")
                seen.add(label)
        return axes

    def ranks_at(self, settings: Settings) -> int | None:
        """If they are swept. None stands for "auto"."""
        return self._ranks_by_value[repr(settings[str(self.ranks_along)])]

    @cached_property
    def _ranks_by_value(self) -> dict[str, int | None]:
        assert self._ranks and self.ranks_along
        ranks = map(checked_ranks, _values(RANKS, self._ranks, range(len(self._ranks))))
        return dict(zip(map(repr, self._all_values(self.ranks_along)), ranks, strict=True))

    def _all_values(self, key: str) -> list[Any]:
        values = _values(key, self.typed[key], range(len(self.typed[key])))
        if (stored := self._stored) is None:
            return values
        # Swept values are rounded and fixed ones are not. One that was fixed must stay the same run.
        table, _, name = key.partition(".")
        fixed = [each.get(table, {}).get(name) for each in (stored.first_identity, stored.job) if name]
        exact = {
            twelve_digits(each): each for each in stored.swept.get(key, fixed) if isinstance(each, float)
        }
        return [exact.get(value, value) if isinstance(value, float) else value for value in values]


def combinations(axes: list[Axis]) -> Iterator[Settings]:
    """In C order."""
    keys = [key for axis in axes for key in axis]
    for rows in itertools.product(*(zip(*axis.values(), strict=True) for axis in axes)):
        yield dict(zip(keys, itertools.chain(*rows), strict=True))


def check_key(key: str, where: str) -> None:
    table, _, name = key.partition(".")
    outer, _, inner = name.partition(".")
    if table == "measure" and inner in ("", "use"):
        raise InputError(
            f'{where}: of a measurement, only a key such as "measure.{outer}.every" can be varied'
        )
    if table in TABLES and inner and (table not in _NESTING or inner in _PARTS):
        whole = f"{table}.{outer}"
        raise InputError(f'{where}: "{key}" is only a part of a value; vary "{whole}" as a whole')
    if key not in _TOP_LEVEL and (table not in TABLES or not name):
        choices = [*_TOP_LEVEL, *(f"{each}.{name or key}" for each in TABLES)]
        raise InputError(
            f'{where}: "{key}" cannot be varied; write the whole key in quotes: {suggest(key, choices)}'
        )


def with_settings(document: dict[str, Any], settings: Settings) -> dict[str, Any]:
    changed = dict(document)
    for key, value in settings.items():
        *parents, name = key.split(".")
        table = changed
        for depth, parent in enumerate(parents):
            if not isinstance(inner := table.get(parent, {}), dict):
                whole = ".".join(parents[: depth + 1])
                raise InputError(f'"{key}" cannot be varied, since {whole} = {show(inner)} is no table')
            table[parent] = table = dict(inner)
        table[name] = value
    return changed


def _by_dotted_key(sweep: dict[str, Any], overridden: Collection[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for outer, given in sweep.items():
        # Without quotes, TOML reads model.eta as a table within the table.
        is_table = outer in TABLES and isinstance(given, dict)
        entries = dict(_entries(outer, given)) if is_table else {outer: given}
        for key in entries.keys() & found.keys():
            if f"sweep.{key}" not in overridden:
                raise InputError(f"sweep: {key} is given both with and without quotes; keep one")
        found |= entries
    found.pop("together", None)
    return found


def _entries(key: str, table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, given in table.items():
        is_inner = key.startswith(_NESTING) and isinstance(given, dict) and given
        # A range holds single numbers. A schedule holds lists, and is refused with its own advice.
        if (
            is_inner
            and all(isinstance(each, dict | list) for each in given.values())
            and _PARTS.isdisjoint(given)
        ):
            yield from _entries(f"{key}.{name}", given)
        else:
            yield f"{key}.{name}", given


def _without_ranks(sweep: dict[str, Any]) -> dict[str, Any]:
    """The table as it would be typed for serial runs."""
    groups = _groups(sweep.get("together", []))
    if not any(RANKS in group for group in groups):
        return sweep
    groups = [rest for group in groups if len(rest := [key for key in group if key != RANKS]) > 1]
    together = {"together": groups[0] if len(groups) == 1 else groups} if groups else {}
    return {key: each for key, each in sweep.items() if key not in (RANKS, "together")} | together


def _checked(key: str, given: Any) -> list[Any] | Range:
    if key != RANKS:
        check_key(key, "sweep")
    if isinstance(given, dict) and given.keys() & {"values", "species"}:
        raise InputError(f"sweep: {key} = {show(given)} is one value; give a list of such, in brackets")
    if isinstance(given, dict):
        return validate(Range, given, section=f'sweep."{key}"')
    if not (isinstance(given, list) and given):
        raise InputError(f"sweep: {key} = {show(given)}: give a list of values, or {{ start, stop, step }}")
    return given


def _values(key: str, typed: list[Any] | Range, places: Collection[int]) -> list[Any]:
    if isinstance(typed, Range):
        return typed.values(places, key in _WHOLE_NUMBER_KEYS or key.endswith(".seed"))
    return [twelve_digits(typed[place]) for place in places]


def _grouped(
    typed: dict[str, list[Any] | Range], together: Any, has_fixed_ranks: bool
) -> dict[str, list[str]]:
    groups = {key: [key] for key in typed}
    for listed in _groups(together):
        # Ranks never name a dimension.
        group = [key for key in listed if key != RANKS] + [RANKS] * (RANKS in listed and not has_fixed_ranks)
        for key in group:
            if groups.get(key) != [key] or group.count(key) > 1:
                raise InputError(f"sweep.together: {show(key)} must be swept, and be in one group only")
            if len(typed[key]) != len(typed[group[0]]):
                raise InputError(
                    f"sweep.together: {group[0]} has {len(typed[group[0]])} values and {key} has "
                    f"{len(typed[key])}; give equally many"
                )
        for key in group[1:]:
            groups[group[0]] += groups.pop(key)
    if RANKS in groups:
        raise InputError(
            "sweep: ranks changes no result, so it cannot be swept alone. Let it vary with a size, as in "
            'together = ["system.box", "ranks"]'
        )
    return groups


def _groups(together: Any) -> list[list[str]]:
    if isinstance(together, list):
        groups = [together] if together and all(isinstance(key, str) for key in together) else together
        if all(isinstance(group, list) and all(isinstance(key, str) for key in group) for group in groups):
            return groups
    raise InputError(
        'sweep.together: give a list of swept keys, as in ["system.box", "steps"], or several lists'
    )
