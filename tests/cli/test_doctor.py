import os
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import call, wait_until
from tests.support.mpi import mpirun
from tests.support.slurm import queue, write_site

DOCTOR = (sys.executable, "-m", "hpcflock", "doctor")


def isolated(**variables):
    """Hides the machine's own SLURM commands, which would ask the network for a controller."""
    variables = {"PATH": os.path.dirname(sys.executable), **variables}
    return os.environ | {name: str(value) for name, value in variables.items()}


def doctor(**variables):
    return subprocess.run(
        DOCTOR, env=isolated(**variables), capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.mpi
def test_it_tries_the_launcher_and_finds_the_cache(tmp_path):
    findings = doctor(HPCFLOCK_CACHE=tmp_path / "cache")
    assert "ran two ranks" in findings
    assert "ranks write one file with" in findings
    assert f"kernel cache  {tmp_path / 'cache'}" in findings


def test_a_machine_without_mpi_or_slurm_has_no_problem(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    findings = doctor(PYTHONPATH=tmp_path, PATH=tmp_path)
    assert "MPI library   none" in findings
    assert "no sbatch" in findings
    assert "problem:" not in findings


@pytest.mark.mpi
def test_under_a_launcher_it_reports_once():
    assert mpirun(2, *DOCTOR, env=isolated()).stdout.count("2 ranks joined on 1 host") == 1


@pytest.mark.system
def test_it_points_from_a_foreign_launcher_to_the_right_one(tmp_path):
    (tmp_path / "mpiexec").symlink_to(shutil.which("mpiexec.openmpi"))
    findings = doctor(
        PATH=tmp_path,
        OMPI_MCA_plm="isolated",
        OMPI_ALLOW_RUN_AS_ROOT=1,
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1,
        OMPI_MCA_rmaps_base_oversubscribe=1,
    )
    assert f"problem: {tmp_path}/mpiexec belongs to another MPI" in findings
    assert "ran two ranks" in findings


@pytest.mark.cluster
def test_it_sees_slurm():
    assert "partitions debug" in doctor(PATH=os.environ["PATH"])


def try_site(tmp_path, **changes):
    result = call("doctor", "--cluster", write_site(tmp_path, **changes), cwd=tmp_path)
    assert wait_until(lambda: not queue(), 30)
    return result.returncode, result.stdout


@pytest.mark.cluster
def test_a_good_site_file_passes_and_nothing_is_left(tmp_path):
    status, findings = try_site(tmp_path, nodes=2, cores=2, walltime="1-00:00:00")
    assert status == 0, findings
    assert "and this installation, and reaches the scheduler" in findings
    assert "ok: 2 ranks joined on 2 hosts" in findings
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"partition": "nowhere"}, ["change partition"]),
        ({"partition": "brief"}, ["lower walltime"]),
        ({"python": "/no/python3"}, ["set python or prologue"]),
        (
            {"interface": "ib7", "scheduler_interface": "wire", "srun_options": "--mpi=none"},
            ["change interface", "set srun_options"],
        ),
    ],
)
def test_a_bad_site_file_is_told_its_key(tmp_path, changes, advice):
    status, findings = try_site(tmp_path, **changes)
    assert (status, [each for each in advice if each not in findings]) == (1, []), findings


@pytest.mark.cluster
def test_a_directory_that_the_nodes_do_not_see(tmp_path):
    # Each host has a /dev/shm of its own.
    result = call("doctor", "--cluster", write_site(tmp_path), "-o", "/dev/shm/out")
    assert (result.returncode, result.stdout.count("choose -o on a shared file system")) == (1, 2), (
        result.stdout
    )
