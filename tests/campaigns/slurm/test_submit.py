import re
import subprocess
import sys
from pathlib import Path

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
from tests.support.slurm import AWKWARD, ask, queue, write_site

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


def test_a_replay_is_requeued_on_the_way_to_its_first_step(tmp_path):
    hpcflock.run(small_job(300), tmp_path / "first")
    job, out = small_job(300) | {"initial": {"path": "first", "step": 250}}, tmp_path / "out"
    late = "[ -e begun ] || { touch begun; HPCFLOCK_STOP_AT=$(($(date +%s) + 1)); }"
    site = write_site(tmp_path, cores=2, prologue=[late])
    result = call("submit", write_toml(tmp_path / "job.toml", job), "-o", out, "--cluster", site)
    assert result.returncode == 0, result.stderr
    wait_until(lambda: not queue())
    assert "before initial.step" in (out / "slurm.log").read_text()
    assert hpcflock.load_state(out).equals(hpcflock.load_state(tmp_path / "first"))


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


def test_nested_values_reach_a_submitted_run(tmp_path):
    job, ramp = small_job(40), {"steps": [0, 30], "values": [1e-05, 0.4]}
    job["model"] = job["model"] | {"eta": ramp}
    job["system"] |= {"species": [0.75, 0.25]}
    overrides = [
        "model.speed={species=[0.5,{steps=[0,30],values=[1e-05,0.4]}]}",
        "model.coupling=[[1,0.5],[-0.5,1]]",
        "system.boundary=[periodic,reflecting]",
    ]
    command = ("submit", write_toml(tmp_path / "job.toml", job), "-o", tmp_path / "out")
    settings = (part for override in overrides for part in ("--set", override))
    result = call(*command, "--cluster", write_site(tmp_path, cores=2), *settings)
    assert result.returncode == 0, result.stderr
    job["model"] |= {"speed": {"species": [0.5, ramp]}, "coupling": [[1, 0.5], [-0.5, 1]]}
    job["system"] |= {"boundary": ["periodic", "reflecting"]}
    hpcflock.run(job, tmp_path / "serial")
    wait_until(lambda: not queue())
    assert_same_run(tmp_path / "out", tmp_path / "serial")


@pytest.mark.parametrize("release", ["3cda591", "65f188e"])
def test_a_script_that_a_release_left_in_the_queue_requeues_and_finishes(tmp_path, release):
    job, out = small_job(300), tmp_path / "out"
    out.mkdir()
    write_toml(out / "submitted.toml", job)
    script = Path(__file__).with_name(f"submitted_by_{release}.sh").read_text()
    script = script.replace("/DIRECTORY", str(out)).replace("PYTHON", sys.executable)
    # The first job finds its time used up.
    late = r"\1\n[ -e begun ] || { touch begun; HPCFLOCK_STOP_AT=$(($(date +%s) + 1)); }"
    (tmp_path / "script").write_text(re.sub(r"(export HPCFLOCK_STOP_AT.*)", late, script))
    ask("sbatch", f"--chdir={out}", "--output=slurm.log", "--open-mode=append", tmp_path / "script")
    wait_until(lambda: not queue())
    assert "stopped at step" in (out / "slurm.log").read_text()
    hpcflock.run(job, tmp_path / "serial")
    assert_same_run(out, tmp_path / "serial")
