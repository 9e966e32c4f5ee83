"""Swimmers whose speed follows the light. See docs/gallery.md."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import Everyone, sqrt


class Swimmers(hpcflock.Model):
    dimensions: ClassVar = (2,)

    light: hpcflock.Grid
    speed: float = 1.0
    dark_speed: float = 0.25
    rotational_diffusion: float = 0.1
    dt: float = 0.2

    def neighborhood(self, particles):
        # They do not meet, and this needs no search.
        return Everyone()

    def contribution(self, me, other):
        return 0

    def respond(self, me, total, random):
        speed = self.dark_speed + (self.speed - self.dark_speed) * self.light.at(me)
        me.move(speed * self.dt * me.heading)
        me.heading = me.heading.rotated(sqrt(2 * self.rotational_diffusion * self.dt) * random.normal())
