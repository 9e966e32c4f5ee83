"""The few rules that the tests of grids share, since each takes seconds to compile."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import Everyone, Nearest, where


class Reading(hpcflock.Model):
    """Notes what it reads, at its own place and ahead of it."""

    dimensions: ClassVar = (2, 1, 3)
    state: ClassVar = {"value": "number", "cell": "number", "slope": "vector", "ahead": "number"}
    state |= {"flow": "vector", "cell_flow": "vector", "seen": "number"}

    speed: float = 0.3
    radius: float = 1.0
    sensor: float = 0.9
    light: hpcflock.Grid
    wind: hpcflock.Grid = hpcflock.Grid(cell=1, random="direction", seed=99)

    def contribution(self, me, other):
        return self.light.nearest(me, other.offset)

    def respond(self, me, total, random):
        me.value, me.cell, me.slope = self.light.at(me), self.light.nearest(me), self.light.gradient(me)
        me.ahead, me.seen = self.light.at(me, self.sensor * me.heading), total
        me.flow, me.cell_flow = self.wind.at(me), self.wind.nearest(me)
        me.move(self.speed * me.heading)


class Marking(hpcflock.Model):
    """Deposits at its place and ahead of it, and turns up the gradient."""

    dimensions: ClassVar = (2, 1, 3)
    state: ClassVar = {"value": "number", "slope": "vector"}

    speed: float = 0.3
    dt: float = 1.0
    amount: float = 0.25
    ahead: float = 0.0
    pull: float = 0.0
    scent: hpcflock.Grid

    def contribution(self, me, other):
        return 0

    def respond(self, me, total, random):
        self.scent.add(me, self.amount)
        self.scent.add(me, self.ahead, 0.7 * me.heading)
        me.value, me.slope = self.scent.at(me), self.scent.gradient(me)
        me.move(self.speed * self.dt * me.heading)
        me.heading = (me.heading + self.pull * me.slope).unit(if_zero=me.heading)


class Leaping(Marking):
    """Reads wherever a rule can, and now and then moves much farther than its speed says."""

    def start(self, me, random):
        me.value = self.scent.at(me)

    def before_search(self, me):
        me.move(0.01 * self.scent.gradient(me))

    def contribution(self, me, other):
        return self.scent.at(other, 0.5 * other.heading)

    def respond(self, me, total, random):
        me.move(where(me.step % 17 == 16, 21.0, 0.0) * me.heading + 1e-3 * (total + me.value) * me.heading)
        super().respond(me, total, random)

    def observe(self, me):
        return {"smelt": self.scent.at(me)}


class Alone(Marking):
    """Its sum needs no division of space."""

    def neighborhood(self, particles):
        return Everyone()

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.move(1e-3 * total)
        super().respond(me, total, random)


class Topological(Alone):
    def first_contribution(self, me, other):
        return self.scent.at(me, 0.5 * other.heading)

    def first_response(self, me, total):
        me.value = total + self.scent.nearest(me)

    def contribution(self, me, other):
        return other.value * other.heading

    def neighborhood(self, particles):
        return Nearest(3)
