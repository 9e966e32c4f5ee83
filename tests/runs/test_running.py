import json
import os
import pty
import sys

import pytest

import hpcflock
from hpcflock.cli.options import in_seconds
from tests.support.commands import (
    ENDLESS,
    VICSEK,
    assert_same_run,
    call,
    contents,
    small_job,
    started,
    write_toml,
)
from tests.support.mpi import mpirun, mpirun_command


def test_the_command_reports_logs_and_knows_when_it_is_done(tmp_path):
    job, out = write_toml(tmp_path / "job.toml", small_job()), tmp_path / "new/out"
    result = call("run", job, "-o", out, "--set", "model.eta=0.4")
    assert result.returncode == 0
    for said in (result.stderr, (out / "run.log").read_text()):
        assert "finished at step 100" in said
        assert all(activity in said for activity in ("compute", "exchange", "waiting", "output"))
        assert "\x1b" not in said
    assert json.loads(hpcflock.open_run(out).attrs["job"])["model"]["eta"] == 0.4
    assert call("status", out).stdout.startswith("done, at step 100 of 100")
    before = contents(out)
    assert "finished already" in call("run", job, "-o", out, "--set", "model.eta=0.4").stderr
    assert contents(out) == before


def test_a_terminal_gets_a_live_bar(tmp_path):
    job = write_toml(tmp_path / "job.toml", small_job(ENDLESS, snapshots_every=0, fields_every=0))
    screen, terminal = pty.openpty()
    with started(
        "run",
        job,
        "-o",
        tmp_path / "out",
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "150"},
    ):
        os.close(terminal)
        shown = b""
        while b" left" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert "━".encode() in shown
    assert b"million particle steps/s" in shown


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": VICSEK | {"eta": 0.4}}, r"model\.eta is 0\.3 there and 0\.4 here"),
        ({"steps": 50}, "steps is 100 there and 50 here"),
        ({"record": {}}, r"record\.snapshots_every is 20 there and 0 here"),
    ],
)
def test_another_job_is_refused_and_nothing_changes(tmp_path, change, message):
    hpcflock.run(small_job(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(hpcflock.InputError, match=message):
        hpcflock.run(small_job() | change, tmp_path)
    assert contents(tmp_path) == before


def test_extending_from_any_step_repeats_and_misses_nothing(tmp_path):
    (tmp_path / "pieces").mkdir()
    (tmp_path / "pieces/notes.h5").write_text("the user's own")
    for steps in (0, 1, 20, 29, 30, 100):
        hpcflock.run(small_job(steps, checkpoint_minutes=steps + 1), tmp_path / "pieces")
    hpcflock.run(small_job(), tmp_path / "whole")
    assert_same_run(tmp_path / "pieces", tmp_path / "whole")
    assert {path.name for path in (tmp_path / "pieces").iterdir()} == {
        "manifest.json", "output-0-100.h5", "checkpoint-30.h5", "checkpoint-100.h5", "run.log", "notes.h5",
    }  # fmt: skip


def test_a_deadline_returns_what_there_is(tmp_path):
    run = hpcflock.run(small_job(10_000), tmp_path, max_time=0)
    assert (run.attrs["step"], run.attrs["steps"]) == (0, 10_000)
    assert hpcflock.load_state(tmp_path).attrs["step"] == 0


def test_a_start_that_the_engine_refuses_writes_nothing(tmp_path):
    with pytest.raises(hpcflock.InputError, match="does not fit"):
        hpcflock.run(small_job() | {"initial": {"kind": "droplet", "spacing": 5}}, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(hpcflock.InputError, match="out: is not a directory"):
        hpcflock.run(small_job(), tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5h", 5400), ("30 min", 1800), ("2:30", 150), ("1-01:00:05", 90005)]
)
def test_times(text, seconds):
    assert in_seconds(text) == seconds


def test_a_time_that_is_none():
    with pytest.raises(hpcflock.InputError, match="--max-time soon"):
        in_seconds("soon")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("override", "cause"),
    [("system.box=1.5", "too small for 3 ranks"), ("model.etta=1", "did you mean eta?")],
)
def test_bad_input_is_said_once_under_mpi(tmp_path, override, cause):
    job = write_toml(tmp_path / "job.toml", small_job())
    result = call("run", job, "-o", tmp_path / "out", "--set", override, launcher=mpirun_command(3))
    assert (result.returncode, result.stderr.count(cause)) == (2, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.mpi
def test_a_communicator_chooses_the_ranks(tmp_path):
    script = f"""
import hpcflock
from mpi4py import MPI
team = MPI.COMM_WORLD.rank % 2
hpcflock.run({small_job()}, {str(tmp_path)!r} + f"/{{team}}", comm=MPI.COMM_WORLD.Split(team))
"""
    result = mpirun(3, sys.executable, "-c", script)
    assert result.returncode == 0, result.stderr
    assert "on 2 ranks" in (tmp_path / "0/run.log").read_text()
    assert_same_run(tmp_path / "0", tmp_path / "1")


@pytest.mark.parametrize("seconds", [float("nan"), "1h"])
def test_a_max_time_that_is_no_number_is_refused(tmp_path, seconds):
    with pytest.raises(hpcflock.InputError, match="give a number of seconds"):
        hpcflock.run(small_job(), tmp_path, max_time=seconds)
