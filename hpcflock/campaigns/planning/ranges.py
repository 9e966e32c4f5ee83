"""A swept key's values, given as { start, stop, step } or { start, stop, num }."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Self

from pydantic import model_validator

from hpcflock.campaigns.stored.labels import twelve_digits
from hpcflock.job.limits import MAX_RUNS
from hpcflock.job.schema import Table, key


class Range(Table):
    # Whole numbers stay whole: a float cannot hold every seed.
    start: int | float = key(..., "The first value.")
    stop: int | float = key(..., "The end of the range, which is included.")
    step: int | float | None = key(None, "The distance between values.")
    num: int | None = key(None, "The number of values.", ge=1, le=MAX_RUNS)
    log: bool = key(False, "Whether `num` values are evenly spaced on a logarithmic scale.")

    def __len__(self) -> int:
        return self._count()

    def values(self, places: Iterable[int], rounded: bool) -> list[int | float]:
        """Those at these places, as exact decimals."""
        start, gaps = Decimal(repr(self.start)), max(len(self) - 1, 1)
        exact: Iterable[float | Decimal]
        if self.log:
            exact = (self.start * (self.stop / self.start) ** (place / gaps) for place in places)
        elif self.num:
            width = Decimal(repr(self.stop)) - start
            exact = (start + width * place / gaps for place in places)
        else:
            step = Decimal(repr(self.step))
            exact = (start + place * step for place in places)
        values = [round(value) if rounded else twelve_digits(float(value)) for value in exact]
        is_whole = isinstance(self.start, int) and all(value == int(value) for value in values)
        return [int(value) for value in values] if is_whole else values

    def _count(self) -> int:
        width = Decimal(repr(self.stop)) - Decimal(repr(self.start))
        return self.num or int(width / Decimal(repr(self.step)) + Decimal("1e-9")) + 1

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.step is None) == (self.num is None):
            raise ValueError("give either step or num")
        if max(abs(self.start), abs(self.stop), abs(self.step or 0)) > 1e308:
            raise ValueError("its numbers must lie within ±1e308")
        direction = (self.stop > self.start) - (self.stop < self.start)
        if self.step is not None and (self.step == 0 or direction * self.step < 0):
            raise ValueError(f"step = {self.step:g} does not lead from {self.start:g} to {self.stop:g}")
        if self.log and (self.num is None or min(self.start, self.stop) <= 0):
            raise ValueError("log = true needs num, and a start and stop above 0")
        if self.log and not 0 < self.start * (self.stop / self.start) < math.inf:
            raise ValueError("with log = true, start and stop may differ by a factor of 1e308 at most")
        if self._count() > MAX_RUNS:
            raise ValueError(f"has over {MAX_RUNS:,} values; use a larger step")
        return self
