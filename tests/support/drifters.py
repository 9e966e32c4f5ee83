"""A model that uses all that a rule may say about itself."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import Vector, log, mean, where


class Drifters(hpcflock.Model):
    """Aligning particles in a wind, of which every third is tired on odd steps."""

    dimensions: ClassVar = (2,)
    state: ClassVar = {"company": "number", "pull": "vector"}

    speed: float = 0.5
    wind: float = 0.25
    radius: float = 1.0
    dt: float = 1.0

    def velocity_of(self, me):
        is_tired = (me.id % 3 == 0) & (me.step % 2 == 1)
        return where(is_tired, 0, self.speed * me.heading) + Vector(0, self.wind)

    def contribution(self, me, other):
        return other.heading, 1

    def respond(self, me, total, random):
        me.move(self.dt * me.velocity)
        me.pull, me.company = total
        me.heading = random.turned(me.pull.unit(me.heading), 1.5)

    def observe(self, me):
        is_left = me.position[0] < me.box[0] / 2
        return {
            "left": mean(me.heading[0], where=is_left),
            "Pull": me.pull,
            "huge": me.position[1] * 1e15,
            "tiny": me.position[1] * -1e-12,
            "nobody": mean(1, where=me.id < 0),
            "spoilt": log(me.company),
            "share_left": is_left,
            "clock": me.step,
        }
