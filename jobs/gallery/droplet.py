"""An ordered flock with a dense droplet in it. See docs/gallery.md."""

from hpcflock.models import Vicsek
from hpcflock.rules import Vector, where


class Droplet(Vicsek):
    """The Vicsek rule. Species 1 starts in a disc in the middle, at an angle to the flock."""

    droplet_radius: float
    droplet_angle: float

    def start(self, me, random):
        inside = me.species == 1
        place = me.box / 2 + self.droplet_radius * random.in_ball()
        me.move(where(inside, place - me.position, Vector(0, 0)))
        me.heading = Vector(1, 0).rotated(where(inside, self.droplet_angle, 0))
