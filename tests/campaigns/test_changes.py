"""No change to a campaign's job takes a stored run out of its dataset."""

import shutil

import pytest
import xarray

import hpcflock
from tests.support.campaigns import finished_files, sweep_job
from tests.support.commands import contents

LOOP = sweep_job({"model.eta": [0.1, 0.5, 0.9]}, replicas=1, continuation={"along": "model.eta"})
SEARCH = {"along": "model.eta", "low": 0.1, "high": 0.9, "tolerance": 0.05, "threshold": 0.7}


def assert_all_runs_are_shown(directory, dataset):
    assert len(finished_files(directory)) == dataset.polarization.isel(step=0).count()


@pytest.fixture(scope="module")
def loop(tmp_path_factory, client):
    hpcflock.campaign(LOOP, directory := tmp_path_factory.mktemp("loop"), client=client)
    return directory


@pytest.mark.parametrize(
    "change",
    [
        {"continuation": {"along": "model.eta", "back": False}},
        {"sweep": {"model.eta": [0.1, 0.9, 0.5]}},
        {"sweep": {"model.eta": [0.9, 0.5, 0.1]}},
    ],
)
def test_a_change_that_would_replace_runs_of_a_loop_is_refused(loop, client, change):
    before = contents(loop)
    with pytest.raises(hpcflock.InputError, match=r"the runs at eta = .* would leave the dataset"):
        hpcflock.campaign(LOOP | change, loop, client=client)
    assert contents(loop) == before


@pytest.mark.parametrize(
    ("change", "replaced"), [({"sweep": {"model.eta": [0.1, 0.5, 0.7, 0.9]}}, 4), ({"steps": 90}, 5)]
)
def test_more_steps_or_values_make_the_later_points_anew(loop, tmp_path, client, change, replaced):
    shutil.copytree(loop, tmp_path / "a")
    with pytest.warns(UserWarning, match=f"{replaced} points now start from another state"):
        continued = hpcflock.campaign(LOOP | change, tmp_path / "a", client=client)
    xarray.testing.assert_equal(continued, hpcflock.campaign(LOOP | change, tmp_path / "b", client=client))


def test_a_looser_tolerance_keeps_the_rounds(tmp_path, client):
    job = sweep_job({}, replicas=1, bisection=SEARCH)
    fine = hpcflock.campaign(job, tmp_path, client=client).compute()
    loose = hpcflock.campaign(job | {"bisection": SEARCH | {"tolerance": 0.4}}, tmp_path, client=client)
    assert (fine.sizes["round"], loose.bracket_high - loose.bracket_low) == (6, pytest.approx(0.4))
    xarray.testing.assert_equal(loose.polarization, fine.polarization)
    assert hpcflock.status(tmp_path)["done"] == 6


def test_a_search_that_longer_runs_lead_elsewhere_keeps_its_old_rounds(tmp_path, client):
    job = sweep_job(
        {"system.box": [6]}, steps=4, replicas=1, bisection=SEARCH, record={"observables_every": 1}
    )
    job["initial"] = {"kind": "ordered"}
    job["bisection"] = SEARCH | {"threshold": 0.6}
    short = hpcflock.campaign(job, tmp_path / "a", client=client).eta.values[0].tolist()
    longer = job | {"steps": 400, "replicas": 2, "sweep": {"system.box": [4, 6]}}
    direct = hpcflock.campaign(longer, tmp_path / "b", client=client)
    continued = hpcflock.campaign(longer, tmp_path / "a", client=client)
    tried = direct.eta.sel(box=6).values.tolist()
    assert set(short) - set(tried)
    assert continued.eta.sel(box=6).values.tolist() == list(dict.fromkeys([*short, *tried]))
    xarray.testing.assert_equal(continued.bracket_low, direct.bracket_low)
    assert_all_runs_are_shown(tmp_path / "a", continued)
    assert hpcflock.status(tmp_path / "a")["waiting"] == 0


def test_values_that_a_refinement_added_cannot_be_left_behind(tmp_path, client):
    job = sweep_job({"model.eta": [0.2, 0.6], "model.speed": [0.1, 0.5]}, replicas=1)
    hpcflock.campaign(job | {"refinement": {"along": "model.eta", "points": 1}}, tmp_path, client=client)
    for change in ({}, {"refinement": {"along": "model.speed", "points": 1}}):
        with pytest.raises(hpcflock.InputError, match=r"model\.eta is \[0\.2, 0\.4, 0\.6\] there"):
            hpcflock.campaign(job | change, tmp_path, client=client)
    job["sweep"]["model.eta"].append(0.4)
    assert_all_runs_are_shown(tmp_path, hpcflock.campaign(job, tmp_path, client=client))
