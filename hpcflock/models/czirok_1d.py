from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from hpcflock.models.alignment import HALF_WIDTH, Eta, Radius, Speed
from hpcflock.models.base import Model
from hpcflock.rules import Particle, Random, Scales, Vector, sign, where


class Czirok1D(Model):
    """x ← x + speed·u, u ← G(⟨u⟩) + ξ with G(u) = (u + sign u)/2: flocking on a line.

    u is a real number, ⟨u⟩ its mean over the neighbours, and ξ is uniform. The polarization is |mean u|.
    Czirók and Vicsek, Collective Motion, Eqs. 8-10.
    """

    name: ClassVar = "czirok_1d"
    dimensions: ClassVar = (1,)
    starts: ClassVar = ("random", "ordered", "droplet", "lattice", "file")
    state: ClassVar = {"speed": "number", "u": "number"}
    example: ClassVar = {"model": {"eta": 2.0}, "system": {"particles": 600, "box": 300}}

    eta: Eta
    speed: Speed = 0.1
    radius: Radius = 1.0
    eta_convention: Literal["width", "half_width"] = Field(
        default="width", description="the noise lies in ±η/2 (width) or ±η (half_width)"
    )

    def start(self, me: Particle, random: Random) -> None:
        me.u = me.heading[0] * where(self.speed > 0, me.speed / self.speed, 1)

    def contribution(self, me: Particle, other: Particle) -> Any:
        return _signed_u(other), 1

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        summed, count = total
        mean = summed / count
        me.move(Vector(self.speed * _signed_u(me)))
        me.u = (mean + sign(mean)) / 2 + self.eta * HALF_WIDTH[self.eta_convention] * random.uniform(-1, 1)
        me.heading = Vector(me.u).unit(if_zero=me.heading)
        me.speed = self.speed * abs(me.u)

    def order(self, me: Particle) -> Vector:
        return Vector(_signed_u(me))

    def scales(self) -> Scales:
        largest_u = 1 + 2 * self.eta * HALF_WIDTH[self.eta_convention]
        return replace(super().scales(), top_speed=self.speed * largest_u)


def _signed_u(particle: Particle) -> Any:
    """A wall mirrors the heading alone, and u must turn with it."""
    u = particle.u
    return where(u * particle.heading[0] < 0, -u, u) if particle.has_walls else u
