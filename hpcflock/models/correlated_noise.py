import math
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from hpcflock.errors import InputError
from hpcflock.models.alignment import within_circle
from hpcflock.models.base import Model
from hpcflock.rules import (
    Everyone,
    Nearest,
    Neighborhood,
    Particle,
    Random,
    RandomOthers,
    Scales,
    Vector,
    erf,
    exp,
    maximum,
    sqrt,
)

# Deviations decay as exp(-t/2), so this leaves none that the number formats could show.
DEFAULT_RELAX_TIME = 50.0
# The fastest vibration of packed discs has ω² = 6·core_stiffness + κ, and a step bears ω²·dt² up to nearly 4.
_PACKED_STIFFNESS, _STIFFEST_STEP = 6, 2
# The most that κ·N/core_stiffness may be. The tether then presses neighbours to about half the core radius.
_HEAVIEST_LOAD = 10


class CorrelatedNoise(Model):
    """dv/dt = −κ(x − X_cm) + (cos(ψ + φ), sin(ψ + φ)) − v: a tethered flock with coloured noise.

    ψ is the direction of v plus the velocities of the k nearest others. φ = η·erf(z/√2), where z is an
    Ornstein-Uhlenbeck process of unit variance. One step lasts dt. The polarization is |V_cm|.
    Two particles at a distance r below core_radius repel with core_stiffness·(core_radius − r). That
    form is ours: the paper names a hard core, and gives none.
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
    kappa: float = Field(default=1.0, ge=0, description="stiffness of the pull toward the centre of mass")
    correlation_time: float = Field(default=10.0, gt=0, description="memory of the noise")
    dt: float = Field(default=0.05, gt=0, le=1, description="duration of one step")
    core_radius: float = Field(
        default=0.0, ge=0, description="distance between centres below which two repel; 0: none"
    )
    core_stiffness: float = Field(default=100.0, gt=0, description="repulsion for each unit of overlap")

    def neighborhood(self, particles: int) -> Neighborhood:
        self._check_load(particles)
        if self.k == particles - 1:
            return Everyone(contact_radius=self.core_radius)
        if self.k or self.core_radius:
            return Nearest(self.k, contact_radius=self.core_radius)
        return RandomOthers(0)

    def start(self, me: Particle, random: Random) -> None:
        me.v = me.speed * me.heading
        me.z = random.normal()

    def before_search(self, me: Particle) -> None:
        # Groot and Warren's velocity Verlet with λ = 1/2: the force is taken at this predicted velocity.
        me.v = me.v + self.dt / 2 * me.force
        me.move(self.dt * me.v)

    def contribution(self, me: Particle, other: Particle) -> Any:
        return other.v

    def contact(self, me: Particle, other: Particle) -> Vector:
        # A coincident pair has no direction, and so no force.
        return other.offset.unit() * (-self.core_stiffness * maximum(self.core_radius - other.distance, 0))

    def respond(self, me: Particle, total: Any, random: Random, repulsion: Vector | None = None) -> None:
        decay = exp(-self.dt / self.correlation_time)
        me.z = decay * me.z + sqrt((1 - decay) * (1 + decay)) * random.normal()
        thrust = total.unit(if_zero=me.heading).rotated(self.eta * erf(me.z * math.sqrt(0.5)))
        me.force = thrust - self.kappa * me.from_center - me.v
        if repulsion is not None:
            me.force = me.force + repulsion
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
            if start == "ordered" and self.core_radius:
                # Under a full pull all would swing through the centre at once, in a collision that no step
                # resolves. A critically damped one gathers them first.
                gentle = quiet.model_copy(update={"kappa": min(self.kappa, 0.25)})
                stages[:1] = (gentle, steps // 2), (quiet, steps - steps // 2)
        return stages

    def unused_parameters(self) -> dict[str, str]:
        # A radius of 0 is left out too, so that a job without a core is known by the other keys alone.
        return (
            {}
            if self.core_radius
            else dict.fromkeys(("core_radius", "core_stiffness"), "core_radius above 0")
        )

    def _check_load(self, particles: int) -> None:
        softest = self.kappa * particles / _HEAVIEST_LOAD
        if self.core_radius and self.core_stiffness < softest:
            raise InputError(
                f"model.core_stiffness = {self.core_stiffness:g} is too soft for {particles} particles, "
                f"whose tether would crush the cores: raise it to at least {softest:g}, with dt below "
                f"{self._longest_step(softest):g}"
            )

    def _longest_step(self, stiffness: float) -> float:
        return math.sqrt(_STIFFEST_STEP / (_PACKED_STIFFNESS * stiffness + self.kappa))

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if not within_circle(self.eta, "half_width"):
            raise ValueError(f"eta = {self.eta:g} is beyond the full circle: a half-width runs from 0 to π")
        if self.kappa * self.dt**2 > 1:
            raise ValueError(
                f"dt = {self.dt:g} is unstable at this kappa: keep it below {self.kappa**-0.5:g}"
            )
        if self.core_radius and self.dt > self._longest_step(self.core_stiffness):
            stiffest = (_STIFFEST_STEP / self.dt**2 - self.kappa) / _PACKED_STIFFNESS
            raise ValueError(
                f"core_stiffness = {self.core_stiffness:g} is unstable at dt = {self.dt:g}: keep dt below "
                f"{self._longest_step(self.core_stiffness):g}, or core_stiffness below {stiffest:g}"
            )
        return self
