"""Submitting, finding and cancelling the user's jobs.

Each job of ours has a tag in its comment. That finds a job whose number sbatch never told us.
"""

import os
import re
import secrets
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hpcflock.campaigns.slurm.commands import Refused, Unreachable, call, call_once, pauses, retrying
from hpcflock.campaigns.slurm.scripts import directive_in
from hpcflock.campaigns.slurm.states import ENDED, JobOutcome, QueueEntry, outcome_of, why_never
from hpcflock.errors import HpcflockError, InputError

# Where a script is silent on these, the user's profile may speak.
_FROM_PROFILE = {
    **{
        f"SBATCH_{name.upper()}": name
        for name in ("account", "partition", "qos", "reservation", "constraint")
    },
    "SBATCH_WCKEY": "wckey",
    # Where both are set, sbatch takes the second.
    "SBATCH_CLUSTERS": "clusters",
    "SLURM_CLUSTERS": "clusters",
}
# The second form is SLURM's answer where it does not name the limit.
_TOO_MANY = re.compile(r"(Max|Grp)Submit|^[^;]*Job violates accounting/QOS policy")
_NOT_NOW = re.compile("not available|nodes are busy")
# For SLURM to say why a new job waits.
_REASON_PATIENCE = 5.0
_LINE = re.compile(r"^(\d+)\|(\w+)\|([^|\n]*)\|(\d+)[^|\n]*\|([^|\n]*)\|([^|\n]*)\|(.*)$", re.MULTILINE)


class QueueFull(HpcflockError):
    """The user may submit no more jobs until some have ended."""


class JobId(NamedTuple):
    """Numbers are unique only within one cluster. The local one has no name."""

    number: str
    cluster: str = ""

    @classmethod
    def parse(cls, text: str) -> "JobId":
        number, _, cluster = text.strip().partition(";")
        return cls(number, cluster)

    def __str__(self) -> str:
        return f"{self.number};{self.cluster}".rstrip(";")

    @property
    def in_words(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else self.number


def new_tag() -> str:
    return f"hpcflock:{secrets.token_hex(6)}"


def clusters_of(script: str) -> set[str]:
    """Those to which the script may go."""
    profile = {_FROM_PROFILE[name]: value for name, value in _profile(script).items()}
    return set((directive_in(script, "clusters") or profile.get("clusters", "")).split(","))


def own_jobs(clusters: Iterable[str], is_patient: bool = True) -> dict[JobId, QueueEntry]:
    """Also those that ended in the last minutes."""
    options = [
        "--noheader",
        "--all",
        "--states=all",
        f"--user={os.getuid()}",
        "--format=%i|%T|%P|%D|%l|%r|%k|%j",
    ]
    found = {}
    for cluster in sorted(set(clusters) - {"all"}):
        try:
            listing = (call if is_patient else call_once)("squeue", *options, cluster=cluster)
        except Refused as error:
            # Nothing in this question can be wrong, so the trouble is SLURM's.
            raise Unreachable(str(error)) from None
        for number, state, partition, nodes, walltime, reason, labels in _LINE.findall(listing):
            found[JobId(number, cluster)] = QueueEntry(
                state, partition, int(nodes), walltime, reason, labels, cluster
            )
    return found


def tagged(tag: str, queue: dict[JobId, QueueEntry]) -> list[JobId]:
    """Those that have not ended, the oldest first."""
    found = [job for job, entry in queue.items() if tag in entry.labels and entry.state not in ENDED]
    return sorted(found, key=lambda job: int(job.number))


def check_accepted(script: str) -> None:
    """Raise what sbatch would answer, but start nothing."""
    try:
        retrying(lambda: _sbatch(script, "--test-only"))
    except Refused as error:
        if not _NOT_NOW.search(str(error)):
            raise
        # Said alike of a job that fits no node and of nodes in maintenance. A submission tells which.
        check_can_start(script)


def check_can_start(script: str) -> None:
    """Submits it for later, sees what SLURM makes of it, and cancels it."""
    job = submit(script, new_tag(), Path("/"), Path(os.devnull), "--begin=now+1hour")
    try:
        entry = await_reason(job)
    finally:
        cancel([job])
    if outcome_of(entry) is JobOutcome.NEVER_STARTS:
        raise InputError(why_never(entry))


def submit(script: str, tag: str, directory: Path, log: Path, *more: str) -> JobId:
    """Once, even if sbatch takes the job and then fails to say so. `tag` must be new."""
    # SLURM expands % in this name, unless there is a backslash anywhere in it.
    pattern = str(log).replace("\\", "\\\\") if "\\" in str(log) else str(log).replace("%", "%%")
    comment = f"{directive_in(script, 'comment') or ''} {tag}".strip()
    options = [f"--chdir={directory}", f"--output={pattern}", "--open-mode=append", f"--comment={comment}"]
    failure = None
    for _ in pauses():
        if failure:
            for job, entry in own_jobs(clusters_of(script)).items():
                if tag in entry.labels:
                    return job
        try:
            answer = _sbatch(script, "--parsable", *options, *more)
        except Unreachable as error:
            failure = error
            continue
        # A site's wrapper may print more.
        if numbers := re.findall(r"\b(\d+(?:;\S+)?)$", answer, re.MULTILINE):
            return JobId.parse(numbers[-1])
        raise HpcflockError(f"sbatch gave no job number, but said: {answer.strip()}")
    raise Unreachable(f"{failure}. If a job with the comment {tag} appears after all, cancel it")


def await_reason(job: JobId) -> QueueEntry:
    deadline = time.monotonic() + _REASON_PATIENCE
    while True:
        entry = own_jobs([job.cluster]).get(job, QueueEntry("PENDING", reason="None"))
        if (entry.state, entry.reason) != ("PENDING", "None") or time.monotonic() > deadline:
            return entry
        time.sleep(1)


def cancel(jobs: Iterable[JobId]) -> None:
    jobs = list(jobs)
    for cluster in {job.cluster for job in jobs}:
        numbers = [job.number for job in jobs if job.cluster == cluster]
        call("scancel", "--quiet", *numbers, cluster=cluster)


def _profile(script: str) -> dict[str, str]:
    """The user's variables that count for this script."""
    names = [name for name, option in _FROM_PROFILE.items() if not directive_in(script, option)]
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def _sbatch(script: str, *options: str) -> str:
    try:
        return call_once("sbatch", *options, script=script, variables=_profile(script))
    except Refused as error:
        # With no job in the queue, waiting frees nothing.
        if _TOO_MANY.search(str(error)) and tagged("", own_jobs(clusters_of(script))):
            raise QueueFull(f"{error}. More can be submitted when some of your jobs have ended") from None
        raise
