"""Needs no SLURM."""

import pytest

from hpcflock.campaigns.slurm.site import load_site, option_in
from hpcflock.campaigns.slurm.states import JobOutcome, QueueEntry, outcome_of

STATES = {
    JobOutcome.WAITS: "PENDING CONFIGURING REQUEUED REQUEUE_FED SUSPENDED STOPPED",
    JobOutcome.RUNS: "RUNNING RESIZING SIGNALING",
    JobOutcome.ENDED: "COMPLETING STAGE_OUT COMPLETED FAILED TIMEOUT OUT_OF_MEMORY DEADLINE",
    JobOutcome.LOST: "CANCELLED PREEMPTED NODE_FAIL BOOT_FAIL REVOKED",
    JobOutcome.HELD: "REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT",
}
REASONS = {
    JobOutcome.WAITS: """None Priority Resources BeginTime Cleaning Dependency FrontEndDown Licenses NodeDown
        PartitionDown PartitionInactive Prolog Reservation ReqNodeNotAvail WaitingForScheduling
        AssocGrpCpuLimit AssocMaxJobsLimit AssociationJobLimit QOSGrpCPUMinutesLimit QOSMaxCpuPerUserLimit
        QOSMaxJobsPerUserLimit MaxJobsPerAccount QOSMaxMemoryPerUser QOSUsageThreshold""",
    JobOutcome.HELD: """JobHeldAdmin JobHeldUser launch_failed_requeued_held JobHoldMaxRequeue
        ReservationDeleted""",
    JobOutcome.NEVER_STARTS: """PartitionTimeLimit PartitionConfig BadConstraints InvalidAccount InvalidQOS
        QOSNotAllowed AccountNotAllowed DependencyNeverSatisfied QOSMaxWallDurationPerJobLimit
        AssocMaxCpuPerJobLimit QOSMaxMemoryPerJob AssocMaxMemPerNode MaxMemPerLimit QOSMinCpuNotSatisfied
        QOSMaxCpuPerNode""",
}


@pytest.mark.parametrize("outcome", JobOutcome)
def test_every_state_and_reason_has_its_answer(outcome):
    entries = [QueueEntry(state) for state in STATES.get(outcome, "").split()]
    entries += [QueueEntry("PENDING", reason=reason) for reason in REASONS.get(outcome, "").split()]
    assert [entry for entry in entries if outcome_of(entry) is not outcome] == []


@pytest.mark.parametrize(
    "directive", ["--clusters=b", "--clusters b", "--cluster=b", "-M b", "-Mb", "-q x -M 'b'"]
)
def test_directives_are_read_in_every_spelling(directive):
    assert option_in(["--clusters=a", directive, "--cluster-constraint=c"], "clusters") == "b"


def test_a_shorter_time_among_the_directives_counts():
    assert load_site({"walltime": "60", "margin": 1, "directives": "--time-min=5"}).working_seconds == 299
