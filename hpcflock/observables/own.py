"""The observables that a model's own `observe` gives."""

from dataclasses import dataclass
from typing import Any

from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Trace
from hpcflock.models.base import Model
from hpcflock.models.blame import refusal
from hpcflock.models.trace import observed
from hpcflock.models.traced_particles import Setting, TracedParticle
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from hpcflock.observables.base import Observable, Summed
from hpcflock.rules.means import Mean
from hpcflock.rules.symbols import Tape
from hpcflock.rules.vectors import Vector
from hpcflock.species import SPECIES_DIM

# The other variables and dimensions of a run's and a campaign's datasets.
TAKEN_NAMES = {
    *OBSERVABLES,
    *(each.variable for each in HISTOGRAMS.values()),
    *(dim for each in HISTOGRAMS.values() for dim in each.dims),
    *("position", "image", "heading", "speed", "velocity", "species", "density", "momentum", "checkpoint"),
    *("step", "frame", "field_frame", "particle", "particles", "axis", "x", "y", "z", SPECIES_DIM),
    *("replica", "direction", "round", "converged", "steps"),
}


@dataclass(frozen=True)
class OwnObservable(Summed):
    """One of those that the model's `observe` gives."""

    name: str
    dims: tuple[str, ...]
    description = "the model's own"

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        return [trace.call("observe", me)[self.name]]


def own_observables(model: Model, system: Any) -> dict[str, Observable]:
    if type(model).observe is Model.observe:
        return {}
    me = TracedParticle(Tape(2).argument(1), model, Setting.of(system), "observe")
    found: dict[str, Observable] = {}
    for name, (value, _) in observed(model, me, system.dimensions).items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise refusal(model.observe, f"{name!r} cannot name an observable: use letters, digits and _")
        if name.lower() in TAKEN_NAMES or name.lower() in map(str.lower, found):
            raise refusal(model.observe, f'the name "{name}" is taken; choose another for this observable')
        found[name] = OwnObservable(name, ("step", "axis") if isinstance(value, Vector) else ("step",))
    return found
