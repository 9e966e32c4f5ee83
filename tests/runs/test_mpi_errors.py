"""MPI calls that fail, under MPICH and under Open MPI."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hpcflock
from tests.support.commands import HPCFLOCK, assert_same_run, call, small_job, write_toml
from tests.support.engines import ROOT
from tests.support.mpi import mpirun_command

pytestmark = [pytest.mark.mpi, pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")]

JOB = small_job(200, checkpoint_minutes=1e-9)
MESSAGE = re.compile("invalid count", re.IGNORECASE)
IN_KERNELS = ["Isend", "Probe", "Get_count", "Recv", "Wait"]
COLLECTIVES = ["Allreduce", "Bcast", "Allgather", "Allgatherv", "Alltoall", "Alltoallv"]
ON_FILES = ["File_open", "File_write_at", "File_sync", "File_close"]
CALLS = dict.fromkeys(IN_KERNELS, 150) | dict.fromkeys(COLLECTIVES + ON_FILES, 4)
CALLS |= {"Comm_dup": 1, "Type_commit": 1}


def built(name, directory, *options):
    library = directory / f"{name}.so"
    source = Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", "-shared", "-fPIC", *options, source, "-o", library, "-ldl"], check=True)
    return str(library)


@pytest.fixture(scope="module", params=["default", pytest.param("Open MPI", marks=pytest.mark.system)])
def fail_in(request, tmp_path_factory):
    """Runs a program on two ranks, with one call failing, and checks that the launch tells of it."""
    launcher = mpirun_command(2)
    version = subprocess.check_output([launcher[0], "--version"], text=True)
    options = ["-DOPEN_MPI"] if request.param == "Open MPI" or "open-mpi" in version else []
    environment = os.environ | {"LD_PRELOAD": built("failing_call", tmp_path_factory.mktemp("c"), *options)}
    if request.param == "Open MPI":
        launcher = ["mpiexec.openmpi", "--oversubscribe", "--allow-run-as-root", "-n", "2"]
        environment["MPI4PY_LIBMPI"] = "libmpi.so.40"

    def launch(name, count, *program, launcher=launcher):
        result = subprocess.run(
            [*launcher, *map(str, program)],
            env=environment | {"FAILING_CALL": name, "FAILING_COUNT": str(count)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert result.returncode == 1, result.stderr
        assert MESSAGE.search(result.stderr), result.stderr
        assert "Traceback" not in result.stderr
        return result

    return launch


def assert_resumes(job, directory):
    if directory.exists():
        assert hpcflock.open_run(directory).attrs["step"] < job["steps"]
    hpcflock.run(job, directory)
    hpcflock.run(job, directory.with_name("unbroken"))
    assert_same_run(directory, directory.with_name("unbroken"))


@pytest.mark.parametrize(
    "name", [name if name == "Recv" else pytest.param(name, marks=pytest.mark.slow) for name in CALLS]
)
def test_a_failed_call_ends_the_run_which_resumes_to_the_right_bits(tmp_path, fail_in, name):
    job, out = write_toml(tmp_path / "job.toml", JOB), tmp_path / "out"
    fail_in(name, CALLS[name], *HPCFLOCK, "run", job, "-o", out)
    if name in IN_KERNELS:
        assert MESSAGE.search((out / "run.log").read_text())
    assert_resumes(JOB, out)


@pytest.mark.slow
def test_the_parent_of_the_ranks_tells_what_mpi_said(tmp_path, fail_in):
    job, out = write_toml(tmp_path / "job.toml", JOB), tmp_path / "out"
    result = fail_in("Wait", 150, *HPCFLOCK, "run", job, "-o", out, "--ranks", 2, launcher=())
    assert "error: MPI failed on rank 1" in result.stderr
    assert_resumes(JOB, out)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("Recv", 150), ("Allreduce", 500), ("Allgatherv", 30)])
def test_a_script_cannot_go_on_after_a_failure_on_its_own_communicator(fail_in, name, count):
    # A tether needs the centre of mass, for which the kernels make a sum over all ranks in each step.
    job = str(ROOT / "jobs/correlated_noise.toml") if name == "Allreduce" else JOB
    script = f"""
import contextlib, hpcflock
from mpi4py import MPI
simulation = hpcflock.Simulation({job!r}, MPI.COMM_WORLD.Split(0))
with contextlib.suppress(BaseException):
    simulation.advance(1000)
    for _ in range(30):
        simulation.state()
print("went on")
"""
    assert "went on" not in fail_in(name, count, sys.executable, "-c", script).stdout


@pytest.mark.slow
def test_a_copy_that_fails_inside_mpich(tmp_path):
    document = small_job(100, box=316, snapshots_every=0, fields_every=0)
    job, out = write_toml(tmp_path / "job.toml", document), tmp_path / "out"
    environment = os.environ | {"LD_PRELOAD": built("failing_copy", tmp_path)}
    result = call("run", job, "-o", out, launcher=mpirun_command(2), env=environment)
    if "a copy fails" not in result.stderr:
        pytest.skip("this MPI does not copy with process_vm_readv here")
    assert (result.returncode, "process_vm_readv" in result.stderr) == (1, True)
    assert_resumes(document, out)


def test_what_is_no_communicator_is_refused():
    with pytest.raises(hpcflock.InputError, match="comm must be an intracommunicator"):
        hpcflock.Simulation(JOB, comm=2)
