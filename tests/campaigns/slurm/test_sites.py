"""What real sites do to jobs. Only a failing call is a stand-in."""

import os
import re
import sys

import pytest

import hpcflock
from tests.support.campaigns import sweep_job
from tests.support.commands import call, small_job, started, wait_until, write_toml
from tests.support.slurm import ask, queue, stand_in, write_site

pytestmark = pytest.mark.cluster

ENDLESS_RUN = sweep_job({"model.eta": [0.3]}, replicas=1, steps=10**9, record={"observables_every": 1000})
TIMED_OUT = 'echo "error: Socket timed out on send/recv operation" >&2; exit 1'


def arguments(tmp_path, command, job, **site):
    return (
        command,
        write_toml(tmp_path / "job.toml", job),
        "-o",
        tmp_path / "out",
        "--cluster",
        write_site(tmp_path, **site),
    )


def all_jobs():
    return set(queue("--states=all"))


def test_the_site_file_wins_over_the_profile_and_dasks_configuration(tmp_path):
    (tmp_path / "jobqueue.yaml").write_text(
        "jobqueue: {slurm: {queue: nowhere, job-mem: 9TB, interface: ib7, shebang: '#!/bin/false', "
        "worker-command: no.such.module, env-extra: [exit 1]}}\n"
        "distributed: {scheduler: {idle-timeout: 1ms}, worker: {lifetime: {duration: 1ms}}}\n"
    )
    profile = os.environ | {
        "DASK_CONFIG": str(tmp_path / "jobqueue.yaml"),
        "SQUEUE_PARTITION": "brief",
        "SQUEUE_STATES": "COMPLETED",
        "SCANCEL_NAME": "other",
        "SBATCH_TIMELIMIT": "1",
        "SBATCH_PARTITION": "brief",
        "SBATCH_WCKEY": "kept",
        "PMIX_RANK": "0",
        "HPCFLOCK_SERIAL": "1",
    }
    before = all_jobs()
    site = {"memory": "20000MB", "prologue": ["env > environment"]}
    result = call(*arguments(tmp_path, "campaign", sweep_job(), **site), env=profile)
    assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr
    (job,) = all_jobs() - before
    assert ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%P %l %m") == [
        "debug 10:00 20000M"
    ]
    assert "slurm_script: line" not in next((tmp_path / "out/logs").iterdir()).read_text()
    inherited = (tmp_path / "out/environment").read_text()
    assert ("SBATCH_WCKEY=kept" in inherited, "PMIX_RANK" in inherited) == (True, False)
    assert wait_until(lambda: not queue(), 20)


@pytest.mark.parametrize("before_failing", ["true", '"$real" "$@" >/dev/null'])
def test_a_timeout_of_sbatch_makes_neither_no_job_nor_two(tmp_path, before_failing):
    once = f'if [ "$1" = --parsable ] && mkdir "$here/failed"; then {before_failing}; {TIMED_OUT}; fi'
    flaky = stand_in(tmp_path, sbatch=once, squeue=f'if mkdir "$here/slow" 2>/dev/null; then {TIMED_OUT}; fi')
    before = all_jobs()
    result = call(*arguments(tmp_path, "submit", small_job(), directives=["--hold"]), env=flaky)
    (job,) = all_jobs() - before
    assert f"submitted SLURM job {job}, which waits (JobHeldUser)" in result.stdout
    assert (tmp_path / "failed").exists()


@pytest.mark.parametrize(
    ("directives", "profile"),
    [
        (["--clusters=other"], {"SLURM_CLUSTERS": "third"}),
        ([], {"SLURM_CLUSTERS": "other", "SBATCH_CLUSTERS": "third"}),
        ([], {"SBATCH_CLUSTERS": "other"}),
    ],
)
def test_a_job_on_another_cluster_is_not_taken_for_a_local_one(tmp_path, directives, profile):
    (unrelated,) = ask("sbatch", "--parsable", "--hold", "--wrap=true")
    elsewhere = stand_in(
        tmp_path,
        # The real sbatch says where it would send the job, and then finds no such cluster.
        sbatch='[ "$1" = --parsable ] || exit 0; "$real" --verbose "$@" 2>"$here/said"; '
        f'echo "{unrelated};other"; touch "$here/queued"; exit 0',
        squeue=f'[ "$1" = --clusters=other ] && echo "{unrelated}|PENDING|p|1|1:00|Priority||x" && exit',
        scancel='[ "$1" = --clusters=other ] && echo "$@" >"$here/cancelled" && exit',
    )
    command = arguments(tmp_path, "campaign", sweep_job(), directives=directives)
    with started(*command, env=elsewhere | profile) as driver:
        wait_until((tmp_path / "queued").exists)
        driver.terminate()
        assert driver.wait(60) == 75
    assert re.search(r"clusters +: other\n", (tmp_path / "said").read_text())
    assert unrelated in (tmp_path / "cancelled").read_text().split()
    assert queue() == [unrelated]


def test_a_site_that_demands_a_node_count_gets_one_in_every_script(tmp_path):
    strict = stand_in(
        tmp_path,
        sbatch='script=$(cat); grep -q "^#SBATCH --nodes=" <<<"$script" || exit 1\n'
        'exec "$real" "$@" <<<"$script"',
    )
    result = call(*arguments(tmp_path, "campaign", sweep_job()), "--submit", env=strict)
    assert result.returncode == 0, result.stderr
    wait_until(lambda: not queue())
    assert hpcflock.status(tmp_path / "out")["done"] == 4, (tmp_path / "out/slurm.log").read_text()


def test_a_campaign_waits_out_maintenance_and_replaces_held_and_preempted_jobs(tmp_path):
    out = tmp_path / "out"

    def another_than(*earlier):
        wait_until(lambda: list(out.glob("logs")))
        return wait_until(lambda: set(queue("--partition=debug")) - set(earlier)).pop()

    ask("scontrol", "update", "nodename=node[1-3]", "state=drain", "reason=maintenance")
    with started(*arguments(tmp_path, "campaign", ENDLESS_RUN)) as driver:
        try:
            held = another_than()
            ask("scontrol", "hold", held)
            second = another_than(held)
        finally:
            ask("scontrol", "update", "nodename=node[1-3]", "state=resume")
        wait_until(lambda: hpcflock.status(out)["running"])
        assert queue() == [second]
        ask("srun", "--quiet", "--partition=urgent", "--nodes=3", "--exclusive", "true")
        another_than(held, second)
        assert hpcflock.status(out)["failed"] == 0
        driver.terminate()
        assert driver.wait(60) == 75
        assert f"SLURM holds job {held}" in driver.stderr.read()


def test_a_limit_on_submitted_jobs_is_waited_out(tmp_path):
    (other,) = ask("sbatch", "--parsable", "--hold", "--wrap=true")
    refusal = "error: QOSMaxSubmitJobPerUserLimit\\nerror: Job violates accounting/QOS policy\\n"
    limited = stand_in(
        tmp_path, sbatch=f'[ "$(squeue -h)" ] && printf "{refusal}" >&2 && echo >>"$here/refused" && exit 1'
    )
    with started(*arguments(tmp_path, "campaign", sweep_job(), jobs=2), env=limited) as driver:
        wait_until(lambda: (tmp_path / "refused").exists() and len((tmp_path / "refused").read_text()) > 2)
        ask("scancel", other)
        assert driver.wait(120) == 0, driver.stderr.read()


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ({"partition": "brief"}, "(PartitionTimeLimit): in the site file, lower walltime"),
        ({"nodes": 5}, "change nodes"),
        ({"cores": 2, "memory": "200MB"}, "raise memory"),
    ],
)
def test_a_run_that_could_never_start_is_refused(tmp_path, site, cause):
    result = call(*arguments(tmp_path, "submit", small_job(), **site))
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()
    assert not queue()


def test_a_chain_without_progress_ends_and_says_why(tmp_path):
    # Stands for a prologue that takes longer than the job has.
    site = {"prologue": ["HPCFLOCK_STOP_AT=0"], "directives": ["--no-requeue"]}
    assert call(*arguments(tmp_path, "submit", small_job(), **site)).returncode == 0
    (failure,) = wait_until(lambda: hpcflock.status(tmp_path / "out")["failures"])
    assert "3 jobs in a row reached their walltime without progress" in failure["error"]
    assert wait_until(lambda: not queue(), 20)


def test_the_prologue_reaches_the_ranks_without_export(tmp_path):
    wrapper = tmp_path / "python"
    wrapper.write_text(f'#!/bin/sh\n[ "$MODULE" ] && exec {sys.executable} "$@"\n')
    wrapper.chmod(0o755)
    site = {"python": str(wrapper), "prologue": ["export MODULE=loaded"], "directives": ["--export=NONE"]}
    assert call(*arguments(tmp_path, "submit", small_job(), **site)).returncode == 0
    wait_until(lambda: not queue())
    assert hpcflock.status(tmp_path / "out")["done"], (tmp_path / "out/slurm.log").read_text()


def test_a_users_own_worker_learns_its_deadline():
    script = "from hpcflock.campaigns.slurm.deadline import *; print(job_deadline() - time.time())"
    (left,) = ask("srun", "--time=10", "env", "-u", "SLURM_JOB_END_TIME", sys.executable, "-c", script)
    assert 400 < float(left) <= 540
