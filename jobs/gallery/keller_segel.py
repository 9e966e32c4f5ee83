"""Walkers that climb the scent which they give off. See docs/gallery.md."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import Everyone, Vector, sqrt


class Walkers(hpcflock.Model):
    dimensions: ClassVar = (2,)

    scent: hpcflock.Grid
    sensitivity: float
    diffusion: float = 1.0
    secretion: float = 0.05
    dt: float = 0.1
    speed: float = 0.0

    def neighborhood(self, particles):
        # They meet only through the scent, and this needs no search.
        return Everyone()

    def contribution(self, me, other):
        return 0

    def respond(self, me, total, random):
        self.scent.add(me, self.secretion * self.dt)
        kick = sqrt(2 * self.diffusion * self.dt) * Vector(random.normal(), random.normal())
        me.move(self.sensitivity * self.dt * self.scent.gradient(me) + kick)
