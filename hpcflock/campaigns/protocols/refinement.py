"""Adding values of a swept key where the curves are steepest or least certain."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.planning.ranges import Range
from hpcflock.campaigns.planning.sweep import Axis, combinations
from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.protocols.results import check_recorded
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.messages import show
from hpcflock.job.schema import key

_MEASURES = ("mean", "mean_error", "binder", "binder_error")
# From order to disorder, in two dimensions.
_BINDER_RANGE = 1 / 3


class Refinement(Protocol):
    """Works in rounds. When all points have ended, the next values are chosen, and run for every curve."""

    name = "refinement"

    class Keys(Protocol.Keys):
        along: str = key(..., 'The swept key that gains values, such as `"model.eta"`.')
        points: int = key(..., "How many values to add.", ge=0, le=MAX_RUNS)
        observable: str | None = key(
            None,
            "The recorded observable that is judged.",
            unset="that of `[precision]`, or else the polarization",
        )

    keys: Keys

    def check_sweep(self) -> None:
        along, sweep = self.keys.along, self.plan.sweep
        self.check_is_swept(along)
        typed = sweep.typed[along]
        are_numbers = isinstance(typed, Range) or all(type(each) in (int, float) for each in typed)
        if along in ("steps", "seed") or len(typed) < 2 or not are_numbers:
            raise InputError(
                f"refinement.along = {show(along)}: choose a parameter that is swept over two or more "
                "numbers, and not steps or seed"
            )
        if sweep.groups.get(along) != [along] or sweep.ranks_along == along:
            raise InputError(
                f"refinement.along = {show(along)}: is in sweep.together, and the other keys there would "
                "have no values at the new points"
            )
        self.plan.check_size({along: self.keys.points})

    def check_job(self, job: Job) -> None:
        check_recorded(self._observable, job, self.name)

    def prepare(self) -> None:
        along, axes = self.keys.along, self.plan.sweep.axes
        self._wanted = self.keys.points
        self._axis = next(index for index, axis in enumerate(axes) if along in axis)
        self._listed = axes[self._axis][along]
        self._is_logarithmic = isinstance(typed := self.plan.sweep.typed[along], Range) and typed.log
        # The other settings of each curve.
        self._curves = list(combinations([axis for axis in axes if along not in axis]))
        places = np.arange(len(self.grid)).reshape([len(next(iter(axis.values()))) for axis in axes])
        rows = np.moveaxis(places, self._axis, 0)
        self._curve_shape = rows.shape[1:]
        # By value: its point in each curve.
        self._points_at = {value: row.ravel().tolist() for value, row in zip(self._listed, rows, strict=True)}
        self._added: list[float] = []
        self._measured: dict[int, list[float]] = {}
        # Earlier choices stand even if more replicas or more precision would now suggest others.
        if (stored := self.plan.stored) and stored.job.get(self.name, {}).get("along") == along:
            self._add([value for value in stored.refined if value not in self._listed])

    @classmethod
    def refused_changes(cls, stored: Index, planned: Index) -> list[str]:
        if (table := planned.job.get(cls.name)) and len(planned.refined) > table["points"]:
            return [f"[refinement] has added {len(planned.refined)} values of {table['along']} there"]
        return []

    def points_after(self, ended: int) -> Sequence[int]:
        if len(self._added) >= self._wanted:
            return []
        summary = self.results.summary(self.points[ended], self._observable)
        self._measured[ended] = [summary[name] for name in _MEASURES]
        return self._add(self._choose()) if len(self._measured) == len(self.points) else []

    def expected_points(self) -> list[Point]:
        stand_ins = [self.grid[point] for point in self._points_at[self._listed[0]]]
        return self.points + stand_ins * (self._wanted - len(self._added))

    def axes(self) -> list[Axis]:
        along = self.keys.along
        return [{along: sorted(self._points_at)} if along in axis else axis for axis in super().axes()]

    def layout(self) -> Sequence[int]:
        rows = np.array([self._points_at[value] for value in sorted(self._points_at)])
        return np.moveaxis(rows.reshape(-1, *self._curve_shape), 0, self._axis).ravel().tolist()

    def findings(self) -> dict[str, Any]:
        return {"refined": list(self._added)}

    @property
    def _observable(self) -> str:
        return self.keys.observable or (self.precision.keys.observable if self.precision else "polarization")

    def _add(self, values: list[float]) -> range:
        first = len(self.points)
        for value in values:
            self._points_at[value] = list(range(len(self.points), len(self.points) + len(self._curves)))
            self.points += [self.plan.point(curve | {self.keys.along: value}) for curve in self._curves]
        self._added += values
        self.index_is_stale = True
        return range(first, len(self.points))

    def _choose(self) -> list[float]:
        """The rest of the present round. Rounds do not depend on `points`, so asking for more continues."""
        start, end = 0, 2
        while end <= len(self._added):
            start, end = end, end + max(2, end // 2)
        known = sorted([*self._listed, *self._added[:start]])
        measures = np.array([[self._measured[point] for point in self._points_at[value]] for value in known])
        places = np.log(known) if self._is_logarithmic else np.array(known, float)
        rises, uncertainties = needs(places, measures)
        pieces = list(zip(rises.tolist(), uncertainties.tolist(), known, known[1:], strict=False))
        chosen: list[float] = []
        while len(self._added) + len(chosen) < min(end, self._wanted) and pieces:
            pieces.remove(piece := max(pieces, key=lambda piece: (piece[0] + piece[1], piece[3] - piece[2])))
            rise, uncertainty, low, high = piece
            middle = math.sqrt(low * high) if self._is_logarithmic else (low + high) / 2
            if low < (middle := self.plan.rounded(self.grid[0].settings, self.keys.along, middle)) < high:
                chosen += [middle] if middle not in self._points_at else []
                pieces += [
                    (rise / 2, uncertainty / math.sqrt(2), *ends) for ends in [(low, middle), (middle, high)]
                ]
        if not chosen:
            self._wanted, self.index_is_stale = len(self._added), True
            warnings.warn(
                f"refinement: no further value of {self.keys.along} fits between the others", stacklevel=2
            )
        return chosen


def needs(places: np.ndarray, measures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each interval, in its neediest curve: how far the curve moves, and how uncertain it is.

    `measures` is on (place, curve, measure). Changes within the errors do not count as moves, and an
    uncertainty shrinks with its interval. Otherwise noise would draw ever more values to one spot.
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
    uncertainties = of_both_ends(mean_error).max(axis=1) / extent * np.sqrt(np.diff(places) / np.ptp(places))
    return rises.max(axis=1), uncertainties
