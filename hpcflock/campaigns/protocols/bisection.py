"""Finding where an observable crosses a threshold."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.plan import Plan, Point, describe
from hpcflock.campaigns.planning.schema import BisectionTable
from hpcflock.campaigns.protocols.grid import Grid

# A round that is called wrongly is never undone, and each is looked at several times.
_CLEAR_ERRORS = 4


class Bisection(Grid):
    """Rounds 0 and 1 are the two ends. Each later one halves the bracket, judged by all replicas."""

    name = "bisection"

    def __init__(self, plan: Plan, directory: Path, search: BisectionTable) -> None:
        super().__init__(plan, directory)
        self._search = search
        halvings = math.ceil(math.log2((search.high - search.low) / search.tolerance) - 1e-9)
        self._rounds = 2 + max(0, halvings)
        self.own_dims = {"round": list(range(self._rounds))}
        self.cells = []
        for low in plan.points:
            high = plan.point(low.settings | {search.along: search.high})
            self.cells += [low, high, *[None] * (self._rounds - 2)]
        self._means: list[float | None] = [None] * len(self.cells)
        self._brackets: list[list[float] | None] = [None] * len(plan.points)
        self._ended: set[int] = set()

    def first_cells(self) -> list[int]:
        return [cell for cell in range(len(self.cells)) if cell % self._rounds < 2]

    def cells_after(self, ended: int) -> list[int]:
        self._means[ended], self.has_news = self._mean(self.point(ended)), True
        line, done = divmod(ended, self._rounds)
        first = line * self._rounds
        if None in self._means[first : first + 2]:
            return []
        bracket = self._brackets[line] = self._bracket(first, max(done, 1))
        following = first + max(done, 1) + 1
        middle = bracket and self.plan.rounded(self._search.along, sum(bracket) / 2)
        if bracket is None or middle in bracket or following == first + self._rounds:
            self._ended.add(line)
            return []
        self.cells[following] = self.plan.point(self.point(first).settings | {self._search.along: middle})
        return [following]

    def is_clear(self, cell: int) -> bool:
        summary = self._summary(self.point(cell))
        distance = abs(summary["mean"] - self._search.threshold)
        return summary["equilibrated"] and distance > _CLEAR_ERRORS * summary["mean_error"]

    def work_ahead(self, cell: int) -> int:
        return self.point(cell).work * (self._rounds - max(cell % self._rounds, 1))

    def expected_points(self) -> list[Point]:
        return [
            point or self.plan.points[cell // self._rounds]
            for cell, point in enumerate(self.cells)
            if point or cell // self._rounds not in self._ended
        ]

    def findings(self) -> dict[str, Any]:
        return {
            "bisection": {
                "values": [point and point.settings[self._search.along] for point in self.cells],
                "means": [None if mean is None or math.isnan(mean) else mean for mean in self._means],
                "brackets": self._brackets,
            }
        }

    def _summary(self, point: Point) -> dict[str, Any]:
        return self.evidence.summary(point, self._search.observable, self._search.discard)

    def _mean(self, point: Point) -> float:
        if self.plan.additions.precision:
            return self._summary(point)["mean"]
        discard = point.steps // 2 if self._search.discard is None else self._search.discard
        values = self.evidence.samples(point, self._search.observable)[
            :, -(-discard // point.observables_every) :
        ]
        values = values[np.isfinite(values)]
        return float(values.mean()) if len(values) else math.nan

    def _bracket(self, first: int, last_round: int) -> list[float] | None:
        search, cells = self._search, range(first, first + last_round + 1)
        means = np.array([self._means[cell] for cell in cells])
        values = [self.point(cell).settings[search.along] for cell in cells]
        is_above = means >= search.threshold
        if np.isnan(means).any() or is_above[0] == is_above[1]:
            rest = describe(
                {key: each for key, each in self.point(first).settings.items() if key != search.along}
            )
            problem = (
                "has no samples after bisection.discard; run more steps"
                if np.isnan(means).any()
                else f"is {means[0]:.3g} at low and {means[1]:.3g} at high, "
                f"so {search.threshold:g} is not bracketed"
            )
            warnings.warn(f"bisection{rest and f' at {rest}'}: {search.observable} {problem}", stacklevel=2)
            return None
        like_low = [value for value, above in zip(values, is_above, strict=True) if above == is_above[0]]
        return [max(like_low), min(set(values) - set(like_low))]
