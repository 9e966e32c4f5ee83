"""Needs no SLURM."""

import pytest

from hpcflock.campaigns.slurm.site import load_site, option_in
from hpcflock.campaigns.slurm.states import Entry, Fate, fate_of

STATES = {
    Fate.WAITS: "PENDING CONFIGURING REQUEUED REQUEUE_FED SUSPENDED STOPPED",
    Fate.RUNS: "RUNNING RESIZING SIGNALING",
    Fate.ENDED: "COMPLETING STAGE_OUT COMPLETED FAILED TIMEOUT OUT_OF_MEMORY DEADLINE",
    Fate.LOST: "CANCELLED PREEMPTED NODE_FAIL BOOT_FAIL REVOKED",
    Fate.HELD: "REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT",
}
REASONS = {
    Fate.WAITS: """None Priority Resources BeginTime Cleaning Dependency FrontEndDown Licenses NodeDown
        PartitionDown PartitionInactive Prolog Reservation ReqNodeNotAvail WaitingForScheduling
        AssocGrpCpuLimit AssocMaxJobsLimit AssociationJobLimit QOSGrpCPUMinutesLimit QOSMaxCpuPerUserLimit
        QOSMaxJobsPerUserLimit MaxJobsPerAccount QOSMaxMemoryPerUser QOSUsageThreshold""",
    Fate.HELD: "JobHeldAdmin JobHeldUser launch_failed_requeued_held JobHoldMaxRequeue ReservationDeleted",
    Fate.NEVER_STARTS: """PartitionTimeLimit PartitionConfig BadConstraints InvalidAccount InvalidQOS
        QOSNotAllowed AccountNotAllowed DependencyNeverSatisfied QOSMaxWallDurationPerJobLimit
        AssocMaxCpuPerJobLimit QOSMaxMemoryPerJob AssocMaxMemPerNode MaxMemPerLimit QOSMinCpuNotSatisfied
        QOSMaxCpuPerNode""",
}


@pytest.mark.parametrize("fate", Fate)
def test_every_state_and_reason_has_its_answer(fate):
    entries = [Entry(state) for state in STATES.get(fate, "").split()]
    entries += [Entry("PENDING", reason=reason) for reason in REASONS.get(fate, "").split()]
    assert [entry for entry in entries if fate_of(entry) is not fate] == []


@pytest.mark.parametrize(
    "directive", ["--clusters=b", "--clusters b", "--cluster=b", "-M b", "-Mb", "-q x -M 'b'"]
)
def test_directives_are_read_in_every_spelling(directive):
    assert option_in(["--clusters=a", directive, "--cluster-constraint=c"], "clusters") == "b"


def test_a_shorter_time_among_the_directives_counts():
    assert load_site({"walltime": "60", "margin": 1, "directives": "--time-min=5"}).working_seconds == 299
