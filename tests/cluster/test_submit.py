import subprocess

import pytest

import hpcflock
from tests.support.commands import (
    ENDLESS,
    assert_same_run,
    call,
    committed_step,
    small_job,
    wait_until,
    write_toml,
)
from tests.support.slurm import AWKWARD, queue, write_site

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize("directives", [[], ["--no-requeue"]])
def test_an_mpi_run_requeues_until_it_is_done(tmp_path, directives):
    job, out = small_job(300), tmp_path / (AWKWARD + "\\" * len(directives))
    hpcflock.run(job, tmp_path / "serial")
    # The first job finds its time used up, on a machine of any speed.
    late = "[ -e begun ] || { touch begun; HPCFLOCK_STOP_AT=$(($(date +%s) + 1)); }"
    site = write_site(tmp_path, cores=2, prologue=[late], directives=directives)
    command = ("submit", write_toml(tmp_path / "job.toml", job), "-o", out, "--cluster", site)
    result = call(*command)
    assert result.returncode == 0, result.stderr
    assert hpcflock.status(out)["done"] == 0
    again = call(*command)
    assert (again.returncode, "is queued or running" in again.stderr) == (2, True)
    (tmp_path / "job.toml").write_text("edited meanwhile")
    wait_until(lambda: not queue())
    log = (out / "slurm.log").read_text()
    assert "stopped at step" in log
    assert "on 2 ranks" in log
    assert_same_run(out, tmp_path / "serial")
    assert not list(tmp_path.rglob("gotcha"))


def test_scancel_checkpoints_and_does_not_requeue(tmp_path):
    job, out = (
        write_toml(tmp_path / "job.toml", small_job(ENDLESS, snapshots_every=0, fields_every=0)),
        tmp_path / "out",
    )
    assert call("submit", job, "-o", out, "--cluster", write_site(tmp_path, cores=2)).returncode == 0
    wait_until(lambda: hpcflock.status(out)["step"])
    subprocess.run(["scancel", *queue()], check=True)
    wait_until(lambda: not queue(), 30)
    assert committed_step(out) > 0


def test_a_refused_job_writes_nothing(tmp_path):
    job = write_toml(tmp_path / "job.toml", small_job())
    result = call(
        "submit", job, "-o", tmp_path / "out", "--cluster", write_site(tmp_path, partition="nowhere")
    )
    assert (result.returncode, "invalid partition" in result.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
