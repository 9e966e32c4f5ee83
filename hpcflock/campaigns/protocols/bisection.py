"""Finding where an observable crosses a threshold."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from hpcflock.campaigns.planning.point import Point, describe
from hpcflock.campaigns.planning.sweep import check_key
from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.protocols.results import check_recorded
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.messages import located
from hpcflock.job.schema import Positive, Steps, key
from hpcflock.storage.clocks import until

# A round that is called wrongly is not undone, and each is looked at several times.
_CLEAR_ERRORS = 4


@dataclass
class _Search:
    """At one point of the grid."""

    low: Point
    # The point of each value that has been tried, in the order of the rounds.
    rounds: dict[float, int] = field(default_factory=dict)
    bracket: list[float] | None = None
    has_ended: bool = False


class Bisection(Protocol):
    """Rounds 0 and 1 are the two ends. Each later one halves the bracket, judged by all replicas."""

    name = "bisection"
    free_keys = ("tolerance",)

    class Keys(Protocol.Keys):
        along: str = key(..., 'The key to search along, such as `"model.eta"`. It must not be swept.')
        low: float = key(..., "The lower end of the first bracket.")
        high: float = key(..., "The upper end of the first bracket.")
        tolerance: Positive = key(..., "The width of the bracket at which the search ends.")
        observable: str = key("polarization", "The recorded observable that is judged.")
        threshold: float = key(0.5, "The level that its mean passes.")
        discard: Steps | None = key(
            None,
            "The steps that are left out of that mean. With `[precision]`, the transient is found by itself.",
            unset="half the steps",
        )

        @model_validator(mode="after")
        def _is_an_interval(self) -> Self:
            if self.low >= self.high:
                raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
            if self.tolerance < 1e-9 * max(abs(self.low), abs(self.high)):
                raise ValueError("tolerance must be at least 1e-9 times the size of low and high")
            return self

    keys: Keys

    def check_sweep(self) -> None:
        check_key(self.keys.along, "bisection.along")
        if self.keys.along in (*self.plan.sweep.typed, "steps", "seed"):
            raise InputError("bisection.along: choose a parameter that is not in [sweep], nor steps or seed")
        self.plan.check_not_overridden(self.keys.along)

    def check_job(self, job: Job) -> None:
        check_recorded(self.keys.observable, job, self.name)
        if (self.keys.discard or 0) >= job.steps:
            raise InputError(
                f"bisection.discard must be below steps = {job.steps}, or nothing is left to average"
            )

    def make_grid(self) -> list[Point]:
        return self.plan.grid({self.keys.along: self.keys.low})

    def prepare(self) -> None:
        keys = self.keys
        widths = keys.high / keys.tolerance - keys.low / keys.tolerance
        self._halvings = math.ceil(math.log2(max(widths, 1)) - 1e-9)
        self._searches = [_Search(low, {keys.low: place}) for place, low in enumerate(self.grid)]
        self._search_of = list(self._searches)
        self._means: dict[int, float] = {}
        # Stored rounds stay, even if a looser tolerance needs them no more, or longer runs lead elsewhere.
        tried = self._stored_values()
        for search in self._searches:
            for value in dict.fromkeys([keys.high, *tried.get(search.low.key, ())]):
                self._add(search, value)

    def points_after(self, ended: int) -> list[int]:
        self._means[ended], self.index_is_stale = self._mean(self.points[ended]), True
        search = self._search_of[ended]
        value = None if search.has_ended else self._narrow(search)
        return [] if value is None or value in search.rounds else [self._add(search, value)]

    def is_clear(self, point: int) -> bool:
        summary = self._summary(self.points[point])
        distance = abs(summary["mean"] - self.keys.threshold)
        return summary["equilibrated"] and distance > _CLEAR_ERRORS * summary["mean_error"]

    def work_ahead(self, point: int) -> int:
        return self.points[point].work * (1 + self._rounds_left(self._search_of[point]))

    def expected_points(self) -> list[Point]:
        return self.points + [
            search.low for search in self._searches for _ in range(self._rounds_left(search))
        ]

    def own_dims(self) -> dict[str, list[int]]:
        return {"round": list(range(max(2 + self._halvings, *(len(each.rounds) for each in self._searches))))}

    def layout(self) -> list[int | None]:
        count = len(self.own_dims()["round"])
        return [
            point for each in self._searches for point in [*each.rounds.values(), *[None] * count][:count]
        ]

    def findings(self) -> dict[str, Any]:
        layout = self.layout()
        means = (math.nan if point is None else self._means.get(point, math.nan) for point in layout)
        return {
            "bisection": {
                "values": [
                    None if at is None else self.points[at].settings[self.keys.along] for at in layout
                ],
                "means": [None if math.isnan(mean) else mean for mean in means],
                "brackets": [search.bracket for search in self._searches],
            }
        }

    def conclusions(self, index: Index) -> Iterator[str]:
        for place, search in enumerate(self._searches):
            if bracket := search.bracket:
                where = index.labels_of(place * index.shape[-1])
                del where["round"]
                yield located(describe(where), f"{index.along} between {bracket[0]:g} and {bracket[1]:g}")

    def _stored_values(self) -> dict[str | None, list[float]]:
        """Of the rounds after the two ends, by the key of the low end."""
        stored = self.plan.stored
        if not (stored and stored.bisection):
            return {}
        values, count = stored.bisection["values"], stored.shape[-1]
        return {
            stored.keys[first]: [value for value in values[first + 2 : first + count] if value is not None]
            for first in range(0, len(values), count)
        }

    def _add(self, search: _Search, value: float) -> int:
        search.rounds[value] = len(self.points)
        self.points.append(self.plan.point(search.low.settings | {self.keys.along: value}))
        self._search_of.append(search)
        return search.rounds[value]

    def _rounds_left(self, search: _Search) -> int:
        return 0 if search.has_ended else max(0, 2 + self._halvings - len(search.rounds))

    def _narrow(self, search: _Search) -> float | None:
        """Halve the bracket as far as the means are known. Gives the value whose mean is needed next."""
        keys = self.keys
        means = {value: self._means[point] for value, point in search.rounds.items() if point in self._means}
        for end in {keys.low, keys.high} - means.keys():
            return end
        low, high, starts_above = keys.low, keys.high, means[keys.low] >= keys.threshold
        for halvings in range(self._halvings + 1):
            if math.isnan(means[low] + means[high]):
                self._give_up(search, "has no samples after bisection.discard; run more steps")
                break
            if (means[high] >= keys.threshold) == starts_above:
                found = f"is {means[low]:.3g} at low and {means[high]:.3g} at high"
                self._give_up(search, f"{found}, so {keys.threshold:g} is not bracketed")
                break
            search.bracket = [low, high]
            middle = self.plan.rounded(search.low.settings, keys.along, (low + high) / 2)
            if halvings == self._halvings or middle in (low, high):
                break
            if middle not in means:
                return middle
            low, high = (middle, high) if (means[middle] >= keys.threshold) == starts_above else (low, middle)
        search.has_ended = True
        return None

    def _give_up(self, search: _Search, problem: str) -> None:
        search.bracket = None
        rest = describe({name: each for name, each in search.low.settings.items() if name != self.keys.along})
        warnings.warn(f"bisection{rest and f' at {rest}'}: {self.keys.observable} {problem}", stacklevel=2)

    def _summary(self, point: Point) -> dict[str, Any]:
        return self.results.summary(point, self.keys.observable, self.keys.discard)

    def _mean(self, point: Point) -> float:
        if self.precision:
            return self._summary(point)["mean"]
        discard = (point.first_step + point.steps) // 2 if self.keys.discard is None else self.keys.discard
        steps, values = self.results.samples(point, self.keys.observable)
        values = values[:, len(until(steps, discard - 1)) :]
        values = values[np.isfinite(values)]
        return float(values.mean()) if len(values) else math.nan
