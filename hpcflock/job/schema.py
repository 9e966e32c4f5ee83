"""The keys of a job file, as typed. Those of [model] belong to each model."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpcflock.boundaries import boundary_named
from hpcflock.job.limits import MAX_PARTICLES, MAX_SEED, MAX_STEPS
from hpcflock.job.validation import fold


def _sides(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _names(value: Any) -> Any:
    return re.findall(r"[^,]+", value) if isinstance(value, str) else value


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(fold, names)))


def _shares(shares: tuple[float, ...]) -> tuple[float, ...]:
    # Thirds may be typed as 0.333.
    if abs(sum(shares) - 1) > 0.005:
        raise ValueError(f"the shares add up to {sum(shares):g}; they must add up to 1, as in [0.9, 0.1]")
    return shares


Positive = Annotated[float, Field(gt=0)]
Interval = Annotated[int, Field(ge=1, le=MAX_STEPS)]
Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
Sides = Annotated[tuple[Positive, ...], BeforeValidator(_sides)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names), AfterValidator(_distinct)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _boundary(given: Any) -> str | tuple[str, ...] | None:
    if given is None:
        return None
    words = tuple(fold(str(word)) for word in given) if isinstance(given, list | tuple) else fold(str(given))
    boundary_named(words)
    return words


class SystemTable(Table):
    dimensions: int | None = Field(None, ge=1, le=3)
    particles: int | None = Field(None, ge=1, le=MAX_PARTICLES)
    density: Positive | None = None
    box: Sides | None = None
    boundary: Annotated[Any, AfterValidator(_boundary)] = None
    species: Annotated[tuple[Annotated[float, Field(ge=0)], ...], AfterValidator(_shares)] | None = None


class Initial(Table):
    kind: Literal["random", "ordered", "droplet", "ring", "lattice", "file"]
    path: str | None = Field(None, min_length=1)
    frame: int | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(_names), Field(min_length=1)] | None = None
    angle_unit: Literal["radians", "degrees"] | None = None
    tile: Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(_sides)] | None = None
    spacing: Positive | None = None
    extent: Positive | None = None
    clockwise_share: float = Field(0.5, ge=0, le=1)
    relax_time: float | None = Field(None, ge=0)

    def applicable(self) -> dict[str, Any]:
        """The keys that mean something for this kind of start."""
        given = self.model_dump(mode="json", exclude_none=True)
        return {key: value for key, value in given.items() if self._applies(key)}

    def _applies(self, key: str) -> bool:
        return key not in _KINDS_OF_KEY or self.kind in _KINDS_OF_KEY[key]

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> "Initial":
        for key, kinds in _KINDS_OF_KEY.items():
            if key in self.model_fields_set and getattr(self, key) is not None and self.kind not in kinds:
                allowed = " or ".join(f'"{kind}"' for kind in kinds)
                raise ValueError(
                    f'initial.{key} has no meaning with kind = "{self.kind}": remove it, or use {allowed}'
                )
        return self


READING_KEYS = ("frame", "columns", "angle_unit")
_KINDS_OF_KEY = dict.fromkeys(("path", "tile", *READING_KEYS), ("file",)) | {
    "spacing": ("droplet", "lattice"),
    "extent": ("random", "ordered", "ring"),
    "clockwise_share": ("ring",),
}


class Record(Table):
    observables: Names
    observables_every: Interval = 10
    # Left out, it becomes observables_every when the job is loaded.
    costly_every: Interval = 10
    histograms: Names = ()
    histograms_every: Interval = 1000
    snapshots_every: Steps = 0
    state: Names | None = None
    fields_every: Steps = 0
    field_cell: Positive = 4.0
    checkpoint_minutes: Positive = 10.0
    diffusion_lag: Interval | None = None
    encounter_window: Interval | None = None
    informed_from: Steps = 0
    cluster_radius: Positive | None = None

    @model_validator(mode="after")
    def _intervals_fall_on_samples(self) -> "Record":
        every = self.observables_every
        for key in ("costly_every", "diffusion_lag", "encounter_window"):
            steps = getattr(self, key)
            if key in self.model_fields_set and steps is not None and steps % every:
                raise ValueError(
                    f"record.{key} = {steps}: must be a multiple of record.observables_every = {every}, "
                    f"such as {steps + -steps % every}"
                )
        return self


class TopLevel(Table):
    seed: int = Field(0, ge=0, le=MAX_SEED)
    steps: Steps = 1000
    replica: int = Field(0, ge=0, le=MAX_SEED)
    model: dict[str, Any] = Field(description='a [model] table with a name, such as name = "vicsek"')
    system: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] = Field(default_factory=dict)
    record: dict[str, Any] = Field(default_factory=dict)
