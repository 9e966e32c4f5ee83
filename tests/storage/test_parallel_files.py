"""CI runs this file twice: with the ordinary h5py, and with one that has the mpio driver."""

import os

import h5py
import pytest
import xarray

import hpcflock
from tests.support.commands import assert_same_run, call, small_job, write_toml
from tests.support.mpi import mpirun_command

pytestmark = pytest.mark.mpi


def run_on(ranks, job, directory, *more):
    job_file = write_toml(directory.with_suffix(".toml"), job)
    result = call("run", job_file, "-o", directory, *more, launcher=mpirun_command(ranks))
    assert result.returncode == 0, result.stderr
    assert f"on {ranks} ranks" in result.stderr
    return result


def test_the_expected_driver_is_under_test():
    assert h5py.get_config().mpi == (os.environ.get("HPCFLOCK_EXPECT_MPIO") == "1")


@pytest.mark.parametrize("ranks", [2, 3, *(pytest.param(many, marks=pytest.mark.slow) for many in (4, 6))])
def test_the_same_files_from_any_ranks(tmp_path, unbroken, ranks):
    run_on(ranks, small_job(), tmp_path / "run")
    assert_same_run(tmp_path / "run", unbroken)
    with (
        xarray.open_dataset(tmp_path / "run/output-0-100.h5", engine="h5netcdf") as parallel,
        xarray.open_dataset(unbroken / "output-0-100.h5", engine="h5netcdf") as serial,
    ):
        xarray.testing.assert_identical(parallel, serial)


def test_resuming_on_other_ranks_after_a_damaged_checkpoint(tmp_path, unbroken):
    # A colon would be a file system's name to MPI-IO.
    directory = tmp_path / "nfs:run"
    hpcflock.run(small_job(33), directory)
    run_on(3, small_job(70), directory)
    (directory / "checkpoint-70.h5").write_bytes(b"")
    assert run_on(2, small_job(100), directory).stderr.count("going on from the checkpoint of step 33") == 1
    assert_same_run(directory, unbroken)


@pytest.mark.slow
def test_ranks_with_nothing_to_write_and_many_parts_to_merge(tmp_path):
    job = small_job(30, field_cell=12, snapshots_every=1) | {"system": {"particles": 2, "box": 12}}
    hpcflock.run(job, tmp_path / "serial")
    for steps in (10, 30):
        run_on(3, job | {"steps": steps}, tmp_path / "run")
    assert_same_run(tmp_path / "run", tmp_path / "serial")
    assert len(list((tmp_path / "run").glob("output-*"))) == 1
