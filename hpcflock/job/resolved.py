"""A checked job, with every default filled in."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hpcflock.initial.earlier_step import EarlierStep
from hpcflock.initial.from_file import Survey
from hpcflock.job.schema import READING_KEYS, Initial, Record, Stop
from hpcflock.job.system import System
from hpcflock.job.uses import last_name
from hpcflock.models import BUILT_IN
from hpcflock.models.base import Model
from hpcflock.models.blame import call_rule
from hpcflock.models.grids import parameters_by_content
from hpcflock.models.layout import Layout, record_layout
from hpcflock.models.trace import trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.models.trackers import Tracker
from hpcflock.neighbors import search_for
from hpcflock.neighbors.search import Search
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from hpcflock.observables.base import Observable
from hpcflock.observables.measures import FunctionMeasure, Measure, ObserverMeasure, Observing
from hpcflock.observables.own import own_observables
from hpcflock.particles.space import Space, natural_length


@dataclass(frozen=True, eq=False)
class Job:
    """Made by `load_job`."""

    seed: int
    steps: int
    replica: int
    model: Model
    system: System
    initial: Initial
    record: Record
    # A registered name, or "/absolute/file.py:Class".
    model_name: str
    # Of the values in a start file, whatever its format, or of the earlier run's trajectory.
    start_digest: str | None
    # The edition of the observables' definitions. A resumed run sets the one that it began with.
    definitions: int = 2
    # What was found in the start file, and where it is.
    start: Survey | None = None
    # Replaces the model's own in a campaign that began with other code for the same rule.
    source_digest: str | None = None
    # With initial.step.
    earlier: EarlierStep | None = None
    common_random_numbers: bool = False
    measures: tuple[Measure, ...] = ()
    stop: Stop | None = None
    # In a campaign, whose index watches over the code of the measuring functions for all its runs.
    trusts_functions: bool = False

    def __eq__(self, other: object) -> bool:
        # A model's file makes a new class for each job, so the models themselves do not compare.
        return isinstance(other, Job) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self.stream)

    @property
    def has_own_model(self) -> bool:
        return type(self.model) not in BUILT_IN.values()

    @property
    def first_step(self) -> int:
        return self.initial.step or 0

    @property
    def notes(self) -> list[str]:
        """How the start was understood, for the log."""
        if self.earlier and self.stream != self.earlier.stream:
            seed, replica = self.earlier.job["seed"], self.earlier.job["replica"]
            return [
                f"{self.earlier.directory}: this run parts from it with other random numbers. For its own, "
                f"give seed = {seed} and replica = {replica}"
                + ", and no common_random_numbers"
                * self.common_random_numbers
            ]
        return [f"{self.start.origin.place}: {note}" for note in self.start.notes] if self.start else []

    @property
    def warnings(self) -> list[str]:
        """What `load_job` has warned of."""
        return [f"{self.start.origin.place}: {each}" for each in self.start.warnings] if self.start else []

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """Those that are recorded, built-in and own."""
        known = OBSERVABLES | own_observables(self.model, self.system)
        return {name: known[name] for name in self.record.observables}

    @cached_property
    def recorded(self) -> list[Observable]:
        """Those, and the histograms."""
        return [*self.observables.values(), *(HISTOGRAMS[name] for name in self.record.histograms)]

    @cached_property
    def observing(self) -> dict[str, Observing]:
        """How each Observer of [measure] is compiled for this job, by the measurement's name."""
        return {
            each.name: each.observing(self) for each in self.measures if isinstance(each, ObserverMeasure)
        }

    @property
    def functions(self) -> list[FunctionMeasure]:
        return [each for each in self.measures if isinstance(each, FunctionMeasure)]

    def taken_names(self) -> set[str]:
        """Those of the run's dataset that a measurement's NAME_KEY could meet."""
        recorded = (name for each in self.recorded for name in (each.variable, *each.dims))
        return {
            *recorded,
            *(self.record.state or ()),
            "histogram_step",
            "field_frame",
            "stopped_at",
            "last_step",
        }

    @cached_property
    def trackers(self) -> tuple[Tracker, ...]:
        """Those of them for which particles carry state."""
        return tuple(sorted((each for each in self.recorded if each.state), key=lambda each: each.variable))

    @property
    def layout(self) -> Layout:
        tracked = (item for each in self.trackers for item in each.state.items())
        return record_layout(self.system.dimensions, (*self.model.state.items(), *tracked))

    @cached_property
    def search(self) -> Search:
        return search_for(self.model, self.system.particles)

    @cached_property
    def space(self) -> Space:
        system = self.system
        length = self.search.radius or natural_length(
            system.box, system.particles, self.model.scales().top_speed
        )
        return Space(system.dimensions, system.box, length, system.boundary)

    def to_dict(self) -> dict[str, Any]:
        """Plain tables that `load_job` turns into the same job, from any working directory."""
        density = {} if self.system.box is None else {"density": self.system.density}
        obstacles = self.system.boundary.obstacles
        return {
            "seed": self.seed,
            "steps": self.steps,
            **self._seeds(),
            "model": {"name": self.model_name, **self.model.parameters()},
            "system": self._system() | density | ({"obstacles": obstacles.as_given()} if obstacles else {}),
            "initial": self.initial.applicable(),
            "record": self.record.model_dump(mode="json", exclude_none=True),
            **self._measuring(),
        }

    def physics(self) -> dict[str, Any]:
        """What decides the trajectory, in one spelling and free of paths."""
        # The digest is of the values, so it covers the keys that tell how to read them.
        initial = {key: value for key, value in self.initial.applicable().items() if key not in READING_KEYS}
        if self.start_digest:
            initial["path"] = f"content {self.start_digest}"
        return _normalised(
            {
                **self._seeds(),
                "model": {"name": self.model_name.rpartition(":")[2], **parameters_by_content(self.model)},
                "system": self._system(),
                "initial": initial,
            }
        )

    def identity(self) -> dict[str, Any]:
        """What a run's directory keeps for `check_same_run`."""
        identity = self.physics()
        if source := self.source_digest or self.model.source_digest:
            identity["model"]["source"] = f"code {source}"
        record = self.record.model_dump(
            exclude_none=True, exclude={"checkpoint_minutes", "keep_checkpoints_every"}
        )
        record |= {
            key: sorted(record[key])
            for key in ("observables", "histograms", "state", "grids")
            if key in record
        }
        measuring = self._measuring()
        for table in measuring.get("measure", {}).values():
            table["use"] = last_name(table["use"])
        return identity | {"steps": self.steps} | _normalised({"record": record, **measuring})

    def warm_up_stages(self) -> list[tuple[Model, int]]:
        initial = self.initial
        return call_rule(self.model.warm_up_stages, initial.kind, initial.relax_time, self.system.particles)

    def rule(self) -> dict[str, str]:
        """Digests of what an own model's members compute now, and of each measurement, by its label."""
        return self.model_rule() | {each.label: each.digest(self) for each in self.measures}

    def function_digests(self) -> dict[str, str]:
        return {each.label: each.code_digest for each in self.functions}

    def model_rule(self) -> dict[str, str]:
        """A built-in model has none."""
        if not self.has_own_model:
            return {}
        setting = Setting.of(self.system)
        digests = trace_rule(self.model, setting).digests()
        stages = self.warm_up_stages()
        if warm_up := [[trace_rule(model, setting).digests(), int(steps)] for model, steps in stages]:
            text = json.dumps(warm_up, sort_keys=True)
            digests["warm_up_stages"] = hashlib.sha256(text.encode()).hexdigest()[:16]
        return digests

    @cached_property
    def stream(self) -> bytes:
        """The key of this run's random numbers."""
        if self.earlier and self.earlier.lends_stream(self.seed, self.replica, self.common_random_numbers):
            return self.earlier.stream
        deciding = self._seeds() if self.common_random_numbers else self.physics()
        return hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).digest()[:16]

    def _measuring(self) -> dict[str, Any]:
        tables = {
            "measure": {each.name: dict(each.table) for each in self.measures},
            "stop": self.stop and self.stop.model_dump(exclude_none=True),
        }
        return {name: table for name, table in tables.items() if table}

    def _seeds(self) -> dict[str, Any]:
        common = {"common_random_numbers": True} if self.common_random_numbers else {}
        return {"seed": self.seed, "replica": self.replica, **common}

    def _content(self) -> tuple[Any, ...]:
        return self.to_dict(), self.start_digest, self.definitions, self.rule()

    def _system(self) -> dict[str, Any]:
        system = self.system
        box = {} if system.box is None else {"box": list(system.box)}
        obstacles = system.boundary.obstacles
        return {
            "dimensions": system.dimensions,
            "boundary": system.boundary.as_given(),
            **box,
            **({"obstacles": f"content {obstacles.digest[:32]}"} if obstacles else {}),
            "particles": system.particles,
            **({"species": list(system.species)} if system.species else {}),
        }


def _normalised(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, dict):
        return {key: item if type(item) in (str, int) else _normalised(item) for key, item in value.items()}
    return [_normalised(item) for item in value] if isinstance(value, list | tuple) else value
