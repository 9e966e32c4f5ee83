"""Refusing a start in which particles are closer than their model's `scales().closest`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.errors import InputError
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.varying import model_at
from hpcflock.observables.probes import Probe, ProbeRule
from hpcflock.rules import Particle

if TYPE_CHECKING:
    from hpcflock.job import Job

_LATTICE = 'use initial.kind = "lattice"'
_REMEDIES = {
    "random": _LATTICE,
    "ordered": _LATTICE,
    "lattice": "give the lattice more room, or lower the time step",
    "droplet": "raise initial.spacing",
    "ring": "raise initial.extent",
    "file": f"check the unit of the positions, lower the time step, or {_LATTICE}",
}


class _Within(ProbeRule):
    reach: float

    def term(self, me: Particle, other: Particle) -> Any:
        return other.distance < self.reach


def overlap_probe(job: Job, swarm: Swarm, notify: Notify) -> Probe | None:
    if not (closest := _closest(job)):
        return None
    rule = _Within(among=job.search.for_measuring(), reach=closest / swarm.space.length)
    return Probe(rule, swarm.space, swarm, notify)


def refuse_overlaps(job: Job, swarm: Swarm, notify: Notify) -> None:
    if not (probe := overlap_probe(job, swarm, notify)):
        return
    probe.load(swarm.records())
    probe.swarm.advance(1)
    rows = probe.swarm.rows.present()
    # Each particle counts itself.
    ids = probe.swarm.column("id")[rows][probe.swarm.column("summed")[rows] > 1]
    counts, firsts = np.transpose(swarm.comm.collect((len(ids), ids.min(initial=swarm.particles))))
    if counts.any():
        raise InputError(
            f"{job.initial.path or 'start'}: {counts.sum()} of {swarm.particles} particles overlap, such "
            f"as particle {firsts.min()}. Each is within {_closest(job):.3g} of another, where "
            f"{job.model.name} repels too hard for its time step: {_REMEDIES[job.initial.kind]}"
        )


def _closest(job: Job) -> float:
    species = range(len(job.system.species_starts))
    return max(model_at(job.model, 0, each).scales().closest for each in species)
