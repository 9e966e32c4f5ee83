"""Probes: an Observer at work on its own copy of the particles, so that it cannot change the run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.tracing import Inputs
from hpcflock.fixed_point import RADIUS
from hpcflock.integrate.center import centering
from hpcflock.integrate.schedules import follow_clock
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.base import has_own_velocity
from hpcflock.models.layout import Layout, record_layout
from hpcflock.models.traced_particles import Setting
from hpcflock.observables.copying import Copying, Original, copy_rows
from hpcflock.observables.observer import Observer
from hpcflock.observables.observer_rule import ObserverRule, observer_rule
from hpcflock.observables.tallies import Tallied, Tallies, add_tallies, tallies_of
from hpcflock.particles.failures import Failures
from hpcflock.particles.space import Space
from hpcflock.rules.neighborhoods import Metric

if TYPE_CHECKING:
    from hpcflock.job import Job


def probe_layout(rule: ObserverRule, dimensions: int) -> Layout:
    return record_layout(dimensions, tuple(rule.state.items()))


class Probe:
    """Every call is collective. With `in_radii`, lengths inside the rule are in units of the space's own."""

    def __init__(
        self,
        rule: ObserverRule,
        space: Space,
        original: Swarm,
        notify: Notify,
        *,
        in_radii: bool = False,
        position: str = "position",
    ) -> None:
        """The copies are placed at the original's `position`, or at another that it tracks."""
        self._rule, self._original = rule, original
        self.swarm = Swarm(
            rule,
            probe_layout(rule, space.dimensions),
            space,
            original.particles,
            original.comm,
            original.stream,
            species_starts=(0,) if in_radii else tuple(original.workspace[Inputs].species_starts.tolist()),
            notify=notify,
        )
        workspace, old = self.swarm.workspace, original.workspace[Geometry]
        if in_radii:
            workspace[Geometry].unit = 1 / RADIUS
        workspace.add(
            Copying(original.layout.words, original.layout.slots[position].first, space != original.space),
            Original(side=old.side, local_mask=old.local_mask, unit=original.space.unit, new_unit=space.unit),
        )
        self._copy = workspace.stage(copy_rows)
        self._tallies = tallies_of(rule, space)
        if self._tallies:
            workspace.add(Tallied.of(self._tallies), Tallies(self._tallies))
            timing, adding = workspace.stages(follow_clock, add_tallies)
            self._adding = [timing, *centering(workspace, "observe"), adding]

    def load(self, **columns: np.ndarray) -> None:
        """Copy the particles. `columns` give further state, in the order of the original's records."""
        source, swarm, original = self._original, self.swarm, self.swarm.workspace[Original]
        swarm.replace_rows(source.rows.count)
        original.records, original.keys = source.rows.current, source.rows.keys
        self._copy()
        # The original may want to free them.
        original.records, original.keys = np.zeros(0, np.int32), np.zeros(0, np.int32)
        if has_own_velocity(self._rule) and source.motions:
            columns["tracked_velocity"] = source.motions(source.records())[0]
        for name, values in columns.items():
            swarm.column(name)[source.rows.present()] = values
        swarm.step, swarm.workspace[Failures].bits = source.step, 0

    def totals(self) -> list[np.ndarray]:
        """For some particles on each rank: their ids, and each number of their totals."""
        self._sum_contributions()
        present = self.swarm.rows.present()
        totals = (self.swarm.column(name)[present].astype(np.float64) for name in self._rule.totals)
        return [self.swarm.column("id")[present], *totals]

    def results(self) -> dict[str, np.ndarray]:
        """What `observe` asks for, on every rank."""
        self._sum_contributions()
        workspace, tallies = self.swarm.workspace, self.swarm.workspace[Tallies]
        tallies.sums = np.zeros(tallies.firsts[-1], np.int64)
        for stage in self._adding:
            workspace.run(stage)
        sums = np.split(self.swarm.comm.sum(tallies.sums), tallies.firsts[1:-1])
        return {each.name: each.value(own) for each, own in zip(self._tallies, sums, strict=True)}

    def _sum_contributions(self) -> None:
        if self._rule.totals:
            self.swarm.advance(1)
            self.swarm.step -= 1


class Probes:
    """Makes the probes of the built-in measurements, each once. Their lengths are in radii."""

    def __init__(self, job: Job, swarm: Swarm, notify: Notify) -> None:
        self._job, self._swarm, self._notify = job, swarm, notify
        self._made: dict[tuple[Observer, float | None], Probe] = {}

    def get(
        self,
        observer: Observer,
        radius: float | None = None,
        state: Mapping[str, str] | None = None,
        position: str = "position",
    ) -> Probe:
        """Over the model's neighbours, or over all within a radius."""
        if (observer, radius) not in self._made:
            among = Metric(1.0) if radius else self._job.search.for_measuring()
            setting = Setting.of(self._job.system)
            rule = observer_rule("the measurement of neighbours", observer, among, setting, state=state)
            space = replace(self._swarm.space, length=radius or self._swarm.space.length)
            self._made[observer, radius] = Probe(
                rule, space, self._swarm, self._notify, in_radii=True, position=position
            )
        return self._made[observer, radius]
