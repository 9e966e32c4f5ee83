"""What a model is: its parameters, the state its particles carry, and its rule."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hpcflock.boundaries import BOUNDARIES
from hpcflock.models.varying import Varying, varying_in
from hpcflock.rules.neighborhoods import Metric, Neighborhood
from hpcflock.rules.random import Random
from hpcflock.rules.vectors import Vector

# Inside a rule, a particle's attributes are stand-ins made for its model.
Particle = Any
StateKind = Literal["number", "vector", "direction"]

Speed = Annotated[float, Field(ge=0, description="distance moved in one step")]
Radius = Annotated[float, Field(gt=0, description="range of the interaction")]
Update = Annotated[
    Literal["forward", "backward"],
    Field(description="move with the new heading (forward) or the old one (backward)"),
]


@dataclass(frozen=True)
class Scales:
    """What the engine cannot read from a rule. None of them changes a step."""

    # The duration of a step, in the unit of time that speeds are given in.
    time_step: float
    # The upper end of speed histograms.
    top_speed: float
    # The default distance between neighbours in a droplet or on a ring.
    spacing: float
    # The default diameter of a ring, if the model has a natural one.
    ring_diameter: float | None = None
    # The distance within which neighbours repel too hard for the time step. No start may have such a pair.
    closest: float = 0.0


class Model(BaseModel):
    """The base class of every model. See docs/own-model.md.

    A subclass must define `contribution` and `respond`. Its annotated attributes are the keys of [model].
    Its class variable `state` names what else a particle carries, and `dimensions`, `boundaries` and
    `starts` say what a job may ask for.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    # What the model allows. The first of each is the default.
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)
    boundaries: ClassVar[tuple[str, ...]] = tuple(BOUNDARIES)
    starts: ClassVar[tuple[str, ...]] = ("random", "ordered", "droplet", "ring", "lattice", "file")
    # What a particle carries besides position and heading. With "speed", speeds may vary.
    state: ClassVar[dict[str, StateKind]] = {}

    name: ClassVar[str] = ""
    example: ClassVar[dict[str, Any]] = {}
    # Of the code of a user's file or class. It names a campaign's runs, and guards runs that have no trace.
    source_digest: ClassVar[str | None] = None

    def neighborhood(self, particles: int) -> Neighborhood:
        """Whom a particle listens to, in a run of so many particles. By default `Metric(self.radius)`."""
        return Metric(getattr(self, "radius", 1.0))

    def start(self, me: Particle, random: Random) -> None:
        """Set the extra state of a new particle. Left alone, it is zero, or the heading."""

    @abstractmethod
    def contribution(self, me: Particle, other: Particle) -> Any:
        """What one neighbour adds: a number, a vector or a tuple of them."""

    @abstractmethod
    def respond(self, me: Particle, total: Any, random: Random) -> None:
        """Turn and move a particle, given the sum of its neighbours' contributions."""

    def order(self, me: Particle) -> Vector:
        """The vector whose mean has the polarization as its length."""
        return me.heading

    def velocity_of(self, me: Particle) -> Vector:
        """What is recorded as a particle's velocity, and what a rule reads as `me.velocity`."""
        return me.speed * me.heading

    def observe(self, me: Particle) -> dict[str, Any]:
        """Own observables by name: a number or vector to average, or a `mean` over some particles."""
        return {}

    def before_search(self, me: Particle) -> None:
        """The part of a step that comes before the neighbours are found, such as a predictor's."""

    def scales(self) -> Scales:
        """What the engine cannot read from the rule. None of it changes a step.

        Return `dataclasses.replace(super().scales(), ...)` with any of `time_step`, `top_speed`, `spacing`,
        `ring_diameter` and `closest`.
        """
        time_step = getattr(self, "dt", 1.0)
        return Scales(
            time_step if isinstance(time_step, int | float) else 1.0,
            nominal_speed(self),
            getattr(self, "radius", 1.0) / 2,
        )

    def warm_up_stages(self, start: str, relax_time: float | None, particles: int) -> list[tuple[Self, int]]:
        """Variants of the model to run before step 0, and for how many steps."""
        return []

    def unused_parameters(self) -> dict[str, str]:
        """Parameters that other choices leave without effect, and when each would have one."""
        return {}

    def default_observables(self) -> tuple[str, ...]:
        """The built-in observables to record if the job names none."""
        return ("polarization", "mean_velocity", "mean_speed")

    def parameters(self) -> dict[str, Any]:
        """The parameters that have an effect, defaults included."""
        values = self.model_dump(mode="json", exclude=set(self.unused_parameters()))
        return values | {name: each.as_given() for name, each in varying_in(self).items() if name in values}

    @model_validator(mode="after")
    def _refuse_unused(self) -> Self:
        for key, condition in self.unused_parameters().items():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} has no effect here: it applies only with {condition}")
        return self


def nominal_speed(model: Model) -> float:
    return getattr(model, "speed", 1.0)


def has_own_velocity(model: Model) -> bool:
    return type(model).velocity_of is not Model.velocity_of


def has_plain_velocity(model: Model) -> bool:
    """Whether it is the heading times a speed that is stored, or the same for all at all times."""
    return not has_own_velocity(model) and not isinstance(nominal_speed(model), Varying)
