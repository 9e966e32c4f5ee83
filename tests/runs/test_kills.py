import random
import signal
import subprocess
import sys
import time

import pytest

import hpcflock
from tests.support.commands import (
    assert_same_run,
    call,
    committed_step,
    ranks_of,
    small_job,
    started,
    wait_until,
    write_toml,
)
from tests.support.engines import ROOT
from tests.support.mpi import mpirun, mpirun_command


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parts", "packed"])
def test_a_kill_before_any_file_operation_loses_nothing(tmp_path, kind):
    command = [sys.executable, "-m", "tests.runs.killing_program", tmp_path, kind]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    kills, last_commit = map(int, result.stdout.split())
    assert kills > 50
    assert last_commit == 50


def assert_equals_an_unbroken_run(directory):
    unbroken = directory.with_name("unbroken")
    hpcflock.run(sparse_job(committed_step(directory)), unbroken)
    assert_same_run(directory, unbroken)


def sparse_job(steps=10**7, **record):
    return small_job(steps, box=24, snapshots_every=50, fields_every=70, **record)


@pytest.mark.slow
@pytest.mark.mpi
def test_seeded_kills_of_one_rank_or_the_only_one(tmp_path):
    job, out = write_toml(tmp_path / "job.toml", sparse_job(checkpoint_minutes=1e-4)), tmp_path / "out"
    chance, reached = random.Random(1), 0
    for ranks in (1, 2, 3, 1, 2):
        with started("run", job, "-o", out, launcher=mpirun_command(ranks)) as process:
            wait_until(lambda reached=reached: committed_step(out) > reached)
            reached = committed_step(out)
            time.sleep(chance.uniform(0, 0.2))
            chance.choice(ranks_of(process)).kill()
            assert process.wait(60) != 0
        assert committed_step(out) >= reached
        reached = committed_step(out)
    assert_equals_an_unbroken_run(out)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_stops_with_a_checkpoint_and_a_second_writer_is_refused(tmp_path, number):
    job, out = write_toml(tmp_path / "job.toml", sparse_job()), tmp_path / "out"
    with started("run", job, "-o", out) as process:
        wait_until(lambda: hpcflock.status(out)["step"] > 0)
        assert hpcflock.status(out)["running"] == 1
        with pytest.raises(hpcflock.InputError, match=f"being written by process {process.pid}"):
            hpcflock.run(job, out)
        process.send_signal(number)
        assert process.wait(60) == 75
        assert "again to resume" in process.stderr.read()
    assert hpcflock.status(out)["waiting"] == 1
    assert_equals_an_unbroken_run(out)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    ("receiver", "number"),
    [("one rank", signal.SIGUSR1), ("launcher", signal.SIGTERM), ("launcher", signal.SIGINT)],
)
def test_a_signal_stops_all_ranks_at_one_step(tmp_path, receiver, number):
    job, out = write_toml(tmp_path / "job.toml", sparse_job()), tmp_path / "out"
    with started("run", job, "-o", out, launcher=mpirun_command(2)) as process:
        wait_until(lambda: hpcflock.status(out)["step"] > 0)
        (process if receiver == "launcher" else ranks_of(process)[-1]).send_signal(number)
        assert process.wait(60) == 75
    assert committed_step(out) > 0
    assert_equals_an_unbroken_run(out)


@pytest.mark.mpi
def test_a_deadline_stops_all_ranks(tmp_path):
    job, out = write_toml(tmp_path / "job.toml", sparse_job()), tmp_path / "out"
    assert call("run", job, "-o", out, "--max-time", "0:03", launcher=mpirun_command(2)).returncode == 75
    assert_equals_an_unbroken_run(out)


@pytest.mark.mpi
def test_an_exception_on_one_rank_ends_all(tmp_path):
    script = f"""
import os, hpcflock
from hpcflock.engine import Engine
if os.environ["PMI_RANK"] == "1":
    Engine.fields = lambda self: 1 / 0
hpcflock.run({sparse_job()}, {str(tmp_path / "out")!r})
"""
    result = mpirun(3, sys.executable, "-c", script, timeout=120)
    assert result.returncode != 0
    assert "rank 1 failed" in result.stderr
    assert "ZeroDivisionError" in result.stderr
