import math
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from hpcflock.models.base import Model
from hpcflock.rules import (
    Metric,
    Neighborhood,
    Particle,
    Random,
    Scales,
    Vector,
    clipped,
    cos,
    fma,
    log,
    maximum,
    sin,
    sqrt,
    where,
)

# Of the force, in diameters.
RANGE = 2 ** (1 / 6)
# A longer push in one step, in diameters, stops the run. From one neighbour it means that the stiffness
# times dt is about 2, twice what an Euler step of a pair can bear.
LONGEST_PUSH = 1 / 8
# In this unit a push is rounded more finely than a position, and clipped only far beyond the longest.
_PUSH_UNIT = 3 * LONGEST_PUSH
# The stiffness of a typical collision times dt, which leaves room for the hardest ones.
_SAFE_STEP = 0.03


class ActiveBrownian(Model):
    """x ← x + (speed·n + F)·dt + √(2D·dt)·ξ: repelling swimmers whose headings diffuse.

    F is the Weeks-Chandler-Andersen force, which ends at 2^(1/6) diameters, and the mobility is 1.
    ξ is Gaussian. One step lasts dt. The velocity is speed·n + F of the last step.
    """

    name: ClassVar = "active_brownian"
    starts: ClassVar = ("lattice", "random", "ordered", "droplet", "ring", "file")
    state: ClassVar = {"drift": "vector"}
    example: ClassVar = {
        "model": {"speed": 24.0, "diffusion": 0.3, "dt": 5e-5},
        "system": {"density": 0.7, "box": 32},
    }

    speed: float = Field(ge=0, description="distance swum in a unit of time")
    diffusion: float = Field(ge=0, description="translational diffusion coefficient D")
    rotational_diffusion: float | None = Field(
        default=None, ge=0, description="D_r; if left out, 3D/diameter²"
    )
    diameter: float = Field(default=1.0, gt=0, description="σ of the repulsion")
    epsilon: float = Field(default=1.0, ge=0, description="strength of the repulsion; 0 gives free particles")
    dt: float = Field(gt=0, description="duration of one step")

    def neighborhood(self, particles: int) -> Neighborhood:
        return Metric(RANGE * self.diameter)

    def start(self, me: Particle, random: Random) -> None:
        me.drift = self.speed * me.heading

    def contribution(self, me: Particle, other: Particle) -> Any:
        area, (x, *rest) = self.diameter * self.diameter, other.offset
        square = x * x
        for part in rest:
            square = fma(part, part, square)
        # The floor keeps this finite for the particle itself, whose offset is zero.
        second = area / maximum(square, 1e-4 * area)
        fourth = second * second
        strength = 24 / _PUSH_UNIT * self.epsilon * self.dt / (area * self.diameter)
        push = other.offset * (fourth * fourth * fma(fourth, -2 * strength * second, strength))
        return Vector(*map(clipped, push))

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        dimensions = len(me.heading)
        normals = [each for _ in range(dimensions) for each in _two_normals(random)]
        shake, spin = Vector(*normals[:dimensions]), Vector(*normals[dimensions:])
        me.drift = self.speed * me.heading + total * (_PUSH_UNIT * self.diameter / self.dt)
        is_stable = total.dot(total) <= (LONGEST_PUSH / _PUSH_UNIT) ** 2
        me.move(where(is_stable, self.dt, math.nan) * me.drift + sqrt(2 * self.diffusion * self.dt) * shake)

        rate = self.rotational_diffusion
        if rate is None:
            rate = 3 * self.diffusion / (self.diameter * self.diameter)
        me.heading = _turned(me.heading, sqrt(2 * rate * self.dt) * spin).unit()

    def velocity_of(self, me: Particle) -> Vector:
        return me.drift

    def scales(self) -> Scales:
        thermal_force = math.sqrt(self._stiffness() * self.diffusion)
        return replace(
            super().scales(),
            top_speed=2 * self.speed + 5 * thermal_force,
            spacing=RANGE * self.diameter,
            closest=self._closest(),
        )

    def _stiffness(self) -> float:
        """A low estimate of U″ in a collision: at first touch, against the thrust, and at an energy of D."""
        if not self.epsilon:
            return 0.0
        energy = 57 * self.epsilon + 13 * self.speed * self.diameter + 156 * self.diffusion
        return energy / self.diameter / self.diameter

    def _closest(self) -> float:
        """The distance at which a neighbour gives the longest push."""
        if not self.epsilon:
            return 0.0
        force, ratio = LONGEST_PUSH * self.diameter * self.diameter / 24 / self.epsilon / self.dt, 1.0
        for _ in range(20):
            ratio = ((force + ratio**7) / 2) ** (1 / 13)
        return self.diameter / ratio

    @model_validator(mode="after")
    def _check_time_step(self) -> Self:
        if self._stiffness() * self.dt > 1:
            raise ValueError(
                f"dt = {self.dt:g} is too long for the forces, so that collisions would be unstable: "
                f"lower it to about {_SAFE_STEP / self._stiffness():.1g}"
            )
        return self


def _two_normals(random: Random) -> Vector:
    """Both of Box and Muller's, at the cost of one `random.normal()`."""
    size, angle = sqrt(-2 * log(random.uniform())), random.uniform(-math.pi, math.pi)
    return size * Vector(cos(angle), sin(angle))


def _turned(heading: Vector, spin: Vector) -> Vector:
    """Along a great circle, by a Gaussian angle on each axis across the heading."""
    if len(heading) == 2:
        return heading.rotated(spin[0])
    across = spin.cross(heading)
    angle = across.length()
    return cos(angle) * heading + sin(angle) * across.unit()
