from typing import ClassVar

import hpcflock
from hpcflock.rules import Vector, sin, where


class Creeping(hpcflock.Model):
    """Any neighbour too many or too few, and any wrong image, changes the path."""

    state: ClassVar = {"crowd": "number"}

    speed: float = 0.004
    radius: float = 1.0
    leap: float = 0.0
    pull: float = 0.0

    def contribution(self, me, other):
        return other.offset, sin(other.position[0]) + other.crowd / 64, 1

    def respond(self, me, total, random):
        offsets, waves, me.crowd = total
        me.heading = random.turned((me.heading + 0.05 * offsets).unit(), 0.1 + 0.01 * sin(waves))
        leaps = (me.step % 47 == 0) & (me.id % 59 == 3)
        inward = Vector(*(6 - x for x in me.position))
        me.move(me.heading * where(leaps, self.leap, self.speed) + self.pull * inward)
