"""The plain sweep, and what every protocol offers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.campaigns.planning.plan import Plan, Point
from hpcflock.campaigns.protocols.evidence import Evidence
from hpcflock.campaigns.protocols.precision import Precision


class Run(NamedTuple):
    cell: int
    replica: int


class Grid:
    """Every point is ready at once. Other protocols begin with fewer, and add more in `cells_after`."""

    name = "grid"

    def __init__(self, plan: Plan, directory: Path) -> None:
        self.plan, self.directory, self.replicas = plan, directory, range(plan.additions.replicas)
        self.evidence = Evidence(directory, self.replicas)
        table = plan.additions.precision
        self._precision = Precision(table, plan, self.evidence) if table else None
        # The dataset's dimensions: the axes, and then the protocol's own.
        self.axes, self.own_dims = plan.axes, dict[str, list[Any]]()
        self.cells: list[Point | None] = list(plan.points)
        # With [precision], for each cell that has ended: why it has not converged, or "".
        self.verdicts: dict[int, str] = {}
        # Set when something changes that the index holds.
        self.has_news = False
        self._finished = Counter[int]()

    def first_runs(self) -> list[Run]:
        return self._begin(self.first_cells())

    def runs_after(self, finished: Run) -> list[Run]:
        """They may include the finished run itself, if its point has become longer."""
        cell = finished.cell
        self._finished[cell] += 1
        if self._finished[cell] < len(self.replicas):
            return []
        del self._finished[cell]
        if self._precision:
            self.has_news = True
            shortfall = "" if self.is_clear(cell) else self._precision.shortfall(self.point(cell))
            if shortfall and (longer := self._precision.longer(self.point(cell))):
                self.cells[cell] = longer
                return self._runs([cell])
            self.verdicts[cell] = shortfall
        return self._begin(self.cells_after(cell))

    def first_cells(self) -> Sequence[int]:
        return range(len(self.cells))

    def cells_after(self, ended: int) -> Sequence[int]:
        """Called once all its replicas have their final length."""
        return []

    def is_clear(self, cell: int) -> bool:
        """Whether the point has told the protocol enough, however large its error."""
        return False

    def layout(self) -> Sequence[int]:
        """The cells in the order of the dataset."""
        return range(len(self.cells))

    def work_ahead(self, cell: int) -> int:
        """Of this run and those that wait for it, so that the longest line starts first."""
        return self.point(cell).work

    def expected_points(self) -> list[Point]:
        """With stand-ins for the points that are not decided yet."""
        return [point for point in self.cells if point]

    def findings(self) -> dict[str, Any]:
        """The protocol's own fields of the index."""
        return {}

    def point(self, cell: int) -> Point:
        point = self.cells[cell]
        assert point
        return point

    def _begin(self, cells: Sequence[int]) -> list[Run]:
        if self._precision:
            for cell in cells:
                self.cells[cell] = self._precision.resumed(self.point(cell))
        return self._runs(cells)

    def _runs(self, cells: Iterable[int]) -> list[Run]:
        return [Run(cell, replica) for cell in cells for replica in self.replicas]
