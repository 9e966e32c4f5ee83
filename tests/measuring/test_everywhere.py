"""Measurements and stops on ranks, under kills, in campaigns, exports and reports."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hpcflock
from hpcflock import HpcflockError, InputError, stats
from hpcflock.campaigns.protocols import load_campaign
from tests.measuring.jobs import INSTRUMENTS, job_with
from tests.measuring.test_functions import edit, job_on_copy
from tests.support.commands import call, write_toml
from tests.support.engines import ROOT

STOP = {"observable": "polarization", "above": 0.6}


@pytest.mark.slow
@pytest.mark.mpi
def test_ranks_measure_the_same_bits_fail_together_and_stop_at_the_same_step(tmp_path):
    job = job_with("near", "own", "top", "sk", steps=500, stop={"observable": "polarization", "above": 0.7})
    job["measure"]["c"] = {"use": f"{INSTRUMENTS}:Crowding", "every": 10}
    # Large enough for a matrix product to use threads.
    job["measure"]["sk"]["max_wavenumber"] = 12.0
    job["system"] = {"density": 2, "box": [24, 9]}
    whole = hpcflock.run(job, tmp_path / "whole")
    assert 20 < whole.stopped_at < 500
    arguments = ["run", write_toml(tmp_path / "job.toml", job), "-o", tmp_path / "ranks", "--ranks"]
    failed = call(*arguments, 2, env=os.environ | {"FAIL_AT": "20"})
    assert (
        failed.returncode == 1
        and "instruments.py, line" in failed.stderr
        and "Traceback" not in failed.stderr
    )
    finished = call(*arguments, 3)
    assert "resuming at step 20" in finished.stderr and "[stop] is met" in finished.stderr
    xr.testing.assert_identical(hpcflock.open_run(tmp_path / "ranks"), whole)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["plain", "packed"])
def test_kills_among_the_file_operations_change_no_sample_and_not_the_stop(how, tmp_path):
    command = [sys.executable, "-m", "tests.runs.killing_program", tmp_path, how, "measuring"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert hpcflock.open_run(tmp_path / "unbroken").stopped_at == 49


def test_a_campaign_joins_measurements_and_stops(client, tmp_path):
    sweep = {"model.eta": [0.2, 1.0], "measure.own.after": [0, 15]}
    job, out = job_with("near", "own", "sk", stop=STOP, replicas=3, sweep=sweep), tmp_path / "campaign"
    data = hpcflock.campaign(job, out, client=client)
    assert data.sk_structure_factor.chunks and data.stopped_at.chunks
    assert data.stopped_at.sel(eta=0.2).notnull().all() and data.stopped_at.sel(eta=1.0).isnull().all()
    for eta in (0.2, 1.0):
        run = hpcflock.open_point(out, eta=eta, after=15, replica=2).drop_vars("particles")
        same = data.sel(eta=eta, after=15, replica=2, drop=True).drop_vars("particles")
        names = [name for name in run if name in same]
        assert {"near_cos2", "sk_structure_factor", "stopped_at"} < {*names}
        xr.testing.assert_equal(run[names].reindex_like(same), same[names])
    found = hpcflock.status(out)
    assert (found["done"], found["stopped"], found["fraction"]) == (12, 6, 1.0)
    summary = stats.summarize(data.near_counts.sel(eta=1.0), discard=0)
    assert summary.mean_error.dims == ("after", "near_counts_bin") and summary.mean_error[:, 4].min() > 0
    np.testing.assert_array_equal(stats.survival(data).survival.sel(step=60), [[0, 0], [1, 1]])

    stored = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*/run-*.h5")}
    longer = hpcflock.campaign(job | {"steps": 70}, out, client=client)
    assert sum(path.exists() and path.stat().st_mtime_ns == time for path, time in stored.items()) == 6
    assert longer.last_step.sel(eta=1.0).min() == longer.own_step[-1] == 70

    hpcflock.exports.export(out, tmp_path / "all.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "all.nc"), longer)
    hpcflock.exports.export(out, tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert [row["stop_stopped"] for row in rows] == ["3", "3", "0", "0"]
    expected = stats.summarize(longer.own_first.isel(eta=1, after=1, axis=1))["mean"]
    assert float(rows[-1]["own_first_y_mean"]) == expected


@pytest.mark.slow
def test_a_report_shows_measurements_and_survival(client, tmp_path):
    job = job_with("near", "sk", stop=STOP, record={"observables": ["polarization"]})
    hpcflock.campaign(
        job | {"replicas": 2, "sweep": {"model.eta": [0.2, 1]}}, tmp_path / "all", client=client
    )
    page = hpcflock.report.write_report(tmp_path / "all").read_text()
    for words in ("Survival", "near_cos2, averaged", "sk_structure_factor, averaged", "2 ended by [stop]"):
        assert words in page


def test_a_measured_number_drives_precision_and_bisection(client, tmp_path):
    def order(state):
        return {"order": np.linalg.norm(state.heading.mean("particle"))}

    common = job_with(steps=200, measure={"m": {"use": order, "every": 20, "after": 30}})
    common["model"] = {"name": "vicsek", "speed": 0.5}
    bisection = {"along": "model.eta", "low": 0.1, "high": 0.9, "tolerance": 0.2, "observable": "m_order"}
    found = hpcflock.campaign(common | {"bisection": bisection}, tmp_path / "bisection", client=client)
    np.testing.assert_allclose(
        found.round_mean, found.m_order.sel(m_step=slice(100, None)).mean("m_step")[:, 0]
    )
    assert found.round_mean[0] > 0.5 > found.round_mean[1] and found.bracket_high - found.bracket_low < 0.21

    precision = {"observable": "near_count", "error": 0.02, "most_steps": 20_000}
    job = job_with("near", precision=precision, sweep={"model.eta": [1.0]})
    found = hpcflock.campaign(job, tmp_path / "precision", client=client)
    assert (
        found.converged.all() and found.step[-1] > 60 and stats.summarize(found.near_count).mean_error < 0.02
    )
    with pytest.raises(InputError, match="exclude each other"):
        hpcflock.campaign(job | {"stop": STOP}, tmp_path / "both", client=client)


def test_a_campaigns_function_may_change_only_after_it_has_failed(client, tmp_path):
    def campaign(steps):
        job = job_on_copy(tmp_path, "own", steps) | {"replicas": 2}
        return hpcflock.campaign(job, tmp_path / "campaign", client=client)

    job_on_copy(tmp_path, "own", 0)
    edit(tmp_path / "mine.py", '"FAIL_AT", -1', '"FAIL_AT", 30')
    campaign(20)
    with pytest.raises(HpcflockError, match="2 of 2 runs failed"):
        campaign(40)
    assert hpcflock.open_campaign(tmp_path / "campaign").own_width.count() == 2
    edit(tmp_path / "mine.py", 'raise ZeroDivisionError("on purpose")', "pass")
    with pytest.warns(UserWarning, match="changed since it failed"):
        assert campaign(40).own_width.count() == 6
    edit(tmp_path / "mine.py", ".std()", ".var()")
    with pytest.raises(InputError, match="own computes something else"):
        campaign(50)


def test_a_replay_measures_what_the_first_run_would_have(client, tmp_path):
    whole = hpcflock.run(job_with("near", "own"), tmp_path / "whole")
    hpcflock.run(job_with(), tmp_path / "plain")
    job = job_with("near", "own", initial={"path": tmp_path / "plain", "step": 33})
    later = whole.sel({dim: slice(33, None) for dim in ("step", "near_step", "own_step")})
    xr.testing.assert_equal(hpcflock.run(job, tmp_path / "replay"), later)
    branches = hpcflock.campaign(job | {"replicas": 2}, tmp_path / "branches", client=client)
    xr.testing.assert_equal(branches.isel(replica=0, drop=True), later)
    assert hpcflock.status(tmp_path / "branches")["fraction"] == 1


def test_a_key_of_a_measurement_is_swept_in_any_spelling():
    def values(sweep, *overrides):
        return [point.settings for point in load_campaign(job_with("own", sweep=sweep), overrides).points]

    expected = [{"measure.own.axis": 0}, {"measure.own.axis": 1}]
    assert (
        values({"measure": {"own": {"axis": [0, 1]}}})
        == values({}, "sweep.measure.own.axis=[0,1]")
        == expected
    )
    assert (
        values({"measure.own.axis": {"start": 0, "stop": 0, "step": 1}}, "sweep.measure.own.axis.stop=1")
        == expected
    )
    with pytest.raises(InputError, match="only a key such as"):
        values({"measure.own.use": ["a", "b"]})
