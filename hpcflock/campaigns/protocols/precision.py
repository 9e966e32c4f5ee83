"""Making a point longer until it is equilibrated and its error is small enough."""

from dataclasses import replace
from typing import Any

from hpcflock.campaigns.planning.plan import Plan, Point
from hpcflock.campaigns.planning.schema import PrecisionTable
from hpcflock.campaigns.protocols.evidence import Evidence
from hpcflock.job.resources import disk_needed

_DOUBTS = {
    "too_short": "it has too few independent samples",
    "drifting": "it is still drifting",
    "replicas_disagree": "its replicas disagree",
}


class Precision:
    """Any protocol that waits for whole points can be combined with this."""

    def __init__(self, goal: PrecisionTable, plan: Plan, evidence: Evidence) -> None:
        self._goal, self._plan, self._evidence = goal, plan, evidence

    def resumed(self, point: Point) -> Point:
        """A verdict needs only the runs as they are, so a point goes on from the length that it has."""
        begun = self._evidence.steps_begun(point)
        return self._with_steps(point, begun) if begun > point.steps else point

    def shortfall(self, point: Point) -> str:
        """Why the point has not converged, or ""."""
        reasons = shortcomings(self._evidence.summary(point, self._goal.observable), self._goal.error)
        return f"after {point.steps:,} steps " + " and ".join(reasons) if reasons else ""

    def longer(self, point: Point) -> Point | None:
        steps = next_length(point.steps, point.observables_every, self._goal.most_steps)
        return self._with_steps(point, steps) if steps > point.steps else None

    def _with_steps(self, point: Point, steps: int) -> Point:
        job = replace(self._plan.job(point.settings), steps=steps)
        return point._replace(steps=steps, disk_bytes=disk_needed(job))


def next_length(steps: int, every: int, most: int) -> int:
    """Each look is a chance to stop on an error that is small by luck. Doubling keeps the looks few."""
    return min(max(2 * steps, every), most)


def shortcomings(summary: dict[str, Any], error: float) -> list[str]:
    reasons = [reason for flag, reason in _DOUBTS.items() if summary[flag]]
    if summary["mean_error"] > error:
        reasons.append(f"its error of {summary['mean_error']:.3g} is above {error:g}")
    return reasons
