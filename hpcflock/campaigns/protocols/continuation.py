"""Hysteresis loops and quenches."""

import math
from itertools import pairwise

import numpy as np

from hpcflock.campaigns.planning.point import describe, digest
from hpcflock.campaigns.protocols.base import Protocol, Run
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.schema import key


class Continuation(Protocol):
    """Each point starts from the final state of the one before, in the listed order and then back."""

    name = "continuation"
    free_keys = ("back",)

    class Keys(Protocol.Keys):
        along: str = key(..., 'The swept key that moves, such as `"model.eta"`.')
        back: bool = key(True, "Whether it then returns from the last value to the first.")

    keys: Keys

    def check_sweep(self) -> None:
        if self.precision:
            raise InputError(
                "[continuation] and [precision] exclude each other: a loop depends on the time spent at "
                "each value, so give that as steps"
            )
        self.check_is_swept(self.keys.along)
        if any({self.keys.along, "system.species"} <= {*keys} for keys in self.plan.sweep.groups.values()):
            raise InputError(
                "continuation: particles keep their species, so keep system.species fixed along the way"
            )

    def check_job(self, job: Job) -> None:
        if job.earlier:
            raise InputError(
                "[continuation] starts the clock of every point at 0: remove initial.step. To begin at that "
                "step, make a run with steps = initial.step, and give its directory as initial.path"
            )

    def prepare(self) -> None:
        along, axes = self.keys.along, self.axes()
        moved = next(index for index, axis in enumerate(axes) if along in axis)
        values = axes[moved][along]
        falls = all(isinstance(value, int | float) for value in values) and values[-1] < values[0]
        legs = (["down", "up"] if falls else ["up", "down"])[: 1 + self.keys.back]
        shape = [len(next(iter(axis.values()))) for axis in axes]
        lines = np.moveaxis(np.arange(len(self.grid)).reshape(shape), moved, -1).reshape(-1, len(values))
        # The legs name the runs, and know only numbers. The labels also tell a shrinking box.
        first, last = (self.plan.job(self.grid[at].settings).system.box or () for at in lines[0, [0, -1]])
        shrinks = along == "system.box" and math.prod(last) < math.prod(first)
        self._directions = ["down", "up"][: len(legs)] if shrinks else legs
        self.points = [point for point in self.grid for _ in legs]
        self._heads: list[int] = []
        self._following: dict[int, int] = {}
        self._ahead: dict[int, int] = {}
        for line in lines.tolist():
            self._link(
                [at * len(legs) + leg for leg in range(len(legs)) for at in line[:: 1 - 2 * leg]], legs
            )

    def _link(self, chain: list[int], legs: list[str]) -> None:
        for earlier, later in pairwise(chain):
            before, point, leg = self.points[earlier], self.points[later], legs[later % len(legs)]
            if point.particles != before.particles:
                raise InputError(
                    f"continuation: {describe(point.settings)} has {point.particles} particles and the "
                    f"point before it {before.particles}; keep system.particles fixed along the way"
                )
            chained = digest([point.key, leg, before.key, before.steps])
            self.points[later] = point._replace(key=chained, previous=before.key, leg=leg)
            self._following[earlier] = later
        self._heads.append(chain[0])
        work = 0
        for place in reversed(chain):
            self._ahead[place] = work = work + self.points[place].work

    def makes_anew(self, stored: Index, planned: Index) -> bool:
        """More steps, or a new value, change the start of every later point."""
        steps = dict(zip(planned.grid_keys, planned.grid_steps, strict=True))
        before, now = (index.swept[self.keys.along] for index in (stored, planned))
        return (
            all(
                steps.get(key, -1) >= had
                for key, had in zip(stored.grid_keys, stored.grid_steps, strict=True)
            )
            and [value for value in now if value in before] == before
            and len(planned.dims["direction"]) >= len(stored.dims["direction"])
        )

    def first_points(self) -> list[int]:
        return self._heads

    def runs_after(self, finished: Run) -> list[Run]:
        """A replica does not wait for the others."""
        following = self._following.get(finished.point)
        return [] if following is None else [Run(following, finished.replica)]

    def work_ahead(self, point: int) -> int:
        return self._ahead[point]

    def own_dims(self) -> dict[str, list[str]]:
        return {"direction": self._directions}
