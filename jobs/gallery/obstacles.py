"""Particles that align, and turn from obstacles. See docs/gallery.md."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import maximum, sqrt, where


class Obstacles(hpcflock.Model):
    """Species 1 are the obstacles. Near one, a particle stops aligning and turns away."""

    dimensions: ClassVar = (2,)

    speed: float
    eta: float
    alignment: float = 1.0
    avoidance: float = 1.0
    dt: float = 0.1

    def contribution(self, me, other):
        obstacle = where(other.species == 1, 1.0, 0.0)
        return (1 - obstacle) * other.heading, 1 - obstacle, -obstacle * other.offset.unit(), obstacle

    def respond(self, me, total, random):
        along, movers, away, obstacles = total
        pull = where(
            obstacles > 0,
            self.avoidance * away / maximum(obstacles, 1),
            self.alignment * along / maximum(movers, 1),
        )
        turn = self.dt * me.heading.cross(pull) + self.eta * sqrt(self.dt) * random.normal()
        me.move(self.speed * self.dt * me.heading)
        me.heading = me.heading.rotated(turn).unit()
