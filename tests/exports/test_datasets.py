import csv

import pytest
import xarray as xr

import hpcflock
from hpcflock.errors import InputError
from hpcflock.exports import export
from hpcflock.exports.summary_table import write_csv
from hpcflock.stats import summarize
from tests.plots.examples import command, directory_of, partly_failed_campaign, run_of


def rows_of(directory, tmp_path):
    command("export", directory, "-o", tmp_path / "summary.csv")
    with (tmp_path / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["plane", "open", "grid", "loop", "search"])
def test_netcdf_reads_back_equal(name, tmp_path):
    opened = hpcflock.open_run if name in ("plane", "open") else hpcflock.open_campaign
    original = opened(directory_of(name))
    command("export", directory_of(name), "-o", tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc", engine="h5netcdf") as copy:
        xr.testing.assert_equal(copy, original)
        assert copy.attrs["job"] == original.attrs["job"]
        assert list(copy.attrs.get("box", [])) == original.attrs.get("box", [])


def test_a_run_is_one_row_with_a_column_for_each_component(tmp_path):
    (row,) = rows_of(directory_of("plane"), tmp_path)
    run = run_of("plane")
    assert row["particles"] == "150"
    assert float(row["polarization_mean"]) == summarize(run.polarization)["mean"]
    assert float(row["mean_velocity_y_mean"]) == summarize(run.mean_velocity.sel(axis="y"))["mean"]
    assert (row["largest_cluster_mean_error"], row["largest_cluster_too_short"]) == ("", "true")


def test_a_campaign_has_a_row_for_each_point(tmp_path):
    rows = rows_of(directory_of("grid"), tmp_path)
    summary = summarize(hpcflock.open_campaign(directory_of("grid")).polarization).compute()
    points = [(float(row["eta"]), float(row["box"]), int(row["particles"])) for row in rows]
    assert points == [(0.1, 4, 32), (0.1, 6, 72), (0.9, 4, 32), (0.9, 6, 72)]
    for row, (eta, box, _) in zip(rows, points, strict=True):
        for name in ("mean", "mean_error", "binder", "susceptibility", "tau", "replicas"):
            assert float(row[f"polarization_{name}"]) == summary[name].sel(eta=eta, box=box)


def test_a_bisection_lists_its_rounds_with_the_bracket(tmp_path):
    rows = [row for row in rows_of(directory_of("search"), tmp_path) if float(row["box"]) == 6]
    assert [float(row["eta"]) for row in rows[:3]] == [0, 1, 0.5]
    (width,) = {float(row["bracket_high"]) - float(row["bracket_low"]) for row in rows}
    assert width == 0.25


def test_labels_cannot_become_formulas_and_failed_points_are_empty(tmp_path):
    rows = rows_of(partly_failed_campaign(), tmp_path)
    assert [row["label"] for row in rows] == ["'=1+1", "<i>$^^$</i>"] * 2
    assert [row["polarization_mean_error"] == "" for row in rows] == [True, True, False, False]


def test_a_campaign_is_not_a_trajectory(tmp_path):
    with pytest.raises(InputError, match=r"is a campaign.*\.nc or \.csv"):
        export(directory_of("grid"), tmp_path / "all.gsd")


def test_a_run_that_has_just_begun_has_nothing_to_summarise(tmp_path):
    with pytest.raises(InputError, match="wait for the first checkpoint"):
        write_csv(run_of("bare").isel(step=[]), tmp_path / "summary.csv")
