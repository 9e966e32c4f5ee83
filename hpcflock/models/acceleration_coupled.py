from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from hpcflock.models.alignment import (
    HALF_WIDTH,
    Eta,
    EtaConvention,
    Radius,
    Speed,
    Update,
    check_angular_eta,
    turn_and_move,
)
from hpcflock.models.base import Model
from hpcflock.rules import Particle, Random


class AccelerationCoupled(Model):
    """n ← noise(Σ s·n_j + (1 − s)(n_j − previous n_j)): follow the neighbours' turns too.

    The sum is normalised, and the noise is angular. With strategy s = 1 this is vicsek in 3D.
    Szabó, Nagy and Vicsek, Turning with the others, Eq. 3.
    """

    name: ClassVar = "acceleration_coupled"
    dimensions: ClassVar = (3,)
    state: ClassVar = {"previous_heading": "direction"}
    example: ClassVar = {"model": {"eta": 0.1111, "strategy": 0.7}, "system": {"density": 0.16, "box": 30}}

    eta: Eta
    strategy: float = Field(gt=0, le=1, description="weight s of the headings against the turns")
    speed: Speed = 0.1
    radius: Radius = 1.0
    eta_convention: EtaConvention = "fraction"
    update: Update = "forward"

    def contribution(self, me: Particle, other: Particle) -> Any:
        return other.heading, other.previous_heading

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        headings, previous = total
        pull = self.strategy * headings + (1 - self.strategy) * (headings - previous)
        heading = random.turned(pull.unit(me.heading), self.eta * HALF_WIDTH[self.eta_convention])
        me.previous_heading = me.heading
        turn_and_move(me, heading, self.speed, self.update)

    @model_validator(mode="after")
    def _check_eta(self) -> Self:
        check_angular_eta(self.eta, self.eta_convention)
        return self
