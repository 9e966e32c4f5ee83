from typing import Any, ClassVar

from pydantic import Field

from hpcflock.models.alignment import Eta, Radius, turn_and_move, with_vectorial_noise
from hpcflock.models.base import Model
from hpcflock.rules import Particle, Random, minimum


class VariableSpeed(Model):
    """x ← x + speed·χ^γ·n with χ = |S|/m, then n ← unit(S + η·m·u): slow down in disorder.

    S is the sum of the headings of the m neighbours, and u a random unit vector.
    Mishra, Tunstrøm, Couzin and Huepe, Collective dynamics of self-propelled particles with variable
    speed, Eqs. 1-4.
    """

    name: ClassVar = "variable_speed"
    dimensions: ClassVar = (2,)
    state: ClassVar = {"speed": "number"}
    example: ClassVar = {"model": {"eta": 0.58, "gamma": 6.0}, "system": {"particles": 2000, "box": 54}}

    eta: Eta
    gamma: float = Field(ge=0, description="how steeply speed falls with local disorder")
    speed: float = Field(default=0.1, ge=0, description="largest distance moved in one step")
    radius: Radius = 2.0

    def contribution(self, me: Particle, other: Particle) -> Any:
        return other.heading, 1

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        headings, count = total
        me.speed = self.speed * minimum(headings.length() / count, 1) ** self.gamma
        heading = with_vectorial_noise(headings, self.eta * count, me.heading, random)
        turn_and_move(me, heading, me.speed, "backward")
