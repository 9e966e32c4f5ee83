"""An Observer as a model, so that it is traced and compiled like any other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from hpcflock.models.base import Model, has_own_velocity, nominal_speed
from hpcflock.models.blame import call_rule, refusal
from hpcflock.models.trace import flatten, mapped, trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.observables.observer import Observer, has_contribution
from hpcflock.rules import Neighborhood, Particle, Random, Vector
from hpcflock.rules.means import Mean
from hpcflock.rules.symbols import Symbol
from hpcflock.rules.tallies import Field, Histogram

MOST_RESULTS = 64

# Without its value: only its kind and its bins.
Result = Mean | Histogram | Field


@dataclass
class _Setup:
    name: str
    observer: Observer
    among: Neighborhood
    state: dict[str, str]
    # Tracing finds these. The first has the names of the totals in the state, shaped like the contribution.
    total: Any = None
    results: dict[str, Result] = field(default_factory=dict)
    vectors: set[str] = field(default_factory=set)
    is_rehearsal: bool = True


class ObserverRule(Model):
    """Its step moves nothing, and leaves each particle's totals in its state."""

    speed: float = 1.0
    _setup: _Setup

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._setup.name

    @property
    def state(self) -> dict[str, str]:  # type: ignore[override]
        return self._setup.state | dict.fromkeys(self.totals, "number")

    @property
    def totals(self) -> list[str]:
        setup = self._setup
        return [] if setup.is_rehearsal or setup.total is None else list(flatten(setup.total))

    @property
    def results(self) -> dict[str, Result]:
        return self._setup.results

    def is_vector(self, result: str) -> bool:
        return result in self._setup.vectors

    def neighborhood(self, particles: int) -> Neighborhood:
        return self._setup.among

    @property
    def contribution(self) -> Any:  # type: ignore[override]
        # The method itself, so that an error names the user's line.
        return self._setup.observer.contribution

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        if self._setup.is_rehearsal and has_contribution(self._setup.observer):
            names = (f"tracked_total_{place}" for place, _ in enumerate(flatten(total)))
            self._setup.total = mapped(lambda _: next(names), total)
        for name, value in zip(self.totals, flatten(total), strict=False):
            setattr(me, name, value)

    def observe(self, me: Particle) -> dict[str, Any]:
        setup = self._setup
        if setup.is_rehearsal:
            return {}
        total = mapped(lambda name: getattr(me, name), setup.total) if self.totals else None
        found = call_rule(method := setup.observer.observe, me, total)
        if not isinstance(found, Mapping) or len(found) > MOST_RESULTS:
            raise refusal(method, f"observe must return a dict of up to {MOST_RESULTS} results, by name")
        means = {}
        for name, each in found.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise refusal(method, f"{name!r} cannot name a result: use letters, digits and _")
            is_binned = isinstance(each, Histogram | Field)
            mean = means[name] = each.of if is_binned else each if isinstance(each, Mean) else Mean(each)
            setup.results[name] = each._replace(of=Mean(None)) if is_binned else Mean(None)
            if isinstance(mean.value, Vector) and not isinstance(each, Histogram):
                setup.vectors.add(name)
                if len(mean.value) != len(me.heading):
                    raise refusal(method, f'"{name}" must have {len(me.heading)} components')
            elif not isinstance(mean.value, Symbol | Real):
                vector = "" if isinstance(each, Histogram) else " or a Vector"
                raise refusal(method, f'"{name}" must be of a number{vector}')
        return means


class _WithVelocity(ObserverRule):
    def velocity_of(self, me: Particle) -> Vector:
        return me.tracked_velocity


def observer_rule(
    name: str,
    observer: Observer,
    among: Neighborhood,
    setting: Setting,
    *,
    model: Model | None = None,
    state: Mapping[str, str] | None = None,
) -> ObserverRule:
    """With a `model`, the observer sees its state, speed and velocity. Raises InputError for a faulty one."""
    kind, seen = ObserverRule, {**(model.state if model else {}), **(state or {})}
    if model and has_own_velocity(model):
        kind, seen = _WithVelocity, seen | {"tracked_velocity": "vector"}
    rule = kind.model_construct(speed=nominal_speed(model) if model else 1.0)
    rule._setup = _Setup(name, observer, among, seen)
    # How many totals the state must hold is known only after a first trace.
    trace_rule(rule, setting)
    rule._setup.is_rehearsal = False
    trace_rule(rule, setting)
    return rule
