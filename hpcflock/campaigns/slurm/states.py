"""What to do about a job, from its state and its reason for waiting, as squeue's manual page lists them."""

import math
import re
from enum import Enum, auto
from typing import NamedTuple

from hpcflock.campaigns.slurm.commands import call
from hpcflock.campaigns.slurm.site import walltime_seconds


class QueueEntry(NamedTuple):
    """One line of squeue."""

    state: str
    partition: str = ""
    nodes: int = 1
    walltime: str = ""
    reason: str = ""
    # The comment and the name.
    labels: str = ""
    cluster: str = ""


class JobOutcome(Enum):
    """What has become of a job so far."""

    WAITS = auto()
    RUNS = auto()
    # By its script's doing, or for a cause that SLURM does not tell.
    ENDED = auto()
    # Through no fault of its own.
    LOST = auto()
    # Until somebody releases it.
    HELD = auto()
    NEVER_STARTS = auto()


GONE = "GONE"
# Any state that is not here waits: PENDING, CONFIGURING, REQUEUED, REQUEUE_FED, SUSPENDED, STOPPED.
_OUTCOMES = {
    **dict.fromkeys(("RUNNING", "RESIZING", "SIGNALING"), JobOutcome.RUNS),
    **dict.fromkeys(
        ("COMPLETING", "STAGE_OUT", "COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", GONE),
        JobOutcome.ENDED,
    ),
    **dict.fromkeys(("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED"), JobOutcome.LOST),
    **dict.fromkeys(("REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"), JobOutcome.HELD),
}
ENDED = {state for state, outcome in _OUTCOMES.items() if outcome in (JobOutcome.ENDED, JobOutcome.LOST)}
_HELD = re.compile("held|JobHoldMaxRequeue|ReservationDeleted", re.IGNORECASE)
# Limits on one job, with the keys to change. Those on all of a user's or a group's jobs pass with time.
_HOPELESS = {
    r"PartitionTimeLimit|Max\w*(WallDuration|Minutes)PerJob": "lower walltime, or choose another partition",
    r"Max\w*Mem\w*Per(Job|Node|Limit)": "lower memory",
    r"Max\w*Per(Job|Node)": "lower cores or nodes",
    r"PartitionM(in|ax)Nodes|PartitionNodeLimit": "change nodes, or choose another partition",
    r"QOSMin": "raise cores, memory or nodes, or choose another partition",
    r"PartitionConfig|BadConstraints": "change nodes, cores, memory, partition or directives",
    r"InvalidAccount|AccountNotAllowed": "change account",
    r"InvalidQOS|QOSNotAllowed|DependencyNeverSatisfied|RequiresReservation": "change directives",
}


def outcome_of(entry: QueueEntry) -> JobOutcome:
    if entry.state != "PENDING":
        return _OUTCOMES.get(entry.state, JobOutcome.WAITS)
    if _HELD.search(entry.reason):
        return JobOutcome.HELD
    return JobOutcome.NEVER_STARTS if _remedy(_exact_reason(entry)) else JobOutcome.WAITS


def why_never(entry: QueueEntry) -> str:
    reason = _exact_reason(entry)
    return f"SLURM will never start this job ({reason}): in the site file, {_remedy(reason)}"


def _remedy(reason: str) -> str | None:
    return next((remedy for pattern, remedy in _HOPELESS.items() if re.search(pattern, reason)), None)


def _exact_reason(entry: QueueEntry) -> str:
    """PartitionConfig is given for any limit, and PartitionNodeLimit also while nodes are down."""
    if entry.reason not in ("PartitionConfig", "PartitionNodeLimit") or not entry.partition:
        return entry.reason
    options = ("--noheader", f"--partition={entry.partition}", "--format=%D %s %l")
    # Such as "40 1-16 2-00:00:00": a partition's nodes, how many a job may have, and for how long.
    limits = re.findall(
        r"^(\d+) (\d+)-?(\w*) (\S+)$", call("sinfo", *options, cluster=entry.cluster), re.MULTILINE
    )
    if limits and all(_seconds(entry.walltime) > _seconds(longest) for *_, longest in limits):
        return "PartitionTimeLimit"
    for total, least, most, _ in limits:
        if int(least) <= entry.nodes <= min(int(total), int(total if most == "infinite" else most or least)):
            return "NodeDown" if entry.reason == "PartitionNodeLimit" else entry.reason
    return "PartitionNodeLimit"


def _seconds(limit: str) -> float:
    return walltime_seconds(limit) if limit[:1].isdecimal() else math.inf
