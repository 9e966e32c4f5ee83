"""The names and shapes of a model's own observables, found with no compiler."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from llvmlite import ir

from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Trace
from hpcflock.models.base import Model
from hpcflock.models.user import call_rule, refusal
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from hpcflock.observables.base import Observable, Summed
from hpcflock.rules.elements import FLOAT32, INT64
from hpcflock.rules.means import Mean
from hpcflock.rules.values import RuleError, Value
from hpcflock.rules.vectors import Vector
from hpcflock.rules.whole import Whole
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


class _Sketch:
    """A particle of which only the shapes are right."""

    def __init__(self, model: Model, system: Any) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(INT64, []), "sketch")
        whole = Value(ir.IRBuilder(function.append_basic_block()), INT64(0)).spread(4)
        number = whole.to(FLOAT32)
        vector = Vector(*[number] * system.dimensions)
        vars(self).update(
            dict.fromkeys(("position", "heading", "velocity", "box", "from_center"), vector)
            | dict.fromkeys(("id", "species", "step"), Whole(whole))
            | {name: number if kind == "number" else vector for name, kind in model.state.items()},
            speed=number,
            has_walls=system.boundary.has_walls,
        )

    def __getattr__(self, name: str) -> Any:
        raise RuleError(f'this particle has no "{name}" here; it has {", ".join(vars(self))}')


def as_mean(observed: Any) -> Mean:
    return observed if isinstance(observed, Mean) else Mean(observed)


@dataclass(frozen=True)
class OwnObservable(Summed):
    """One of those that the model's `observe` gives."""

    name: str
    dims: tuple[str, ...]
    description = "the model's own"

    def means(self, trace: Trace, me: Neighbor) -> list[Mean]:
        return [as_mean(trace.call("observe", me)[self.name])]


def own_observables(model: Model, system: Any) -> dict[str, Observable]:
    if type(model).observe is Model.observe:
        return {}
    observed = call_rule(model.observe, _Sketch(model, system))
    if not isinstance(observed, Mapping):
        raise refusal(model.observe, 'observe must return a dict, such as {"height": me.position[1]}')
    dimensions = system.dimensions
    found: dict[str, Observable] = {}
    for name, each in observed.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise refusal(model.observe, f"{name!r} cannot name an observable: use letters, digits and _")
        if name.lower() in TAKEN_NAMES or name.lower() in map(str.lower, found):
            raise refusal(model.observe, f'the name "{name}" is taken; choose another for this observable')
        value = as_mean(each).value
        is_vector = isinstance(value, Vector) and len(value) == dimensions
        if not all(isinstance(part, Value | Real) for part in (value if is_vector else [value])):
            raise refusal(model.observe, f'"{name}" must be a number, or a Vector of {dimensions} components')
        found[name] = OwnObservable(name, ("step", "axis")[: 1 + is_vector])
    return found
