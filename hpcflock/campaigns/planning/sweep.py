"""From the [sweep] table to the axes of a grid."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from hpcflock.campaigns.planning.schema import Range
from hpcflock.errors import InputError
from hpcflock.job import validate
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.messages import show, suggest

# Each key of one axis, with its values. The first key names the axis.
Axis = dict[str, list[Any]]

TABLES = ("model", "system", "initial", "record")
WHOLE_NUMBER_KEYS = ("steps", "seed", "system.particles", "model.k")
_TOP_LEVEL = ("seed", "steps")


def read_axes(sweep: dict[str, Any], pinned: set[str]) -> list[Axis]:
    """`pinned` keys were given one value on the command line, and are no longer swept."""
    given = dict(_by_dotted_key({key: each for key, each in sweep.items() if key != "together"}))
    values = {key: _values(key, each) for key, each in given.items() if key not in pinned}
    axes: dict[str, Axis] = {key: {key: each} for key, each in values.items()}
    for group in _groups(sweep.get("together", [])):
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
    for key, axis in axes.items():
        seen = set()
        for label in labels(axis[key]):
            if label in seen:
                raise InputError(f"sweep: {key} has the value {label} twice; keep one")
            seen.add(label)
    return list(axes.values())


def labels(values: list[Any]) -> list[Any]:
    """Numbers stay numbers if all are. Anything else becomes text, a box as in 64x16."""
    if all(isinstance(value, int | float) for value in values):
        return values
    return ["x".join(f"{side:g}" for side in value) if _is_box(value) else str(value) for value in values]


def rounded(value: float, key: str) -> float:
    """Twelve digits, so that sel(eta=0.3) finds 0.1 + 0.2."""
    return round(value) if key in WHOLE_NUMBER_KEYS else float(f"{value:.12g}")


def check_key(key: str, where: str) -> None:
    table, _, name = key.partition(".")
    if key not in _TOP_LEVEL and (table not in TABLES or not name or "." in name):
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


def _is_box(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(side, int | float) for side in value)


def _by_dotted_key(sweep: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    # Without quotes, TOML reads model.eta as a table within the table.
    for key, given in sweep.items():
        if key in TABLES and isinstance(given, dict):
            yield from ((f"{key}.{name}", each) for name, each in given.items())
        else:
            yield key, given


def _values(key: str, given: Any) -> list[Any]:
    check_key(key, "sweep")
    if isinstance(given, dict):
        return _range(key, validate(Range, given, section=f'sweep."{key}"'), given)
    if not (isinstance(given, list) and given):
        raise InputError(f"sweep: {key} = {show(given)}: give a list of values, or {{ start, stop, step }}")
    return [float(f"{value:.12g}") if isinstance(value, float) else value for value in given]


def _range(key: str, span: Range, typed: dict[str, Any]) -> list[Any]:
    start, stop = Decimal(repr(span.start)), Decimal(repr(span.stop))
    count = span.num or int((stop - start) / Decimal(repr(span.step)) + Decimal("1e-9")) + 1
    if count > MAX_RUNS:
        raise InputError(f"sweep: {key} has over {MAX_RUNS:,} values; use a larger step")
    if span.log:
        exact = [
            span.start * (span.stop / span.start) ** (index / max(count - 1, 1)) for index in range(count)
        ]
    elif span.num:
        exact = [float(start + (stop - start) * index / max(count - 1, 1)) for index in range(count)]
    else:
        exact = [float(start + index * Decimal(repr(span.step))) for index in range(count)]
    values = [rounded(value, key) for value in exact]
    is_whole = isinstance(typed["start"], int) and all(value == int(value) for value in values)
    return [int(value) for value in values] if is_whole else values


def _groups(together: Any) -> list[list[str]]:
    if isinstance(together, list):
        groups = [together] if together and all(isinstance(key, str) for key in together) else together
        if all(isinstance(group, list) and all(isinstance(key, str) for key in group) for group in groups):
            return groups
    raise InputError(
        'sweep.together: give a list of swept keys, as in ["system.box", "steps"], or several lists'
    )
