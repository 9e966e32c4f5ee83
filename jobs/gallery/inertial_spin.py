"""Neighbours act on a particle's spin, and the spin turns its heading. See docs/gallery.md."""

from typing import ClassVar

import hpcflock
from hpcflock.rules import Vector, exp, sqrt


class InertialSpin(hpcflock.Model):
    """dθ/dt = s/χ and ds/dt = J Σ sin(θ_j − θ) − ηs/χ + noise. All start along +x."""

    dimensions: ClassVar = (2,)
    state: ClassVar = {"spin": "number"}

    stiffness: float
    inertia: float
    friction: float
    temperature: float = 0.0
    kick: float = 0.0
    speed: float = 0.1
    radius: float = 1.2
    dt: float = 0.05

    def start(self, me, random):
        me.heading = Vector(1, 0)
        me.spin = self.kick * exp(-((me.position[0] - me.box[0] / 2) ** 2) / 8)

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        torque = self.stiffness * me.heading.cross(total) - self.friction * me.spin / self.inertia
        noise = sqrt(2 * self.friction * self.temperature * self.dt) * random.normal()
        me.spin = me.spin + self.dt * torque + noise
        me.heading = me.heading.rotated(self.dt * me.spin / self.inertia).unit()
        me.move(self.speed * self.dt * me.heading)
