"""Probes: measurements over neighbours, made by running small rules on a copy of the particles."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.compiler.formats import Geometry
from hpcflock.fixed_point import RADIUS
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.base import Model
from hpcflock.models.layout import record_layout
from hpcflock.particles.records import column
from hpcflock.particles.space import Space
from hpcflock.rules import Particle
from hpcflock.rules.neighborhoods import Neighborhood
from hpcflock.rules.random import Random


class ProbeRule(Model):
    """Each particle notes how many neighbours it has, and the sum of a term over them."""

    name: ClassVar = "the measurement of neighbours"
    state: ClassVar = {"neighbors": "number", "summed": "number"}

    among: Any  # from `Search.for_measuring`

    def neighborhood(self, particles: int) -> Neighborhood:
        return self.among

    def term(self, me: Particle, other: Particle) -> Any:
        return 0

    def contribution(self, me: Particle, other: Particle) -> Any:
        return 1, self.term(me, other)

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        me.neighbors, me.summed = total


class Probe:
    """Lengths inside the rule are in units of the space's length."""

    def __init__(self, rule: ProbeRule, space: Space, original: Swarm, notify: Notify) -> None:
        layout = record_layout(space.dimensions, tuple(rule.state.items()))
        self.swarm = Swarm(
            rule, layout, space, original.particles, original.comm, original.stream, notify=notify
        )
        self.swarm.workspace[Geometry].unit = 1 / RADIUS
        self._original = original

    def load(self, records: np.ndarray, position: str = "position", **more: np.ndarray) -> None:
        source, swarm = self._original, self.swarm
        stored = column(source.layout, records, position)
        if swarm.space != source.space:
            stored = swarm.space.encode(source.space.decode(stored)[0])
        swarm.replace_rows(len(records))
        copied = {name: column(source.layout, records, name) for name in ("id", "heading")}
        for name, values in {"position": stored, **copied, **more}.items():
            swarm.column(name)[:] = values
        swarm.step = source.step

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """For some particles on each rank: their neighbours, and the mean of the term over the others."""
        self.swarm.advance(1)
        present = self.swarm.rows.present()
        neighbors, summed = (self.swarm.column(name)[present].astype(np.float64) for name in ProbeRule.state)
        return neighbors, summed / np.maximum(neighbors - 1, 1)


class Probes:
    """Makes the probes of one swarm, each once."""

    def __init__(self, swarm: Swarm, notify: Notify) -> None:
        self._swarm, self._notify = swarm, notify
        self._made: dict[tuple[ProbeRule, float | None], Probe] = {}

    def get(self, rule: ProbeRule, radius: float | None = None) -> Probe:
        """With a radius, that is the rule's unit of length in place of the swarm's."""
        if (rule, radius) not in self._made:
            space = replace(self._swarm.space, length=radius or self._swarm.space.length)
            self._made[rule, radius] = Probe(rule, space, self._swarm, self._notify)
        return self._made[rule, radius]
