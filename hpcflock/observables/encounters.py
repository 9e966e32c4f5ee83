"""Meetings: how many others a tagged particle meets, and how news spreads by contact."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Integer, Writes
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.tracing import Inputs
from hpcflock.compiler.workspace import Workspace
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.trackers import Motion
from hpcflock.neighbors.cell_list import CellList, cell_of, is_within_radius, range_around
from hpcflock.observables.base import Measured, OverAnInterval
from hpcflock.observables.measurement import Measurement
from hpcflock.particles.data import ParticleData, id_of
from hpcflock.particles.sorting import WideKeys
from hpcflock.rules import Particle
from hpcflock.rules.vectors import Vector

if TYPE_CHECKING:
    from hpcflock.job import Job

_TAGGED = 100
# One bit for each tagged particle that this one has met.
_MET_WORDS = tuple(f"tracked_met_{word}" for word in range(-(-_TAGGED // 32)))
_INFORMED_ONE_IN = 100


class Meetings(Group):
    first_word: Integer


@kernel
def meet_tagged(
    geometry: Geometry,
    inputs: Inputs,
    cells: CellList,
    wide: WideKeys,
    meetings: Meetings,
    rows: Writes[ParticleData],
) -> None:
    """Set a tagged particle's bit in all within its radius."""
    apart = max(inputs.particles // _TAGGED, 1)
    for entry in range(rows.ordered):
        row = rows.order[entry]
        tag = id_of(rows, row) // apart
        if tag * apart != id_of(rows, row) or tag >= _TAGGED:
            continue
        for line in range(cells.lines):
            for candidate in range(
                *range_around(rows, cells, wide, cell_of(geometry, rows, cells, row), line)
            ):
                other = rows.order[candidate]
                if id_of(rows, other) != id_of(rows, row) and is_within_radius(geometry, rows, row, other):
                    rows.current[other * rows.words + meetings.first_word + (tag >> 5)] |= 1 << (tag & 31)


class Encounters(OverAnInterval):
    name, description = "encounters", "distinct particles that a tagged one met in encounter_window"
    needs_radius = True
    key = "encounter_window"
    state: ClassVar = dict.fromkeys(_MET_WORDS, "bits")

    def default_interval(self, job: Job) -> float:
        return 1000

    def stages(self, workspace: Workspace) -> list[Stage]:
        workspace.add(Meetings(first_word=workspace.rule.layout.slots[_MET_WORDS[0]].first))
        return [workspace.stage(meet_tagged)]

    def measure(self, now: Measurement) -> float:
        for word in _MET_WORDS:
            now.swarm.column(word)[:] = 0
        bits = np.unpackbits(np.stack([now.stored(word) for word in _MET_WORDS]).view(np.uint8))
        meetings = now.swarm.comm.sum(np.array([np.count_nonzero(bits)]))[0]
        return meetings / min(_TAGGED, now.swarm.particles) if now.swarm.step else math.nan


class InformedFraction(Measured):
    name, description = "informed_fraction", "share of the particles that news has reached by contact"
    state: ClassVar = {"tracked_informed": "number"}

    def contribution(self, other: Particle) -> Any:
        return other.tracked_informed > 0

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        me.tracked_informed = total > 0

    def next_stop(self, job: Job, step: int) -> int:
        usual, first = super().next_stop(job, step), job.record.informed_from
        return min(usual, first) if step < first else usual

    def remembers_from(self, job: Job, step: int) -> int:
        return min(step, job.record.informed_from)

    def takes_over(self, job: Job, earlier: dict[str, Any], step: int) -> bool:
        return earlier["record"]["informed_from"] == job.record.informed_from

    def prepare(self, job: Job, swarm: Swarm) -> None:
        if swarm.step == job.record.informed_from:
            swarm.column("tracked_informed")[:] = swarm.column("id") % _INFORMED_ONE_IN == 0

    def measure(self, now: Measurement) -> float:
        return float(now.mean(now.stored("tracked_informed")))
