"""Finding points, histograms in the dataset, and map_points."""

import json
import os
import shutil

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hpcflock
from hpcflock import stats
from tests.support.campaigns import finished_files, sweep_job

RECORD = {"snapshots_every": 20, "histograms": ["speed", "cluster_size"], "histograms_every": 20}
SWEEP = {
    "system.box": [6, [16, 4]],
    "steps": [60, 40],
    "model.eta": [0.2, 0.4, 0.6],
    "together": ["system.box", "steps"],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory, client):
    directory = tmp_path_factory.mktemp("campaign")
    hpcflock.campaign(sweep_job(SWEEP, record=RECORD), directory, client=client)
    return directory


@pytest.mark.parametrize(
    ("chosen", "sides"),
    [
        *(({"box": box}, [6, 6]) for box in (6, 6.0, "6", [6, 6], np.int64(6))),
        *(({"box": box}, [16, 4]) for box in ([16, 4], (16.0, 4.0), "16x4", np.array([16, 4]))),
        ({"box": xarray.DataArray("16x4")}, [16, 4]),
        ({"steps": 40}, [16, 4]),
    ],
)
def test_a_point_is_found_by_any_spelling(out, chosen, sides):
    assert list(hpcflock.open_point(out, eta=0.1 + 0.3, **chosen).attrs["box"]) == sides


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"box": [4, 16]}, "give box as one of '6', '16x4'"),
        ({"box": 6, "steps": 40}, "varies together with box"),
        ({"box": 6, "replica": 2}, "give replica as one of 0, 1"),
        ({"box": 6, "speed": 0.5}, "has no dimension speed"),
        ({}, "give box"),
    ],
)
def test_what_names_no_point_is_refused(out, chosen, message):
    with pytest.raises(hpcflock.InputError, match=message):
        hpcflock.open_point(out, eta=0.2, **chosen)


def test_a_home_directory_is_expanded(out, monkeypatch):
    monkeypatch.setenv("HOME", str(out.parent))
    assert (
        hpcflock.status(f"~/{out.name}")["done"]
        == hpcflock.open_campaign(f"~/{out.name}").polarization[..., 0].size
    )


@pytest.mark.parametrize(
    ("table", "key", "value"), [("model", "eta", np.pi / 10), ("system", "box", 40**0.5)]
)
def test_a_fixed_value_with_many_digits_can_be_swept_later(tmp_path, client, table, key, value):
    job = sweep_job({})
    job[table][key] = value
    hpcflock.campaign(job, tmp_path, client=client)
    first = finished_files(tmp_path)
    for more in ([0.9], [0.9, 0.95]):
        dataset = hpcflock.campaign(sweep_job({f"{table}.{key}": [value, *more]}), tmp_path, client=client)
        assert first.items() < finished_files(tmp_path).items()
        assert len(finished_files(tmp_path)) == 2 * (1 + len(more))
    assert_array_equal(
        dataset.polarization.sel({key: value})[0], hpcflock.open_point(tmp_path, **{key: value}).polarization
    )


def assert_histograms_are_the_runs(directory, **point):
    dataset, run = hpcflock.open_campaign(directory), hpcflock.open_point(directory, replica=1, **point)
    for name in ("speed", "cluster_size"):
        counts = dataset[f"{name}_histogram"].sel(replica=1, **point)
        counts = counts.dropna("histogram_step", how="all").dropna(f"{name}_bin")
        xarray.testing.assert_equal(
            counts.reset_coords(drop=True), run[f"{name}_histogram"].reset_coords(drop=True)
        )


def test_histograms_of_different_sizes_lengths_and_bins_join_the_dataset(out, tmp_path, client):
    assert hpcflock.open_campaign(out).speed_histogram.dims == (
        "box",
        "eta",
        "replica",
        "histogram_step",
        "speed_bin",
    )
    for box in ("6", "16x4"):
        assert_histograms_are_the_runs(out, box=box, eta=0.4)
    hpcflock.campaign(sweep_job({"model.speed": [0.5, 0.21]}, record=RECORD), tmp_path, client=client)
    for speed in (0.5, 0.21):
        assert_histograms_are_the_runs(tmp_path, speed=speed)


def test_a_function_is_applied_lazily_and_once_to_each_run(out):
    calls = []

    def last(run):
        calls.append(run.attrs["directory"])
        return xarray.Dataset(
            {"order": run.polarization[-1].drop_vars("step"), "big": 2**60 + run.attrs["step"]}
        )

    result = hpcflock.map_points(out, last)
    assert isinstance(result.order.data, dask.array.Array) and len(calls) == 1
    assert result.order.dims == ("box", "eta", "replica")
    result = result.compute()
    assert len(calls) == len(set(calls)) == 12
    assert_array_equal(result.order[1], hpcflock.open_campaign(out).polarization[1].sel(step=40))
    assert result.big[:, 0, 0].values.tolist() == [2**60 + 60, 2**60 + 40]


def test_results_of_different_shapes_are_joined(out):
    series = hpcflock.map_points(out, lambda run: run.mean_velocity)
    xarray.testing.assert_equal(series.mean_velocity, hpcflock.open_campaign(out).mean_velocity)
    pairs = hpcflock.map_points(out, stats.pair_correlation, eta=[0.2, 0.6], replica=1).compute()
    own = stats.pair_correlation(hpcflock.open_point(out, box=6, eta=0.6, replica=1))
    assert_array_equal(pairs.pair_correlation.sel(box="6", eta=0.6).dropna("distance"), own.pair_correlation)


def test_selections(out):
    def eta(run):
        return json.loads(run.attrs["job"])["model"]["eta"]

    assert hpcflock.map_points(
        out, eta, box=[16, 4], eta=slice(0.3, None), replica=0
    ).value.values.tolist() == [
        0.4,
        0.6,
    ]
    assert hpcflock.map_points(out, eta, box=6, eta=0.2, replica=1).value == 0.2
    assert hpcflock.map_points(out, eta, box=[6], eta=[0.6, 0.2]).value.shape == (1, 2, 2)
    with pytest.raises(hpcflock.InputError, match="give eta as one of"):
        hpcflock.map_points(out, eta, eta=[0.2, 0.3])


def test_it_runs_on_the_current_client(out, client):
    with client.as_current():
        result = hpcflock.map_points(
            out, lambda run: {"pid": os.getpid(), "mean": run.polarization.mean()}
        ).compute()
    assert set(result.pid.values.flat) == set(client.run(os.getpid).values())
    xarray.testing.assert_allclose(result["mean"], hpcflock.open_campaign(out).polarization.mean("step"))


def test_results_that_cannot_be_stacked_are_refused(out):
    def own_bins(run):
        return xarray.DataArray([1.0], {"bin": [float(run.polarization[-1])]})

    with pytest.raises(hpcflock.InputError, match="other values of bin"):
        hpcflock.map_points(out, own_bins).compute()
    with pytest.raises(hpcflock.InputError, match="not NoneType"):
        hpcflock.map_points(out, lambda run: None)


def test_runs_that_are_not_finished_give_nan_and_lost_ones_an_error(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy")
    shutil.rmtree(hpcflock.open_point(copy, box=6, eta=0.2).attrs["directory"])
    with pytest.raises(hpcflock.HpcflockError, match="the run is missing"):
        hpcflock.map_points(copy, lambda run: 1)
    hpcflock.campaign(sweep_job(SWEEP, record=RECORD), copy, workers=1, max_time=1e-6)
    ones = hpcflock.map_points(copy, lambda run: 1).value
    assert np.isnan(ones[0, 0, 0]) and ones.sum() == 11


def test_a_sweep_over_dimensions_gives_each_run_its_own_displacement(tmp_path, client):
    job = sweep_job({"system.dimensions": [2, 3]}, replicas=1, record={"observables": ["center_of_mass"]})
    found = stats.center_of_mass_displacement(hpcflock.campaign(job, tmp_path, client=client).center_of_mass)
    for dimensions in (2, 3):
        own = stats.center_of_mass_displacement(
            hpcflock.open_point(tmp_path, dimensions=dimensions).center_of_mass
        )
        assert own.mean_square.notnull().all()
        assert_array_equal(found.mean_square.sel(dimensions=dimensions), own.mean_square)
