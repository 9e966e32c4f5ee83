"""State that particles carry for an observable and not for their model."""

from typing import Any, ClassVar

from hpcflock.models.base import Particle
from hpcflock.rules import Vector, where

# The direction of a velocity, and its length.
Motion = tuple[Vector, Any]

TAGGED = 100
MET_WORDS = tuple(f"tracked_met_{word}" for word in range(-(-TAGGED // 32)))


class Tracker:
    state: ClassVar[dict[str, str]]

    def contribution(self, other: Particle) -> Any:
        return ()

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        """Runs after the model's own response. `before` is the velocity that the particle had."""


class Turning(Tracker):
    """|v × Δv| / |v|³ of the last step."""

    state: ClassVar = {"tracked_turning": "number"}

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        direction, speed = after
        sideways = direction.cross(before)
        size = sideways.length() if isinstance(sideways, Vector) else abs(sideways)
        me.tracked_turning = where(speed * speed > 1e-30, size / (speed * speed), 0)


class News(Tracker):
    state: ClassVar = {"tracked_informed": "number"}

    def contribution(self, other: Particle) -> Any:
        return other.tracked_informed > 0

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        me.tracked_informed = total > 0


class NeighborCount(Tracker):
    """The count in the step that set the speed."""

    state: ClassVar = {"tracked_neighbors": "number"}

    def contribution(self, other: Particle) -> Any:
        return 1

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        me.tracked_neighbors = total


class Meetings(Tracker):
    """One bit for each tagged particle that this one has met."""

    state: ClassVar = dict.fromkeys(MET_WORDS, "bits")


class Anchor(Tracker):
    """The position at the start of the current lag."""

    state: ClassVar = {"tracked_anchor": "position"}


_BY_OBSERVABLE = {
    "curvature": Turning(),
    "informed_fraction": News(),
    "encounters": Meetings(),
    "relative_diffusion": Anchor(),
}
_BY_HISTOGRAM = {"speed_neighbors": NeighborCount()}


def trackers_for(record: Any) -> tuple[Tracker, ...]:
    return (
        *(tracker for name, tracker in _BY_OBSERVABLE.items() if name in record.observables),
        *(tracker for name, tracker in _BY_HISTOGRAM.items() if name in record.histograms),
    )
