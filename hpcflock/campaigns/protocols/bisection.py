"""Finding where an observable crosses a threshold."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.plan import Plan, Point, describe
from hpcflock.campaigns.planning.schema import BisectionTable
from hpcflock.campaigns.planning.sweep import rounded
from hpcflock.campaigns.protocols.grid import Grid, Run
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.storage.manifest import read_manifest
from hpcflock.storage.reading import read_rows


class Bisection(Grid):
    """Rounds 0 and 1 are the two ends. Each later one halves the bracket, judged by all replicas."""

    name = "bisection"

    def __init__(self, plan: Plan, search: BisectionTable, directory: Path) -> None:
        super().__init__(plan)
        self._search, self._directory = search, directory
        halvings = math.ceil(math.log2((search.high - search.low) / search.tolerance) - 1e-9)
        self._rounds = 2 + max(0, halvings)
        self.own_dims = {"round": list(range(self._rounds))}
        self.cells = []
        for low in plan.points:
            high = plan.point(low.settings | {search.along: search.high})
            self.cells += [low, high, *[None] * (self._rounds - 2)]
        self._finished = [0] * len(self.cells)
        self._means: list[float | None] = [None] * len(self.cells)
        self._brackets: list[list[float] | None] = [None] * len(plan.points)
        self._ended: set[int] = set()

    def first_runs(self) -> list[Run]:
        return self._runs(cell for cell in range(len(self.cells)) if cell % self._rounds < 2)

    def runs_after(self, finished: Run) -> list[Run]:
        self._finished[finished.cell] += 1
        if self._finished[finished.cell] < len(self.replicas):
            return []
        self._means[finished.cell], self.has_news = self._mean(self.point(finished.cell)), True
        line, done = divmod(finished.cell, self._rounds)
        first = line * self._rounds
        if None in self._means[first : first + 2]:
            return []
        bracket = self._brackets[line] = self._bracket(first, max(done, 1))
        following = first + max(done, 1) + 1
        middle = bracket and rounded(sum(bracket) / 2, self._search.along)
        if bracket is None or middle in bracket or following == first + self._rounds:
            self._ended.add(line)
            return []
        self.cells[following] = self.plan.point(self.point(first).settings | {self._search.along: middle})
        return self._runs([following])

    def work_ahead(self, cell: int) -> int:
        return self.point(cell).work * (self._rounds - max(cell % self._rounds, 1))

    def expected_points(self) -> list[Point]:
        return [
            point or self.plan.points[cell // self._rounds]
            for cell, point in enumerate(self.cells)
            if point or cell // self._rounds not in self._ended
        ]

    def results(self) -> dict[str, Any]:
        return {
            "values": [point and point.settings[self._search.along] for point in self.cells],
            "means": [None if mean is None or math.isnan(mean) else mean for mean in self._means],
            "brackets": self._brackets,
        }

    def _mean(self, point: Point) -> float:
        discard = point.steps // 2 if self._search.discard is None else self._search.discard
        rows = slice(-(-discard // point.observables_every), None)
        directories = [run_directory(self._directory, point.key, replica) for replica in self.replicas]
        values = np.concatenate(
            [read_rows(path, read_manifest(path), self._search.observable, rows) for path in directories]
        )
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
