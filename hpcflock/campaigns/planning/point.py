"""A point of a campaign, and the key that names its runs."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from hpcflock.campaigns.planning.sweep import Settings
from hpcflock.job import Job
from hpcflock.job.messages import show


class Point(NamedTuple):
    """What the replicas of one run share."""

    settings: Settings
    # Of the job that the settings make.
    job_key: str
    # Names the runs' directories. In a continuation it also stands for all that came before.
    key: str
    steps: int
    particles: int
    observables_every: int
    # 0 if it records none.
    histograms_every: int
    disk_bytes: int
    memory_bytes: int
    # None stands for "auto".
    ranks: int | None
    # The job's `rule_key` and `source_digest`.
    rule: str
    source: str | None
    # The job's `function_digests`.
    functions: dict[str, str]
    first_step: int
    # In a continuation: the key of the point whose final state is the start, and the direction.
    previous: str | None = None
    leg: str = ""

    @property
    def work(self) -> int:
        return self.particles * (self.steps - self.first_step)


def job_key(job: Job) -> str:
    """The same for any steps and replica, and for any spelling of the parameters."""
    return digest(named_by(job))


def named_by(job: Job) -> dict[str, Any]:
    return job.identity() | {"steps": 0, "replica": 0}


def rule_key(job: Job) -> str:
    """Stands for what an own model and any Observers compute. Without either it is empty."""
    traced = {member: each for member, each in job.rule().items() if member not in job.function_digests()}
    return digest(traced) if traced else ""


def digest(content: object) -> str:
    return hashed(json.dumps(content, sort_keys=True))


def hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def describe(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {show(value)}" for key, value in settings.items())
