"""Making a point longer until it is equilibrated and its error is small enough."""

from dataclasses import replace
from typing import Any

from hpcflock.campaigns.planning.plan import Plan
from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.protocols.results import Results, check_recorded
from hpcflock.campaigns.stored.index import Index
from hpcflock.errors import InputError
from hpcflock.job import Job, validate
from hpcflock.job.resources import disk_needed
from hpcflock.job.schema import Positive, Steps, Table, key

_REASONS = {
    "too_short": "it has too few independent samples",
    "drifting": "it is still drifting",
    "replicas_disagree": "its replicas disagree",
}


class Precision:
    """Any protocol that waits for whole points can be combined with this."""

    name = "precision"

    class Keys(Table):
        error: Positive = key(..., "The largest standard error of a point's mean, such as 0.005.")
        most_steps: Steps = key(..., "The length at which a point is given up, such as 1_000_000.")
        observable: str = key("polarization", "The recorded observable that is judged.")

    def __init__(self, table: dict[str, Any], plan: Plan, results: Results) -> None:
        self.keys = validate(self.Keys, table, section=self.name)
        self._plan, self._results = plan, results
        plan.checks.append(self.check_job)

    def check_job(self, job: Job) -> None:
        check_recorded(self.keys.observable, job, self.name)
        if self.keys.most_steps < job.steps:
            raise InputError(f"precision.most_steps must be at least steps = {job.steps}")

    @classmethod
    def refused_changes(cls, stored: Index, planned: Index) -> list[str]:
        if cls.name not in planned.job:
            return ["[precision] is set there and not here"] if stored.verdicts else []
        if max(stored.steps) > planned.job[cls.name]["most_steps"]:
            return [f"runs have {max(stored.steps)} steps there, above precision.most_steps"]
        return []

    def resumed(self, point: Point) -> Point:
        """A verdict needs only the runs as they are, so a point goes on from the length that it has."""
        begun = self._results.steps_begun(point)
        return self._with_steps(point, begun) if begun > point.steps else point

    def shortfall(self, point: Point) -> str:
        """Why the point has not converged, or ""."""
        reasons = shortcomings(self._results.summary(point, self.keys.observable), self.keys.error)
        return f"after {point.steps:,} steps " + " and ".join(reasons) if reasons else ""

    def longer(self, point: Point) -> Point | None:
        first = point.first_step
        steps = first + next_length(
            point.steps - first, point.observables_every, self.keys.most_steps - first
        )
        return self._with_steps(point, steps) if steps > point.steps else None

    def _with_steps(self, point: Point, steps: int) -> Point:
        job = replace(self._plan.job(point.settings), steps=steps)
        return point._replace(steps=steps, disk_bytes=disk_needed(job))


def next_length(steps: int, every: int, most: int) -> int:
    """Each look is a chance to stop on an error that is small by luck. Doubling keeps the looks few."""
    return min(max(2 * steps, every), most)


def shortcomings(summary: dict[str, Any], error: float) -> list[str]:
    reasons = [reason for flag, reason in _REASONS.items() if summary[flag]]
    if summary["mean_error"] > error:
        reasons.append(f"its error of {summary['mean_error']:.3g} is above {error:g}")
    return reasons
