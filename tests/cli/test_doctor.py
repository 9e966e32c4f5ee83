import os
import shutil
import subprocess
import sys

import pytest

from tests.support.mpi import mpirun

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
