import math
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from hpcflock.models.alignment import within_circle
from hpcflock.models.base import Model, Particle, Scales
from hpcflock.rules import Everyone, Nearest, RandomOthers, Vector, erf, exp, sqrt
from hpcflock.rules.neighborhoods import Neighborhood
from hpcflock.rules.random import Random

# Deviations decay as exp(-t/2), so this leaves none that the number formats could show.
DEFAULT_RELAX_TIME = 50.0


class CorrelatedNoise(Model):
    """dv/dt = −κ(x − X_cm) + (cos(ψ + φ), sin(ψ + φ)) − v: a tethered flock with coloured noise.

    ψ is the direction of v plus the velocities of the k nearest others. φ = η·erf(z/√2), where z is an
    Ornstein-Uhlenbeck process of unit variance. One step lasts dt. The polarization is |V_cm|.
    Dossetti, Sevilla and Kenkre, Phase transitions induced by complex nonlinear noise in a system of
    self-propelled agents.
    """

    name: ClassVar = "correlated_noise"
    dimensions: ClassVar = (2,)
    boundaries: ClassVar = ("open",)
    starts: ClassVar = ("ordered", "ring", "random", "droplet", "lattice", "file")
    state: ClassVar = {"speed": "number", "v": "vector", "force": "vector", "z": "number"}
    example: ClassVar = {"model": {"k": 4, "eta": 1.5}, "system": {"particles": 200, "boundary": "open"}}

    k: int = Field(ge=0, description="number of nearest others to align with (the paper's μ)")
    eta: float = Field(ge=0, description="half-width of the angular noise, up to π")
    kappa: float = Field(1.0, ge=0, description="stiffness of the pull toward the centre of mass")
    correlation_time: float = Field(10.0, gt=0, description="memory of the noise")
    dt: float = Field(0.05, gt=0, le=1, description="duration of one step")

    def neighborhood(self, particles: int) -> Neighborhood:
        if self.k == particles - 1:
            return Everyone()
        return Nearest(self.k) if self.k else RandomOthers(0)

    def start(self, me: Particle, random: Random) -> None:
        me.v = me.speed * me.heading
        me.z = random.normal()

    def before_search(self, me: Particle) -> None:
        # Groot and Warren's velocity Verlet with λ = 1/2: the force is taken at this predicted velocity.
        me.v = me.v + self.dt / 2 * me.force
        me.move(self.dt * me.v)

    def contribution(self, me: Particle, other: Particle) -> Any:
        return other.v

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        decay = exp(-self.dt / self.correlation_time)
        me.z = decay * me.z + sqrt((1 - decay) * (1 + decay)) * random.normal()
        thrust = total.unit(if_zero=me.heading).rotated(self.eta * erf(me.z * math.sqrt(0.5)))
        me.force = thrust - self.kappa * me.from_center - me.v
        me.v = me.v + self.dt / 2 * me.force
        me.heading = me.v.unit(if_zero=me.heading)
        me.speed = me.v.length()

    def order(self, me: Particle) -> Vector:
        return me.v

    def scales(self) -> Scales:
        diameter = 2 / math.sqrt(self.kappa) if self.kappa else None
        return replace(super().scales(), top_speed=2.0, ring_diameter=diameter)

    def warm_up_stages(self, start: str, relax_time: float | None, particles: int) -> list[tuple[Self, int]]:
        # A step of no duration gives the first force.
        stages = [(self.model_copy(update={"dt": 0.0}), 1)]
        if start in ("ordered", "ring"):
            quiet = self.model_copy(update={"eta": 0.0, "k": particles - 1 if start == "ordered" else 0})
            steps = round((DEFAULT_RELAX_TIME if relax_time is None else relax_time) / self.dt)
            stages.insert(0, (quiet, steps))
        return stages

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if not within_circle(self.eta, "half_width"):
            raise ValueError(f"eta = {self.eta:g} is beyond the full circle: a half-width runs from 0 to π")
        if self.kappa * self.dt**2 > 1:
            raise ValueError(
                f"dt = {self.dt:g} is unstable at this kappa: keep it below {self.kappa**-0.5:g}"
            )
        return self
