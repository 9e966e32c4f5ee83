from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from hpcflock.errors import InputError
from hpcflock.models.alignment import (
    HALF_WIDTH,
    Eta,
    EtaConvention,
    Radius,
    Speed,
    Update,
    check_angular_eta,
    turn_and_move,
    with_vectorial_noise,
)
from hpcflock.models.base import Model
from hpcflock.rules import (
    Everyone,
    Metric,
    Nearest,
    Neighborhood,
    Particle,
    Random,
    RandomOthers,
    Voronoi,
    choose,
    where,
)


class Vicsek(Model):
    """n ← noise(S / |S|), x ← x + speed·n: align with the neighbours, then move.

    S is the sum of the headings n of the m neighbours, the particle itself included.
    Angular noise turns S/|S| by a uniform angle, vectorial noise normalises S + η·m·u with u a random
    unit vector, and ball noise normalises S/|S| + ξ with ξ uniform in the ball of radius η.
    Czirók and Vicsek, Collective Motion.
    """

    name: ClassVar = "vicsek"
    example: ClassVar = {"model": {"speed": 0.5, "eta": 0.3}, "system": {"density": 2.0, "box": 32}}

    speed: Speed
    eta: Eta
    radius: Radius = 1.0
    noise: Literal["angular", "vectorial", "ball"] = Field(
        default="angular", description="how the noise acts"
    )
    eta_convention: EtaConvention = "fraction"
    update: Update = "forward"
    neighbors: Literal["metric", "nearest", "global", "random", "voronoi"] = Field(
        default="metric",
        description="within the radius, the k nearest, everyone, k drawn anew each step, or adjacent cells",
    )
    k: int | None = Field(
        default=None, ge=0, description="number of others, for nearest and random neighbours"
    )
    symmetry: Literal["polar", "nematic"] = Field(
        default="polar", description="nematic: a neighbour heading the other way counts as reversed"
    )
    coupling: tuple[tuple[float, ...], ...] | None = Field(
        default=None, min_length=1, description="row i is how species i weighs the headings of each species"
    )

    def neighborhood(self, particles: int) -> Neighborhood:
        if self.k is not None:
            return Nearest(self.k) if self.neighbors == "nearest" else RandomOthers(self.k)
        if self.neighbors == "metric":
            return Metric(self.radius)
        if self.neighbors == "voronoi":
            return Voronoi()
        # A nematic sum differs for every receiver, so no reduction can form it.
        return Everyone() if self.symmetry == "polar" else Nearest(particles - 1)

    def contribution(self, me: Particle, other: Particle) -> Any:
        heading = other.heading
        if self.symmetry == "nematic":
            heading = where(me.heading.dot(heading) < 0, -heading, heading)
        if self.coupling:
            # One sum for each species stays exact, and is the same for every receiver.
            heading = tuple(where(other.species == kind, heading, 0) for kind in range(len(self.coupling)))
        return (heading, 1) if self.noise == "vectorial" else heading

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        total, count = total if self.noise == "vectorial" else (total, 0)
        if self.coupling:
            weights = (choose(me.species, column) for column in zip(*self.coupling, strict=True))
            first, *others = (part * weight for part, weight in zip(total, weights, strict=True))
            total = sum(others, first)
        if self.noise == "vectorial":
            heading = with_vectorial_noise(total, self.eta * count, me.heading, random)
        elif self.noise == "ball":
            heading = (total.unit(me.heading) + self.eta * random.in_ball()).unit(me.heading)
        else:
            heading = random.turned(total.unit(me.heading), self.eta * HALF_WIDTH[self.eta_convention])
        turn_and_move(me, heading, self.speed, self.update)

    def check_system(self, particles: int, species: int) -> None:
        if self.coupling and {len(self.coupling), *map(len, self.coupling)} != {species}:
            raise InputError(
                f"model.coupling must be {species} by {species}: "
                "a row and a column for each share in system.species"
            )

    def default_observables(self) -> tuple[str, ...]:
        return super().default_observables() + (("nematic_order",) if self.symmetry == "nematic" else ())

    def unused_parameters(self) -> dict[str, str]:
        unused = {} if self.coupling else {"coupling": "system.species"}
        if self.noise != "angular":
            unused["eta_convention"] = 'noise = "angular"'
        if self.neighbors != "metric":
            unused["radius"] = 'neighbors = "metric"'
        if self.neighbors not in ("nearest", "random"):
            unused["k"] = 'neighbors = "nearest" or "random"'
        return unused

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.noise == "angular":
            check_angular_eta(self.eta, self.eta_convention)
        if self.k is None and self.neighbors in ("nearest", "random"):
            raise ValueError(f'neighbors = "{self.neighbors}" needs k, the number of others')
        return self
