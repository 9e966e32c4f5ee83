"""The campaign's own keys, taken out of a job file and checked against each other."""

import math
from typing import Any

from hpcflock.campaigns.planning.schema import Additions
from hpcflock.campaigns.planning.sweep import RANKS, Axis, check_key, read_axes, without_ranks
from hpcflock.campaigns.stored.index import Index
from hpcflock.campaigns.stored.labels import twelve_digits
from hpcflock.errors import InputError
from hpcflock.job import validate
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.messages import show, suggest
from hpcflock.job.schema import TopLevel

_PROTOCOLS = ("continuation", "bisection", "refinement")


class Outline:
    def __init__(self, document: dict[str, Any], overridden: set[str], stored: Index | None) -> None:
        _check_keys(document)
        own = {key: each for key, each in document.items() if key in Additions.model_fields}
        additions = validate(Additions, own)
        # The job file without the campaign's own keys.
        self.document = {key: each for key, each in document.items() if key not in (*own, RANKS)}
        self.axes: list[Axis] = read_axes(additions.sweep, overridden)
        # Ranks are no part of what a campaign is, so they leave the sweep here.
        self.additions = additions.model_copy(update={"sweep": without_ranks(additions.sweep)})
        self._ranks = _checked_ranks(document.get(RANKS, 1))
        self._ranks_along: tuple[str, dict[str, int | None]] | None = None
        if stored:
            self._keep_stored_digits(stored)
        for axis in (axis for axis in self.axes if RANKS in axis):
            ranks, (key, values) = map(_checked_ranks, axis.pop(RANKS)), next(iter(axis.items()))
            self._ranks_along = key, dict(zip(map(repr, values), ranks, strict=True))
        self._check_protocol(overridden)
        self._check_size()

    @property
    def swept(self) -> dict[str, list[Any]]:
        return {key: values for axis in self.axes for key, values in axis.items()}

    def ranks(self, settings: dict[str, Any]) -> int | None:
        """None stands for "auto"."""
        if self._ranks_along is None:
            return self._ranks
        key, ranks = self._ranks_along
        return ranks[repr(settings[key])]

    def _keep_stored_digits(self, stored: Index) -> None:
        """Swept values are rounded and fixed ones are not. One that was fixed must stay the same run."""
        for axis in self.axes:
            for key, values in axis.items():
                table, _, name = key.partition(".")
                fixed = [
                    each.get(table, {}).get(name) for each in (stored.first_identity, stored.job) if name
                ]
                known = [value for value in stored.swept.get(key, fixed) if isinstance(value, float)]
                exact = {twelve_digits(value): value for value in known}
                axis[key] = [
                    exact.get(value, value) if isinstance(value, float) else value for value in values
                ]

    def _check_protocol(self, overridden: set[str]) -> None:
        additions, swept = self.additions, self.swept
        chosen = [name for name in _PROTOCOLS if getattr(additions, name)]
        if len(chosen) > 1:
            raise InputError(f"[{chosen[0]}] and [{chosen[1]}] exclude each other: keep one")
        if additions.continuation and additions.precision:
            raise InputError(
                "[continuation] and [precision] exclude each other: a loop depends on the time spent at "
                "each value, so give that as steps"
            )
        if moved := additions.continuation or additions.refinement:
            if moved.along not in swept:
                hint = suggest(moved.along, swept)
                raise InputError(f"{chosen[0]}.along = {show(moved.along)}: is not in [sweep]; {hint}")
        elif search := additions.bisection:
            check_key(search.along, "bisection.along")
            if search.along in (*swept, "steps", "seed"):
                raise InputError(
                    "bisection.along: choose a parameter that is not in [sweep], nor steps or seed"
                )
            if search.along in overridden:
                raise InputError(f"--set {search.along} has no effect, since the bisection moves that key")
        for key in (*swept, *([additions.bisection.along] if additions.bisection else [])):
            for part in (each for each in overridden if each.startswith(f"{key}.")):
                raise InputError(f"--set {part} has no effect, since the campaign varies {key} as a whole")
        if additions.refinement:
            self._check_refinable(additions.refinement.along)

    def _check_refinable(self, along: str) -> None:
        values = self.swept[along]
        if (
            along in ("steps", "seed")
            or len(values) < 2
            or not all(type(each) in (int, float) for each in values)
        ):
            raise InputError(
                f"refinement.along = {show(along)}: choose a parameter that is swept over two or more "
                "numbers, and not steps or seed"
            )
        if {along: values} not in self.axes or (self._ranks_along and self._ranks_along[0] == along):
            raise InputError(
                f"refinement.along = {show(along)}: is in sweep.together, and the other keys there would "
                "have no values at the new points"
            )

    def _check_size(self) -> None:
        refinement = self.additions.refinement
        added = {refinement.along: refinement.points} if refinement else {}
        leaders = [next(iter(axis.items())) for axis in self.axes]
        runs = self.additions.replicas * math.prod(len(values) + added.get(key, 0) for key, values in leaders)
        if runs > MAX_RUNS:
            raise InputError(f"sweep: makes {runs:,} runs, and the limit is {MAX_RUNS:,}; split the campaign")


def _check_keys(document: dict[str, Any]) -> None:
    if "replica" in document:
        raise InputError("replica repeats one run alone: a campaign takes replicas, their number")
    own = [*Additions.model_fields, RANKS]
    for key in document.keys() - {*TopLevel.model_fields, *own}:
        if (hint := suggest(key, own)).startswith("did"):
            raise InputError(f"{key}: unknown key; {hint.partition(' Allowed')[0]}")


def _checked_ranks(given: Any) -> int | None:
    if isinstance(given, str) and given.lower() == "auto":
        return None
    if type(given) not in (int, float) or not (given >= 1 and given % 1 == 0):
        raise InputError(f'ranks = {show(given)}: give a whole number from 1 up, or "auto"')
    return int(given)
