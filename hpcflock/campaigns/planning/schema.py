"""The keys that a campaign adds to a job file."""

from typing import Any

from pydantic import Field, model_validator

from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.schema import Positive, Steps, Table


class Range(Table):
    # Whole numbers stay whole: a float cannot hold every seed.
    start: int | float
    stop: int | float
    step: int | float | None = None
    num: int | None = Field(None, ge=1, le=MAX_RUNS)
    log: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> "Range":
        if (self.step is None) == (self.num is None):
            raise ValueError("give either step or num")
        if self.step is not None and (self.step == 0 or (self.stop - self.start) * self.step < 0):
            raise ValueError(f"step = {self.step:g} does not lead from {self.start:g} to {self.stop:g}")
        if self.log and (self.num is None or min(self.start, self.stop) <= 0):
            raise ValueError("log = true needs num, and a start and stop above 0")
        return self


class ContinuationTable(Table):
    along: str = Field(description='the swept key to move, such as "model.eta"')
    back: bool = True


class BisectionTable(Table):
    along: str = Field(description='the key to search along, such as "model.eta"')
    low: float
    high: float
    tolerance: Positive = Field(description="the width of the bracket at which the search ends")
    observable: str = "polarization"
    threshold: float = 0.5
    discard: Steps | None = None

    @model_validator(mode="after")
    def _is_an_interval(self) -> "BisectionTable":
        if self.low >= self.high:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
        if self.tolerance < 1e-9 * max(abs(self.low), abs(self.high)):
            raise ValueError("tolerance must be at least 1e-9 times the size of low and high")
        return self


class PrecisionTable(Table):
    observable: str = "polarization"
    error: Positive = Field(description="the largest error of a point's mean, such as 0.005")
    most_steps: Steps = Field(description="the length at which a point is given up, such as 1_000_000")


class RefinementTable(Table):
    along: str = Field(description='the swept key that gains values, such as "model.eta"')
    points: int = Field(ge=0, le=MAX_RUNS, description="how many values to add")
    # By default that of [precision], or else the polarization.
    observable: str | None = None


class Additions(Table):
    replicas: int = Field(1, ge=1, le=MAX_RUNS)
    sweep: dict[str, Any] = Field(default_factory=dict)
    continuation: ContinuationTable | None = None
    bisection: BisectionTable | None = None
    refinement: RefinementTable | None = None
    precision: PrecisionTable | None = None

    @property
    def judged(self) -> dict[str, str]:
        """By table: the observable that its decisions rest on."""
        usual = self.precision.observable if self.precision else "polarization"
        tables = {"precision": self.precision, "bisection": self.bisection, "refinement": self.refinement}
        return {name: table.observable or usual for name, table in tables.items() if table}
