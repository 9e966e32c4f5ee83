"""A flock that each cell of the ground pulls its own way. See docs/gallery.md."""

import hpcflock
from hpcflock.models import Vicsek


class Tilted(Vicsek):
    tilt: hpcflock.Grid
    strength: float

    def respond(self, me, total, random):
        super().respond(me, total.unit() + self.strength * self.tilt.nearest(me), random)
