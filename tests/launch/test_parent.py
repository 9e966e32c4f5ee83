"""--ranks and ranks=, with real MPI."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import nbclient
import nbformat
import psutil
import pytest

import hpcflock
from hpcflock.job import load_job
from hpcflock.runs.on_ranks import useful_ranks
from tests.support.commands import (
    ENDLESS,
    assert_same_run,
    call,
    committed_step,
    descendants,
    small_job,
    started,
    wait_until,
    write_toml,
)
from tests.support.engines import ROOT
from tests.support.mpi import mpirun_command

pytestmark = pytest.mark.mpi

LONG = small_job(ENDLESS, snapshots_every=0, fields_every=0)


@contextmanager
def running(tmp_path):
    """The command, once it takes steps. Afterwards nothing that it started may be left."""
    job, out = write_toml(tmp_path / "job.toml", LONG), tmp_path / "out"
    with started("run", job, "-o", out, "--ranks", 2, start_new_session=True) as process:
        wait_until(lambda: hpcflock.status(out)["step"])
        family = descendants(process)
        assert len(family) >= 3
        yield process
        wait_until(lambda: not any(map(is_alive, family)), 30)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_checkpoints_the_bits_of_one_rank(tmp_path):
    with running(tmp_path) as process:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 75
        assert "on 2 ranks" in process.stderr.read()
    hpcflock.run(LONG | {"steps": committed_step(tmp_path / "out")}, tmp_path / "serial")
    assert_same_run(tmp_path / "out", tmp_path / "serial")


def test_the_ranks_end_with_a_killed_caller(tmp_path):
    with running(tmp_path) as process:
        process.kill()


def test_a_killed_rank_is_told(tmp_path):
    with running(tmp_path) as process:
        descendants(process, "hpcflock.launch.child")[-1].kill()
        assert process.wait(60) == 1
        said = process.stderr.read()
    assert "a rank was killed or lost" in said
    assert "Traceback" not in said


def test_an_own_model_from_a_thread_and_the_warnings_and_errors_of_ranks(tmp_path):
    job, out = load_job(ROOT / "jobs/chiral.toml").to_dict() | {"steps": 20}, tmp_path / "out"
    hpcflock.run(job, out)
    (out / "checkpoint-20.h5").write_bytes(b"")
    with ThreadPoolExecutor() as threads, pytest.warns(UserWarning, match="going on from step 0"):
        threads.submit(hpcflock.run, job, out, ranks=2).result()
    hpcflock.run(job, tmp_path / "serial")
    assert_same_run(out, tmp_path / "serial")
    with pytest.raises(hpcflock.InputError, match="seed is"):
        hpcflock.run(job | {"seed": 99}, out, ranks=2)
    assert not descendants(psutil.Process(), "hpcflock.launch.child")


def test_an_exception_on_one_rank_is_raised_as_itself(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\n"
        "if '1' in (os.environ.get('PMI_RANK'), os.environ.get('OMPI_COMM_WORLD_RANK')):\n"
        "    from hpcflock.engine import Engine\n"
        "    Engine.advance = lambda *_: {}['long ' * 1000]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyError, match="long long") as raised:
        hpcflock.run(small_job(), tmp_path / "out", ranks=2)
    assert "On rank 1:" in raised.value.__notes__[0]
    assert not descendants(psutil.Process(), "hpcflock.launch.child")


def test_a_notebook_gets_a_live_bar(tmp_path):
    cell = f"""
import hpcflock, sys
hpcflock.run({small_job()}, {str(tmp_path / "out")!r}, ranks=2)
assert "mpi4py" not in sys.modules
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    nbclient.execute(notebook)
    shown = "".join(output.text for output in notebook.cells[0].outputs)
    assert "\r[" in shown
    assert "finished at step 100" in shown


@pytest.mark.parametrize(
    ("ranks", "launcher", "cause"),
    [
        ("0", (), "a whole number from 1 up"),
        ("many", (), "a whole number from 1 up"),
        ("200", (), "too small for 200 ranks"),
        ("3", mpirun_command(2), "one of 2 ranks already"),
    ],
)
def test_ranks_that_cannot_be(tmp_path, ranks, launcher, cause):
    job = write_toml(tmp_path / "job.toml", small_job())
    result = call("run", job, "-o", tmp_path / "out", "--ranks", ranks, launcher=launcher)
    assert (result.returncode, result.stderr.count(cause)) == (2, 1)
    assert not (tmp_path / "out").exists()


def test_without_mpi_it_says_what_to_install(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    job, hidden = write_toml(tmp_path / "job.toml", small_job()), os.environ | {"PYTHONPATH": str(tmp_path)}
    result = call("run", job, "-o", tmp_path / "out", "--ranks", 2, env=hidden)
    assert (result.returncode, "pip install mpi4py mpich" in result.stderr) == (2, True)


@pytest.mark.parametrize(("box", "particles", "ranks"), [(12, 300, 1), (100, 20_000, 5), (2.5, 10**6, 4)])
def test_auto_leaves_no_rank_idle_or_too_thin(box, particles, ranks):
    assert useful_ranks(load_job(small_job() | {"system": {"box": box, "particles": particles}}), 8) == ranks
