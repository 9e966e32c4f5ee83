import json
import pickle

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hpcflock
from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.runs.runner import Runner
from hpcflock.storage import datasets, lazy, merging, reading, writer
from hpcflock.storage.manifest import read_manifest
from tests.support.commands import assert_same_run, small_job


def test_a_run_opens_lazily_with_what_the_simulation_had(unbroken):
    run, simulation = hpcflock.open_run(unbroken), hpcflock.Simulation(small_job())
    assert all(isinstance(array.data, dask.array.Array) for array in run.data_vars.values())
    assert run.position.dims == run.velocity.dims == ("frame", "particle", "axis")
    assert run.frame.values.tolist() == [0, 20, 40, 60, 80, 100]
    assert run.field_frame.values.tolist() == [0, 30, 60, 90]
    for frame in run.frame.values:
        simulation.advance(frame - simulation.step)
        for name, values in simulation.state().items():
            assert_array_equal(run[name].sel(frame=frame), values)
    xarray.testing.assert_equal(run.polarization, simulation.observables().polarization)
    xarray.testing.assert_identical(hpcflock.load_state(unbroken), simulation.state())
    np.testing.assert_allclose(run.density.mean(["x", "y"]), 2, rtol=1e-6)


@pytest.mark.parametrize(
    "choice",
    [
        {"frame": -1},
        {"frame": slice(1, None, 2), "particle": 7},
        {"frame": [4, 0]},
        {"frame": slice(None, None, -1)},
        {"frame": slice(0)},
    ],
)
def test_any_selection_through_the_backend(unbroken, choice):
    lazy = pickle.loads(pickle.dumps(xarray.open_dataset(unbroken, engine="hpcflock")))
    xarray.testing.assert_equal(lazy.isel(choice), hpcflock.open_run(unbroken).load().isel(choice))


def test_the_backend_takes_xarrays_switches_and_a_home_directory(unbroken, monkeypatch):
    monkeypatch.setenv("HOME", str(unbroken.parent))
    path = f"~/{unbroken.name}"
    for switches in [{"decode_times": False}, {"decode_cf": False, "mask_and_scale": False}]:
        xarray.testing.assert_equal(
            xarray.open_dataset(path, engine="hpcflock", **switches), hpcflock.open_run(path)
        )
    assert hpcflock.load_state(path).attrs["step"] == 100
    with pytest.raises(TypeError, match="takes no group"):
        xarray.open_dataset(path, engine="hpcflock", group="checkpoint")


def test_large_frames_and_states_are_read_in_pieces(unbroken, monkeypatch):
    whole = hpcflock.open_run(unbroken).load()
    for module, name in [(lazy, "_CHUNK_BYTES"), (lazy, "_LARGE_ROW_BYTES"), (datasets, "_LOADED_AT_ONCE")]:
        monkeypatch.setattr(module, name, 60)
    run, state = hpcflock.open_run(unbroken), datasets.open_state(unbroken)
    assert (
        min(len(run.chunksizes["particle"]), len(run.chunksizes["x"]), len(state.chunksizes["particle"])) > 1
    )
    xarray.testing.assert_identical(run, whole)
    xarray.testing.assert_identical(state, hpcflock.load_state(unbroken))
    choice = {"frame": slice(1, 4), "particle": slice(3, None, 7)}
    xarray.testing.assert_equal(
        xarray.open_dataset(unbroken, engine="hpcflock").isel(choice), whole.isel(choice)
    )


def test_the_files_open_without_hpcflock(unbroken):
    with xarray.open_dataset(unbroken / "output-0-100.h5", engine="h5netcdf") as plain:
        assert json.loads(plain.attrs["job"])["model"]["eta"] == 0.3
        for name, array in hpcflock.open_run(unbroken).drop_vars("velocity").items():
            assert plain[name].dims == array.dims
            assert_array_equal(plain[name], array)
    with xarray.open_dataset(unbroken / "checkpoint-100.h5", engine="h5netcdf", group="checkpoint") as plain:
        assert_array_equal(plain.position, hpcflock.load_state(unbroken).position)


def test_an_open_dataset_survives_extension_and_compaction(tmp_path, unbroken):
    early = hpcflock.run(small_job(60), tmp_path)
    hpcflock.run(small_job(100), tmp_path)
    assert not (tmp_path / "output-0-60.h5").exists()
    assert_array_equal(early.position, hpcflock.open_run(unbroken).position[:4])


def test_an_open_dataset_does_not_show_another_run(tmp_path):
    early = hpcflock.run(small_job(60), tmp_path / "run")
    (tmp_path / "run").rename(tmp_path / "moved")
    hpcflock.run(small_job(60) | {"seed": 4}, tmp_path / "run")
    with pytest.raises(hpcflock.HpcflockError, match="no longer holds the run"):
        early.load()


def test_output_is_spilled_in_parts_and_merged_up_to_a_size(tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr(writer, "_PENDING_BYTES", 1)
    monkeypatch.setattr(merging, "MERGED_BYTES", 90_000)
    hpcflock.run(small_job(), tmp_path)
    assert 1 < len(list(tmp_path.glob("output-*"))) < 5
    assert_same_run(tmp_path, unbroken)


@pytest.mark.parametrize("packed", [False, True])
def test_large_frames_are_merged_and_states_resumed_in_pieces(tmp_path, unbroken, monkeypatch, packed):
    monkeypatch.setattr(writer, "_PENDING_BYTES", 10_000)
    monkeypatch.setattr(merging, "_COPY_BYTES", 700)
    for steps in (50, 100):
        Runner(load_job(small_job(steps)), tmp_path, Communicator(), packed=packed).run(lambda: False)
    assert_same_run(tmp_path, unbroken)

    monkeypatch.setattr(reading, "_READ_AHEAD_BYTES", 400)
    manifest = read_manifest(tmp_path)
    rows = reading.state_rows(tmp_path, manifest, manifest.checkpoints[-1], slice(100, 200))["position"]
    pieces = [rows[first : first + 7] for first in range(0, len(rows), 7)]
    assert_array_equal(np.concatenate(pieces), hpcflock.load_state(unbroken).position[100:200])


def test_varying_speeds_and_histograms_are_stored(tmp_path):
    model = {"name": "variable_speed", "eta": 0.5, "gamma": 6}
    job = small_job(40, histograms=["speed"], histograms_every=20) | {"model": model}
    run, simulation = hpcflock.run(job, tmp_path), hpcflock.Simulation(job)
    simulation.advance(40)
    assert run.speed.isel(frame=-1).std() > 0
    assert_array_equal(run.velocity.isel(frame=-1), simulation.state().velocity)
    xarray.testing.assert_equal(run.speed_histogram, simulation.observables().speed_histogram)


def test_frames_across_checksum_blocks(tmp_path):
    job = small_job(2, box=200, snapshots_every=1)
    run, simulation = hpcflock.run(job, tmp_path), hpcflock.Simulation(job)
    simulation.advance(1)
    assert run.position[1].nbytes > 1 << 20
    assert_array_equal(run.position[1], simulation.state().position)


@pytest.mark.parametrize(
    "opener", [hpcflock.open_run, hpcflock.load_state, hpcflock.open_campaign, hpcflock.status]
)
def test_other_directories_are_named(tmp_path, opener):
    with pytest.raises(hpcflock.InputError, match="holds no"):
        opener(tmp_path)
    with pytest.raises(hpcflock.InputError, match="absent: no such directory"):
        opener(tmp_path / "absent")
