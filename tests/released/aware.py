from typing import ClassVar

import hpcflock
from hpcflock.rules import Everyone, Nearest, Vector, choose, clipped, fma, mean, sin, where


class Aware(hpcflock.Model):
    """No physics: a rule that reads its id, species, step and box, and has observables and a velocity."""

    state: ClassVar = {"drift": "vector"}

    speed: float = 0.3
    radius: float = 1.0

    def contribution(self, me, other):
        return where(other.species == me.species, other.heading, -other.heading), other.id % 3 == 0

    def respond(self, me, total, random):
        headings, thirds = total
        turn = choose(me.species, [0.1, -0.2]) + 0.1 * sin(me.step / 5) + clipped(thirds / 9)
        me.heading = random.turned(headings.unit(me.heading).rotated(turn), 0.2)
        me.drift = self.speed * me.heading + Vector(fma(me.position[1], 0.1 / me.box[1], -0.05), 0)
        me.move(me.drift)

    def velocity_of(self, me):
        return me.drift

    def observe(self, me):
        return {"height": me.position[1], "flow": mean(me.velocity, where=me.id % 2 == 0)}


class Touching(hpcflock.Model):
    """Aligns with k others, or with all, and is pushed by whoever touches it."""

    k: int = 3
    speed: float = 0.2

    def neighborhood(self, particles):
        return Nearest(self.k, contact_radius=0.7) if self.k else Everyone(contact_radius=0.7)

    def contribution(self, me, other):
        return other.heading

    def contact(self, me, other):
        return -other.offset

    def respond(self, me, total, random, push):
        me.heading = random.turned(total.unit(me.heading), 1.0)
        me.move(self.speed * me.heading + 0.1 * push)
