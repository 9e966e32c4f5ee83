"""Hysteresis loops and quenches."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from hpcflock.campaigns.planning.keys import digest
from hpcflock.campaigns.planning.plan import Plan, describe
from hpcflock.campaigns.planning.schema import ContinuationTable
from hpcflock.campaigns.protocols.grid import Grid, Run
from hpcflock.errors import InputError


class Continuation(Grid):
    """Each point starts from the final state of the one before, in the listed order and then back."""

    name = "continuation"

    def __init__(self, plan: Plan, directory: Path, path: ContinuationTable) -> None:
        super().__init__(plan, directory)
        moved = next(index for index, axis in enumerate(plan.axes) if path.along in axis)
        if "system.species" in plan.axes[moved]:
            raise InputError(
                "continuation: particles keep their species, so keep system.species fixed along the way"
            )
        values = plan.axes[moved][path.along]
        falls = all(isinstance(value, int | float) for value in values) and values[-1] < values[0]
        legs = (["down", "up"] if falls else ["up", "down"])[: 1 + path.back]
        # The legs name the runs, and know only numbers. The labels also tell a shrinking box.
        first, last = (
            plan.job(plan.points[0].settings | {key: each[end] for key, each in plan.axes[moved].items()})
            for end in (0, -1)
        )
        shrinks = path.along == "system.box" and math.prod(last.system.box or ()) < math.prod(
            first.system.box or ()
        )
        self.own_dims = {"direction": ["down", "up"][: len(legs)] if shrinks else legs}
        self.cells = [None] * (len(plan.points) * len(legs))
        self._heads: list[int] = []
        self._following: dict[int, int] = {}
        self._ahead: dict[int, int] = {}
        shape = [len(next(iter(axis.values()))) for axis in plan.axes]
        lines = np.moveaxis(np.arange(len(plan.points)).reshape(shape), moved, -1).reshape(-1, len(values))
        for line in lines.tolist():
            self._link(
                [at * len(legs) + leg for leg in range(len(legs)) for at in line[:: 1 - 2 * leg]], legs
            )

    def _link(self, chain: list[int], legs: list[str]) -> None:
        before = None
        for cell in chain:
            point = self.plan.points[cell // len(legs)]
            if before:
                if point.particles != before.particles:
                    raise InputError(
                        f"continuation: {describe(point.settings)} has {point.particles} particles and the "
                        f"point "
                        f"before it {before.particles}; keep system.particles fixed along the way"
                    )
                leg = legs[cell % len(legs)]
                key = digest([point.key, leg, before.key, before.steps])
                point = point._replace(key=key, previous=before.key, leg=leg)
            self.cells[cell] = before = point
        self._heads.append(chain[0])
        self._following.update(pairwise(chain))
        work = 0
        for cell in reversed(chain):
            self._ahead[cell] = work = work + self.point(cell).work

    def first_cells(self) -> list[int]:
        return self._heads

    def runs_after(self, finished: Run) -> list[Run]:
        """A replica does not wait for the others."""
        following = self._following.get(finished.cell)
        return [] if following is None else [Run(following, finished.replica)]

    def work_ahead(self, cell: int) -> int:
        return self._ahead[cell]
