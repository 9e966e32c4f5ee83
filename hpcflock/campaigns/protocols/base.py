"""The plain sweep, and what every protocol may override."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from hpcflock.campaigns.planning.plan import Plan
from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.planning.sweep import Axis
from hpcflock.campaigns.protocols.precision import Precision
from hpcflock.campaigns.protocols.results import Results
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job import Job, validate
from hpcflock.job.identity import differences
from hpcflock.job.messages import show, suggest
from hpcflock.job.schema import Table


class Run(NamedTuple):
    # Its place in `Protocol.points`.
    point: int
    replica: int


class Protocol:
    """Every point is ready at once. Other protocols begin with fewer, and add more in `points_after`.

    Methods give and take a point by its place in `points`, a list that only grows.
    """

    name: ClassVar[str] = "grid"
    # Those of its keys that may change while a directory holds the campaign.
    free_keys: ClassVar[tuple[str, ...]] = ()

    class Keys(Table):
        """The keys of the protocol's table."""

    def __init__(self, plan: Plan, tables: dict[str, Any], directory: Path) -> None:
        self.plan, self.directory, self.replicas = plan, directory, range(plan.replicas)
        self.keys = validate(self.Keys, tables.get(self.name, {}), section=self.name)
        self.results = Results(directory, self.replicas)
        goal = tables.get(Precision.name)
        self.precision = None if goal is None else Precision(goal, plan, self.results)
        # With [precision], for each point that has ended: why it has not converged, or "".
        self.verdicts: dict[int, str] = {}
        # Set when something changes that the index holds.
        self.index_is_stale = False
        self._finished = Counter[int]()
        self.check_sweep()
        plan.checks.append(self.check_job)
        # One point for each combination of the swept values.
        self.grid = self.make_grid()
        self.points = list(self.grid)
        self.prepare()

    # What is asked before any run.

    def check_sweep(self) -> None:
        """Raise InputError if the table does not suit `plan.sweep`."""

    def check_is_swept(self, along: str) -> None:
        if along not in (swept := self.plan.sweep.typed):
            raise InputError(f"{self.name}.along = {show(along)}: is not in [sweep]; {suggest(along, swept)}")

    def check_job(self, job: Job) -> None:
        """Raise InputError if the table does not suit the job of a point."""

    def make_grid(self) -> list[Point]:
        return self.plan.grid({})

    def prepare(self) -> None:
        """Set up the protocol's state. Every point of `plan.stored` must be among `points` afterwards."""

    @classmethod
    def refused_changes(cls, stored: Index, planned: Index) -> list[str]:
        """How the table differs from the stored one, beyond what it may. Either job may lack it."""
        old, new = (
            {key: each for key, each in job[cls.name].items() if key not in cls.free_keys}
            if cls.name in job
            else None
            for job in (stored.job, planned.job)
        )
        return differences({cls.name: old}, {cls.name: new})

    def makes_anew(self, stored: Index, planned: Index) -> bool:
        """Whether new runs take the place of the stored ones that this plan lacks."""
        return False

    # The order of the runs.

    def first_points(self) -> Sequence[int]:
        return range(len(self.points))

    def points_after(self, ended: int) -> Sequence[int]:
        """Called once all its replicas have their final length."""
        return []

    def is_clear(self, point: int) -> bool:
        """Whether it has told the protocol enough, however large its error."""
        return False

    def work_ahead(self, point: int) -> int:
        """Of a run and those that wait for it, so that the longest chain starts first."""
        return self.points[point].work

    def expected_points(self) -> list[Point]:
        """With stand-ins for those that are not decided yet."""
        return self.points

    # The dataset.

    @property
    def along(self) -> str | None:
        """The key that the protocol moves."""
        return getattr(self.keys, "along", None)

    def axes(self) -> list[Axis]:
        return self.plan.sweep.axes

    def own_dims(self) -> dict[str, list[Any]]:
        """Dimensions after those of the axes, with their labels."""
        return {}

    def layout(self) -> Sequence[int | None]:
        """The point at each cell of the dataset, in C order. A cell may have none yet."""
        return range(len(self.points))

    def findings(self) -> dict[str, Any]:
        """The protocol's own fields of the index."""
        return {}

    def conclusions(self, index: Index) -> Iterable[str]:
        """Lines to print at the end."""
        return []

    # For the scheduler.

    def first_runs(self) -> list[Run]:
        return self._begin(self.first_points())

    def runs_after(self, finished: Run) -> list[Run]:
        """They may include the finished run itself, if its point has become longer."""
        point = finished.point
        self._finished[point] += 1
        if self._finished[point] < len(self.replicas):
            return []
        del self._finished[point]
        if self.precision:
            self.index_is_stale = True
            shortfall = "" if self.is_clear(point) else self.precision.shortfall(self.points[point])
            if shortfall and (longer := self.precision.longer(self.points[point])):
                self.points[point] = longer
                return [Run(point, replica) for replica in self.replicas]
            self.verdicts[point] = shortfall
        return self._begin(self.points_after(point))

    def _begin(self, points: Sequence[int]) -> list[Run]:
        if self.precision:
            for point in points:
                self.points[point] = self.precision.resumed(self.points[point])
        return [Run(point, replica) for point in points for replica in self.replicas]
