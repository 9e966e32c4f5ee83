"""Swimmers that run and tumble, and slide along a wall until they do. See docs/gallery.md."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import RandomOthers, where


class RunAndTumble(hpcflock.Model):
    """A wall mirrors the heading, and leaves the `course` as it is."""

    dimensions: ClassVar = (2,)
    state: ClassVar = {"course": "direction"}

    speed: float
    run_length: float
    bounces: bool = False

    def neighborhood(self, particles):
        return RandomOthers(0)

    def contribution(self, me, other):
        return 0

    def respond(self, me, total, random):
        tumbles = random.uniform() < self.speed / self.run_length
        me.course = where(tumbles, random.direction(), me.heading if self.bounces else me.course)
        me.heading = me.course
        me.move(self.speed * me.heading)

    def observe(self, me):
        return {"share_on_the_right": me.position[0] > me.box[0] / 2}
