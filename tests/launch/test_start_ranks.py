import os
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

import hpcflock
from hpcflock.host import usable_cores
from tests.support.commands import ENDLESS, HPCFLOCK, call, small_job, wait_until, write_toml
from tests.support.engines import ROOT
from tests.support.slurm import write_site

CRAY = "MPI VERSION    : CRAY MPICH version 8.1.28.2 (ANL base 3.4a2)"


def with_library(directory, vendor, build):
    """An environment whose mpi4py describes a library that cannot be had here."""
    (directory / "mpi4py").mkdir()
    (directory / "mpi4py/__init__.py").write_text("def rc(**options): pass")
    (directory / "mpi4py/MPI.py").write_text(
        f"def get_vendor(): return {vendor!r}, (4, 0, 0)\ndef Get_library_version(): return {build!r}"
    )
    return os.environ | {"PYTHONPATH": f"{directory}:{ROOT}"}


@pytest.mark.parametrize(
    ("vendor", "build", "plugin"),
    [
        ("MPICH", CRAY, "cray_shasta"),
        ("MPICH", "MPICH configure: --with-pmi=pmix --with-pmix=/usr", "pmix"),
        ("MPICH", "MPICH configure: --with-pmix=no --with-pm=hydra", "pmi2"),
        ("Open MPI", "Open MPI v5.0.3", "pmix"),
    ],
)
def test_srun_gets_the_plugin_of_the_library(tmp_path, vendor, build, plugin):
    job, site = write_toml(tmp_path / "job.toml", small_job()), write_site(tmp_path, cores=2)
    environment = with_library(tmp_path, vendor, build)
    result = call("submit", job, "-o", tmp_path / "out", "--cluster", site, "--dry-run", env=environment)
    assert f" --mpi={plugin} " in result.stdout, result.stderr


@pytest.mark.cluster
@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_runs_side_by_side_in_one_allocation_are_not_bound_to_one_core(tmp_path):
    job = write_toml(tmp_path / "job.toml", small_job(ENDLESS, snapshots_every=0, fields_every=0))
    both = 'for out in a b; do "$@" -o $out & done; wait'
    allocation = ["salloc", "--nodes=2", "--ntasks=2", "--cpus-per-task=2", "sh", "-c", both, "sh"]
    # A cluster of its own, since SLURM binds only on nodes that have the cores that they claim.
    cluster = [ROOT / "tests/support/with-cluster", "--nodes", "2", "--cpus", "2"]
    command = [*cluster, *allocation, *HPCFLOCK, "run", job, "--ranks", "2"]
    with ExitStack() as ending:
        process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TASKS": "affinity"})
        ending.callback(process.wait)
        ending.callback(process.kill)
        wait_until(lambda: all(hpcflock.status(tmp_path / out)["step"] for out in "ab"))
        family = psutil.Process(process.pid).children(recursive=True)
        ranks = [each for each in family if each.cmdline()[:2] == [sys.executable, "-P"]]
        assert [len(rank.cpu_affinity()) for rank in ranks] == [2] * 4
