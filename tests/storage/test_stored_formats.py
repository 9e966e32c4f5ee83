"""What each format version stored. Never change these files: every release must open them."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray

import hpcflock

STORED, SECOND = (Path(__file__).with_name(f"format-{version}") for version in (1, 2))


def test_the_stored_run_opens_whole():
    run, state = hpcflock.open_run(STORED / "run").load(), hpcflock.load_state(STORED / "run")
    assert dict(run.sizes) == {
        "step": 3,
        "axis": 2,
        "histogram_step": 1,
        "speed_bin": 50,
        "frame": 3,
        "particle": 8,
        "field_frame": 2,
        "x": 2,
        "y": 2,
    }
    assert run.polarization.values.tolist() == [0.5588726665010364, 0.6074271134083089, 0.7335112199628773]
    assert state.position[7].values.tolist() == [1.614988088607788, 2.3829691410064697]
    assert (run.position[-1] == state.position).all()
    assert run.density.mean() == 0.5
    assert run.speed_histogram.sum() == 8


def test_the_stored_campaign_opens_whole():
    campaign = hpcflock.open_campaign(STORED / "campaign")
    assert campaign.polarization.isel(replica=0, step=-1).values.tolist() == [
        0.9147885935878254,
        0.22205527986772317,
    ]
    assert hpcflock.open_point(STORED / "campaign", eta=0.5).attrs["step"] == 20
    assert hpcflock.status(STORED / "campaign")["done"] == 2


@pytest.mark.parametrize(("name", "make"), [("run", hpcflock.run), ("campaign", hpcflock.campaign)])
def test_both_are_extended_as_if_made_today(tmp_path, name, make):
    longer = tmp_path / "longer.toml"
    longer.write_text((STORED / f"{name}.toml").read_text().replace("steps = 20", "steps = 40"))
    shutil.copytree(STORED / name, tmp_path / "old")
    xarray.testing.assert_equal(make(longer, tmp_path / "old"), make(longer, tmp_path / "new"))


def test_a_run_keeps_the_definitions_that_it_began_with_and_says_so(tmp_path):
    longer = tmp_path / "longer.toml"
    longer.write_text((STORED / "shapes.toml").read_text().replace("steps = 20", "steps = 40"))
    shutil.copytree(STORED / "shapes", tmp_path / "old")
    with pytest.warns(UserWarning, match="keeps its definition of dispersion_parallel"):
        hpcflock.run(longer, tmp_path / "old")
    with pytest.warns(UserWarning, match="keeps its definition of dispersion_parallel"):
        old = hpcflock.open_run(tmp_path / "old").load()
    with warnings.catch_warnings(action="error", category=UserWarning):
        new = hpcflock.run(longer, tmp_path / "new").load()

    unwrapped, drift = old.position + 4 * old.image, old.velocity.mean("particle")
    along = (unwrapped - unwrapped.mean("particle")).dot(drift, "axis") ** 2 / drift.dot(drift, "axis")
    np.testing.assert_allclose(old.dispersion_parallel.dropna("step"), along.mean("particle"), rtol=1e-5)
    assert (new.dispersion_parallel[-1] < old.dispersion_parallel[-1]) and new.position.equals(old.position)


def test_format_2_opens_whole():
    run, replay = (hpcflock.open_run(SECOND / name) for name in ("run", "replay"))
    assert run.attrs["format_version"] == replay.attrs["format_version"] == 2
    assert run.near_count.values.tolist() == [3, 2.25, 2, 2.25, 3] and run.stopped_at.isnull()
    assert run.sk_structure_factor.sel(sk_step=20).values.item() == 1.737435144906919
    assert run.near_counts.sum() == 5 * 8 and run.near_density.mean() == 0.5
    xarray.testing.assert_equal(replay.polarization, run.polarization.sel(step=[10, 20]))
    campaign = hpcflock.open_campaign(SECOND / "campaign")
    np.testing.assert_array_equal(campaign.stopped_at, [np.nan, 20])
    assert campaign.near_count[1].values.tolist() == [1.25, 3.5, 3.25, 3, 4.5]


@pytest.mark.parametrize(
    ("name", "make"), [("run", hpcflock.run), ("replay", hpcflock.run), ("campaign", hpcflock.campaign)]
)
def test_format_2_is_extended_as_if_made_today(tmp_path, name, make):
    job = shutil.copytree(SECOND, copy := tmp_path / "copy") / f"{name}.toml"
    job.write_text(job.read_text().replace("steps = 20", "steps = 120"))
    xarray.testing.assert_allclose(make(job, copy / name), make(job, tmp_path / "new"), rtol=1e-12, atol=0)


def test_a_job_that_needs_no_more_is_still_stored_as_format_1(tmp_path):
    assert hpcflock.run(STORED / "run.toml", tmp_path).attrs["format_version"] == 1
