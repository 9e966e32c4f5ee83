"""Two rules for animals that keep their distance and turn at a limited rate. See docs/gallery.md."""

import math
from typing import ClassVar

import hpcflock
from hpcflock.rules import Vector, atan2, cos, minimum, sin, where


class Animal(hpcflock.Model):
    speed: float
    radius: float
    turning_rate: float
    error: float
    dt: float
    personal_space: float = 1.0

    def steer(self, me, away, wish, random):
        """Avoiding those who are too close comes before any other wish."""
        wish = where(away.length() > 0, away, wish).unit(if_zero=me.heading)
        wish = random.turned(wish, math.sqrt(3) * self.error)
        ahead = me.heading.dot(wish)
        side = wish - ahead * me.heading
        turn = minimum(atan2(side.length(), ahead), self.turning_rate * self.dt)
        me.heading = (cos(turn) * me.heading + sin(turn) * side.unit()).unit(if_zero=me.heading)
        me.move(self.speed * self.dt * me.heading)


class Leaders(Animal):
    """Approach and align, and weigh that against a goal along +y."""

    dimensions: ClassVar = (2,)

    goal_weight: float

    def contribution(self, me, other):
        toward = other.offset.unit()
        return toward * where(other.distance < self.personal_space, -1, 0), toward + other.heading

    def respond(self, me, total, random):
        away, social = total
        self.steer(me, away, social.unit() + Vector(0, self.goal_weight), random)

    def observe(self, me):
        return {"progress": me.heading[1]}


class Zones(Animal):
    """Avoid the nearest, align with the next and approach the farthest, of those in view."""

    alignment_radius: float
    blind_angle: float

    def contribution(self, me, other):
        toward = other.offset.unit()
        seen = (other.id != me.id) & (me.heading.dot(toward) >= cos(math.pi - self.blind_angle / 2))
        return (
            toward * where(seen & (other.distance < self.personal_space), -1, 0),
            other.heading * where(seen & (other.distance < self.alignment_radius), 1, 0),
            toward * where(seen & (other.distance >= self.alignment_radius), 1, 0),
        )

    def respond(self, me, total, random):
        away, along, toward = total
        self.steer(me, away, along.unit() + toward.unit(), random)
