"""A model of your own: Vicsek particles that also turn by themselves, each at its own rate."""

import math
from typing import ClassVar

from pydantic import Field

import hpcflock


class Chiral(hpcflock.Model):
    """θ ← arg S + ω_i + πη·ξ, with ξ uniform on [-1, 1] and ω_i Gaussian about omega."""

    dimensions: ClassVar = (2,)
    state: ClassVar = {"turning_rate": "number"}

    eta: float = Field(ge=0, le=1)
    omega: float
    omega_spread: float = 0.0
    speed: float = 0.5
    radius: float = 1.0

    def start(self, me, random):
        me.turning_rate = self.omega + self.omega_spread * random.normal()

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        turn = me.turning_rate + math.pi * self.eta * random.uniform(-1, 1)
        me.heading = total.unit(if_zero=me.heading).rotated(turn)
        me.move(self.speed * me.heading)
