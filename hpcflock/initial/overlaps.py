"""Refusing a start in which particles are closer than their model's `scales().closest`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.errors import InputError
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.varying import model_at
from hpcflock.observables.observer import Observer
from hpcflock.observables.probes import Probe, Probes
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


class _Within(Observer):
    reach: float

    def contribution(self, me: Particle, other: Particle) -> Any:
        return other.distance < self.reach


def overlap_probe(job: Job, swarm: Swarm, notify: Notify) -> Probe | None:
    if not (closest := _closest(job)):
        return None
    return Probes(job, swarm, notify).get(_Within(reach=closest / swarm.space.length))


def refuse_overlaps(job: Job, swarm: Swarm, notify: Notify) -> None:
    if not (probe := overlap_probe(job, swarm, notify)):
        return
    probe.load()
    ids, within = probe.totals()
    # Each particle counts itself.
    ids = ids[within > 1]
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
