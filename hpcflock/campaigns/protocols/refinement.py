"""Adding values of a swept key where the curves are steepest or least certain."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.plan import Plan, Point, grid
from hpcflock.campaigns.planning.schema import RefinementTable
from hpcflock.campaigns.planning.sweep import swept_keys
from hpcflock.campaigns.protocols.grid import Grid

_MEASURES = ("mean", "mean_error", "binder", "binder_error")
# From order to disorder, in two dimensions.
_BINDER_RANGE = 1 / 3


class Refinement(Grid):
    """Works in rounds. When all points have ended, the next values are chosen, and run for every curve."""

    name = "refinement"

    def __init__(self, plan: Plan, directory: Path, table: RefinementTable) -> None:
        super().__init__(plan, directory)
        self._along, self._wanted = table.along, table.points
        self._axis = next(index for index, axis in enumerate(plan.axes) if table.along in axis)
        self._listed = plan.axes[self._axis][table.along]
        typed = swept_keys(plan.additions.sweep)[table.along]
        self._is_logarithmic = isinstance(typed, dict) and typed.get("log", False)
        # The other settings of each curve.
        self._curves = list(grid([axis for axis in plan.axes if table.along not in axis]))
        # By value: its cell in each curve.
        cells = np.arange(len(plan.points)).reshape([len(next(iter(axis.values()))) for axis in plan.axes])
        rows = np.moveaxis(cells, self._axis, 0)
        self._curve_shape = rows.shape[1:]
        self._cells_at = {value: row.ravel().tolist() for value, row in zip(self._listed, rows, strict=True)}
        self._added: list[float] = []
        self._measured: dict[int, list[float]] = {}
        # Earlier choices stand even if more replicas or more precision would now suggest others.
        stored = plan.stored
        earlier = (
            stored.refined if stored and stored.job.get(self.name, {}).get("along") == table.along else []
        )
        self._add([value for value in earlier if value not in self._listed])

    def cells_after(self, ended: int) -> Sequence[int]:
        if len(self._added) >= self._wanted:
            return []
        summary = self.evidence.summary(self.point(ended), self.plan.additions.judged[self.name])
        self._measured[ended] = [summary[name] for name in _MEASURES]
        return self._add(self._choose()) if len(self._measured) == len(self.cells) else []

    def layout(self) -> Sequence[int]:
        rows = np.array([self._cells_at[value] for value in sorted(self._cells_at)])
        return np.moveaxis(rows.reshape(-1, *self._curve_shape), 0, self._axis).ravel().tolist()

    def expected_points(self) -> list[Point]:
        stand_ins = [self.plan.points[cell] for cell in self._cells_at[self._listed[0]]]
        return super().expected_points() + stand_ins * (self._wanted - len(self._added))

    def findings(self) -> dict[str, Any]:
        return {"refined": list(self._added)}

    def _add(self, values: list[float]) -> range:
        first = len(self.cells)
        for value in values:
            self._cells_at[value] = list(range(len(self.cells), len(self.cells) + len(self._curves)))
            self.cells += [self.plan.point(curve | {self._along: value}) for curve in self._curves]
        self._added += values
        self.axes = [
            {self._along: sorted(self._cells_at)} if self._along in axis else axis for axis in self.axes
        ]
        self.has_news = True
        return range(first, len(self.cells))

    def _choose(self) -> list[float]:
        """The rest of the present round. Rounds do not depend on `points`, so asking for more continues."""
        start, end = 0, 2
        while end <= len(self._added):
            start, end = end, end + max(2, end // 2)
        known = sorted([*self._listed, *self._added[:start]])
        measures = np.array([[self._measured[cell] for cell in self._cells_at[value]] for value in known])
        places = np.log(known) if self._is_logarithmic else np.array(known, float)
        rises, doubts = needs(places, measures)
        pieces = list(zip(rises.tolist(), doubts.tolist(), known, known[1:], strict=False))
        chosen: list[float] = []
        while len(self._added) + len(chosen) < min(end, self._wanted) and pieces:
            pieces.remove(piece := max(pieces, key=lambda piece: (piece[0] + piece[1], piece[3] - piece[2])))
            rise, doubt, low, high = piece
            middle = math.sqrt(low * high) if self._is_logarithmic else (low + high) / 2
            if low < (middle := self.plan.rounded(self._along, middle)) < high:
                chosen += [middle] if middle not in self._cells_at else []
                pieces += [
                    (rise / 2, doubt / math.sqrt(2), *ends) for ends in [(low, middle), (middle, high)]
                ]
        if not chosen:
            self._wanted, self.has_news = len(self._added), True
            warnings.warn(
                f"refinement: no further value of {self._along} fits between the others", stacklevel=2
            )
        return chosen


def needs(places: np.ndarray, measures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each interval, in its neediest curve: how far the curve moves, and how uncertain it is.

    `measures` is on (place, curve, measure). Changes within the errors do not count as moves, and a doubt
    shrinks with its interval. Otherwise noise would draw ever more values to one spot.
    """
    mean, mean_error, binder, binder_error = np.moveaxis(measures, -1, 0)

    def move(values: np.ndarray, errors: np.ndarray, significance: float) -> np.ndarray:
        return np.nan_to_num(abs(np.diff(values, axis=0)) - significance * of_both_ends(errors)).clip(0)

    def of_both_ends(errors: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.hypot(errors[:-1], errors[1:]))

    finite = mean[np.isfinite(mean)]
    extent = (np.ptp(finite) if len(finite) else 0) or 1
    # The cumulant is flat on both sides of a transition, so it points at the transition itself.
    rises = move(mean, mean_error, 1) / extent + move(binder, binder_error, 2) / _BINDER_RANGE
    doubts = of_both_ends(mean_error).max(axis=1) / extent * np.sqrt(np.diff(places) / np.ptp(places))
    return rises.max(axis=1), doubts
