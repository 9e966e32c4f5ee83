"""The plain sweep, and what every protocol offers."""

from typing import Any, NamedTuple

from hpcflock.campaigns.planning.plan import Plan, Point


class Run(NamedTuple):
    cell: int
    replica: int


class Grid:
    """Every run is ready at once."""

    name = "grid"

    def __init__(self, plan: Plan) -> None:
        self.plan, self.replicas = plan, range(plan.additions.replicas)
        # In the order of the dataset: the grid, and then the protocol's own dimension.
        self.cells: list[Point | None] = list(plan.points)
        self.own_dims: dict[str, list[Any]] = {}
        # Set when `cells` changes.
        self.has_news = False

    def first_runs(self) -> list[Run]:
        return self._runs(range(len(self.cells)))

    def runs_after(self, finished: Run) -> list[Run]:
        return []

    def work_ahead(self, cell: int) -> int:
        """Of this run and those that wait for it, so that the longest line starts first."""
        return self.point(cell).work

    def expected_points(self) -> list[Point]:
        """With stand-ins for the points that are not decided yet."""
        return [point for point in self.cells if point]

    def results(self) -> dict[str, Any]:
        return {}

    def point(self, cell: int) -> Point:
        point = self.cells[cell]
        assert point
        return point

    def _runs(self, cells: Any) -> list[Run]:
        return [Run(cell, replica) for cell in cells for replica in self.replicas]
