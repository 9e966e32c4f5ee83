import math
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from hpcflock.models.alignment import Eta, Radius, Speed, Update, turn_and_move
from hpcflock.models.base import Model
from hpcflock.rules import Metric, Neighborhood, Particle, Random, Scales, Voronoi, where


class Cohesive(Model):
    """n ← unit(α·S + β·Σf + η·m·u): align, and keep a preferred distance.

    S sums the unit headings of the m neighbours. f points to a neighbour at distance r, with size
    (r − r_e)/(4(r_a − r_e)) below r_a and 1 beyond. Neighbours within r_c override everything: the
    particle heads away from them. Angular noise replaces η·m·u by a turn uniform on ±πη.
    Grégoire, Chaté and Tu, Moving and staying together without a leader, Eqs. 3-5.
    """

    name: ClassVar = "cohesive"
    starts: ClassVar = ("droplet", "random", "ordered", "ring", "lattice", "file")
    example: ClassVar = {"model": {"alpha": 3.0, "beta": 20.0}, "system": {"particles": 256, "box": 64}}

    alpha: float = Field(ge=0, description="weight of alignment")
    beta: float = Field(ge=0, description="weight of the body force")
    eta: Eta = 1.0
    speed: Speed = 0.05
    radius: Radius = 1.0
    r_core: float = Field(default=0.2, ge=0, description="range of the hard core")
    r_equilibrium: float = Field(default=0.5, gt=0, description="distance at which the force vanishes")
    r_attraction: float = Field(default=0.8, gt=0, description="distance from which the attraction is 1")
    noise: Literal["vectorial", "angular"] = Field(
        default="vectorial", description="the paper's Eq. 5 or Eq. 3"
    )
    update: Update = "forward"
    neighbors: Literal["voronoi", "metric"] = Field(
        default="voronoi", description="within the radius and adjacent, or just within the radius"
    )

    def neighborhood(self, particles: int) -> Neighborhood:
        return Voronoi(self.radius) if self.neighbors == "voronoi" else Metric(self.radius)

    def contribution(self, me: Particle, other: Particle) -> Any:
        toward, distance = other.offset.unit(), other.distance
        spring = (distance - self.r_equilibrium) / (4 * (self.r_attraction - self.r_equilibrium))
        force = toward * where(distance < self.r_attraction, spring, 1)
        in_core = (distance > 0) & (distance < self.r_core)
        return other.heading, force, where(in_core, -toward, 0), in_core, 1

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        headings, force, escape, in_core, count = total
        pull = self.alpha * headings + self.beta * force
        if self.noise == "vectorial":
            pull = pull + self.eta * count * random.direction()
        heading = where(in_core > 0, escape, pull).unit(if_zero=me.heading)
        if self.noise == "angular":
            heading = random.turned(heading, math.pi * self.eta)
        turn_and_move(me, heading, self.speed, self.update)

    def scales(self) -> Scales:
        return replace(super().scales(), spacing=self.r_equilibrium)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if not self.r_core < self.r_equilibrium < self.r_attraction <= self.radius:
            raise ValueError(
                "the distances must satisfy r_core < r_equilibrium < r_attraction <= radius, but are "
                f"{self.r_core:g}, {self.r_equilibrium:g}, {self.r_attraction:g} and {self.radius:g}"
            )
        if self.noise == "angular" and self.eta > 1:
            raise ValueError(f"eta = {self.eta:g} is beyond the full circle: angular noise runs from 0 to 1")
        return self
