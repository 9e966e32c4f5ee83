"""How swept keys and their values are named in a dataset, and found again."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hpcflock.names import free_name
from hpcflock.species import SPECIES_DIM

_TAKEN_NAMES = (
    *("replica", "step", "axis", SPECIES_DIM, "direction", "round"),
    *("converged", "unconverged_reason", "bracket_low", "bracket_high", "round_mean"),
    *("stopped_at", "last_step"),
)


def dimension_names(keys: list[str], variables: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The last part of each key, or the whole key, as in model_step, where that part is taken.

    `variables` are those that the runs record, each with its dimensions.
    """
    # Imported late, so that `status` starts at once.
    from hpcflock.observables import OBSERVABLES

    taken = {*_TAKEN_NAMES, *OBSERVABLES}
    for name, dims in variables.items():
        taken |= {name, *dims}
    if "system.particles" not in keys:
        taken.add("particles")
    last = {key: key.rpartition(".")[2] for key in keys}
    uses = Counter(last.values())
    names = {
        key: name for key, name in last.items() if name not in taken and (uses[name] == 1 or name == key)
    }
    for key in sorted(last.keys() - names.keys()):
        table = key.rpartition(".")[0].replace(".", "_") or "job"
        names[key] = free_name(last[key], {*taken, *last.values(), *names.values()}, table)
    return {key: names[key] for key in keys}


def labels(values: list[Any]) -> list[Any]:
    """Numbers stay numbers if all are. Anything else becomes text, a box as in 64x16."""
    if all(isinstance(value, int | float) for value in values):
        return values

    def texts(digits: int) -> list[str]:
        return [
            "x".join(f"{side:.{digits}g}" for side in value) if is_box(value) else _text(value)
            for value in values
        ]

    return texts(6) if len(set(texts(6))) == len(values) else texts(12)


def _text(value: Any) -> str:
    """A schedule as in 0.6@0,0.2@5000, and values for each species as in 0.5|0.1."""
    match value:
        case {"steps": list(steps), "values": list(values)}:
            return ",".join(f"{each}@{step}" for step, each in zip(steps, values, strict=False))
        case {"species": list(values)}:
            return "|".join(map(_text, values))
    return str(value)


def is_box(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(side, int | float) for side in value)


def twelve_digits(value: Any) -> Any:
    """So that sel(eta=0.3) finds 0.1 + 0.2. Only floats change."""
    return float(f"{value:.12g}") if isinstance(value, float) else value


def positions(wanted: Any, values: list[Any]) -> list[int]:
    """Where a label, or a value in any spelling that a job file allows, stands among the values."""
    meaning = _meaning(wanted)
    return [
        place
        for place, (value, label) in enumerate(zip(values, labels(values), strict=True))
        if meaning in (_meaning(value), _meaning(label))
    ]


def plain(value: Any) -> Any:
    """NumPy's and xarray's values as Python's."""
    return value.__array__().tolist() if hasattr(value, "__array__") else value


def _meaning(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple):
        parts = [_meaning(part) for part in value]
        # A square box may be given by one side.
        return parts[0] if is_box(parts) and len(set(parts)) == 1 else parts
    return value.lower() if isinstance(value, str) else twelve_digits(value)
