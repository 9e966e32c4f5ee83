"""Measurements over neighbours, made by running small rules on a copy of the particles."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.compiler.formats import RADIUS, Geometry
from hpcflock.engine.records import column
from hpcflock.engine.space import Space
from hpcflock.engine.swarm import Swarm
from hpcflock.models.base import Model, Particle
from hpcflock.models.layout import record_layout
from hpcflock.rules import Everyone, Nearest, maximum, where
from hpcflock.rules.neighborhoods import Neighborhood
from hpcflock.rules.random import Random


class ProbeRule(Model):
    """Each particle notes how many neighbours it has, and the sum of a term over them."""

    name: ClassVar = "the measurement of neighbours"
    state: ClassVar = {"neighbors": "number", "summed": "number"}

    among: Any

    def neighborhood(self, particles: int) -> Neighborhood:
        among = Nearest(particles - 1) if isinstance(self.among, Everyone) else self.among
        return replace(among, contact_radius=0.0) if isinstance(among, Nearest) else among

    def term(self, me: Particle, other: Particle) -> Any:
        return 0

    def contribution(self, me: Particle, other: Particle) -> Any:
        return 1, self.term(me, other)

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        me.neighbors, me.summed = total


class Distances(ProbeRule):
    def term(self, me: Particle, other: Particle) -> Any:
        return other.distance


class Separation(ProbeRule):
    """Grégoire, Chaté and Tu's Eq. 6, on particles that are placed where they were a lag ago."""

    state: ClassVar = {**ProbeRule.state, "moved": "vector"}

    def term(self, me: Particle, other: Particle) -> Any:
        then, now = other.offset, other.offset + (other.moved - me.moved)
        # The floor keeps a pair that has all but met within the range of the sums.
        return where(then.dot(then) > 0, 1 - then.dot(then) / maximum(now.dot(now), 1e-4), 0)


class Probe:
    """Lengths inside the rule are in units of the space's length."""

    def __init__(self, rule: ProbeRule, space: Space, original: Swarm, notify: Notify) -> None:
        layout = record_layout(space.dimensions, tuple(rule.state.items()))
        self.swarm = Swarm(
            rule, layout, space, original.particles, original.comm, original.stream, notify=notify
        )
        self.swarm.parts[Geometry].unit = 1 / RADIUS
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
