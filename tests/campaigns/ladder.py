"""The toy protocol of docs/contributing.md."""

from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.errors import InputError
from hpcflock.job.schema import key


class Ladder(Protocol):
    """Runs the points of a sweep in order, a few at a time."""

    name = "ladder"
    free_keys = ("width",)

    class Keys(Protocol.Keys):
        width: int = key(1, "How many points run at a time.", ge=1)

    keys: Keys

    def check_sweep(self) -> None:
        if not self.plan.sweep.groups:
            raise InputError("[ladder] needs a [sweep]")

    def first_points(self) -> range:
        return range(len(self.points))[: self.keys.width]

    def points_after(self, ended: int) -> range:
        return range(len(self.points))[ended + self.keys.width :][:1]
