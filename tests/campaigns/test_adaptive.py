"""[precision] and [refinement], alone and with bisection."""

import json
import re

import numpy as np
import pytest
import xarray

import hpcflock
from hpcflock import stats, theory
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.protocols.refinement import needs
from tests.support.campaigns import finished_files, sweep_job
from tests.support.commands import call, started, wait_until, write_toml
from tests.support.stopping import errors_when_stopped

# Everyone aligns with everyone, so samples are nearly independent and the answer is known.
GLOBAL = {"name": "vicsek", "speed": 0.5, "neighbors": "global"}
CONTINUOUS = {"name": "vicsek", "speed": 0.5, "neighbors": "random", "k": 4}


def precise(error, most_steps=6400, **more):
    goal = {"error": error, "most_steps": most_steps}
    return sweep_job({"model.eta": [0.1, 0.5, 0.9]}, steps=800, model=GLOBAL, precision=goal) | more


def lengths(dataset):
    return dataset.step.where(dataset.polarization.notnull()).max(["step", "replica"]).values.tolist()


def test_each_point_runs_as_long_as_it_needs(tmp_path, client):
    dataset = hpcflock.campaign(precise(0.0017), tmp_path / "out", client=client)
    assert lengths(dataset) == [800, 3200, 6400]
    assert dataset.converged.values.tolist() == [True, True, False]
    summary = stats.summarize(dataset.polarization)
    assert ((summary.equilibrated & (summary.mean_error <= 0.0017)) == dataset.converged).all()
    reason = f"after 6,400 steps its error of {float(summary.mean_error[2]):.3g} is above 0.0017"
    assert dataset.unconverged_reason.values.tolist() == ["", "", reason]
    assert f"not converged at eta = 0.9: {reason}" in call("status", tmp_path / "out").stdout
    status = hpcflock.status(tmp_path / "out")
    assert (status["done"], status["unconverged"]) == (6, [{"point": {"eta": 0.9}, "reason": reason}])

    fixed = sweep_job({"model.eta": [0.9]}, steps=6400, model=GLOBAL)
    xarray.testing.assert_equal(
        dataset.polarization.sel(eta=[0.9]),
        hpcflock.campaign(fixed, tmp_path / "fixed", client=client).polarization,
    )


def test_asking_for_more_precision_continues_and_less_drops_nothing(tmp_path, client):
    plain = precise(0)
    del plain["precision"]
    for job in (plain, precise(0.003, 1600), precise(0.0017, 1600)):
        hpcflock.campaign(job, tmp_path / "a", client=client)
    direct = hpcflock.campaign(precise(0.0017), tmp_path / "b", client=client)
    xarray.testing.assert_identical(hpcflock.campaign(precise(0.0017), tmp_path / "a", client=client), direct)
    files = finished_files(tmp_path / "a")
    looser = hpcflock.campaign(precise(0.1), tmp_path / "a", client=client)
    assert looser.converged.all() and files == finished_files(tmp_path / "a")
    assert lengths(hpcflock.campaign(precise(0.1, replicas=3), tmp_path / "a", client=client)) == lengths(
        direct
    )
    for job, message in [(plain, "[precision] is set there"), (precise(0.1, 1000), "runs have 6400 steps")]:
        with pytest.raises(hpcflock.InputError, match=re.escape(message)):
            hpcflock.campaign(job | {"replicas": 3}, tmp_path / "a", client=client)


def test_a_point_that_is_still_ordering_is_not_taken_for_precise(tmp_path, client):
    job = sweep_job({"system.box": [40]}, steps=20, precision={"error": 1, "most_steps": 50})
    dataset = hpcflock.campaign(job | {"record": {"observables_every": 1}}, tmp_path, client=client)
    assert lengths(dataset) == [50]
    assert "too few independent samples" in dataset.unconverged_reason.item()


@pytest.mark.slow
def test_error_bars_cover_although_they_decide_when_to_stop():
    misses = errors_when_stopped(memory=0.9, replicas=2, samples_needed=1500, trials=300)
    # Three standard deviations of the share among 300.
    assert np.mean(misses < 1) == pytest.approx(0.68, abs=0.08)
    assert np.mean(misses < 2) > 0.915


def test_bisection_spends_its_steps_on_the_close_calls(tmp_path, client):
    threshold = float(theory.global_polarization(0.5))
    search = {"along": "model.eta", "low": 0.1, "high": 0.9, "tolerance": 0.1, "threshold": threshold}
    job = precise(0.0002, sweep={}, bisection=search, system={"density": 2, "particles": 1000})
    dataset = hpcflock.campaign(job, tmp_path, client=client)
    assert dataset.eta.values.tolist()[:3] == [0.1, 0.9, 0.5]
    assert lengths(dataset) == [800, 800, 6400, 800, 800]
    assert dataset.converged.values.tolist() == [True, True, False, True, True]
    assert dataset.bracket_low <= 0.5 <= dataset.bracket_high


def refined(points, **more):
    sweep = {"system.particles": [40, 160], "model.eta": [1.0, 0.2, 0.6, 0.4, 0.8]}
    record = {"observables": ["polarization"], "observables_every": 2}
    return (
        sweep_job(sweep, steps=1000, model=CONTINUOUS, system={"density": 1}, record=record)
        | {"refinement": {"along": "model.eta", "points": points}}
        | more
    )


def test_new_values_gather_at_the_transition_and_more_continue(tmp_path, client):
    few = hpcflock.campaign(refined(3), tmp_path / "a", client=client)
    first = finished_files(tmp_path / "a")
    more = hpcflock.campaign(refined(6), tmp_path / "a", client=client)
    assert first.items() < finished_files(tmp_path / "a").items()
    xarray.testing.assert_identical(more, hpcflock.campaign(refined(6), tmp_path / "b", client=client))
    assert dict(more.sizes) == {"particles": 2, "eta": 11, "replica": 2, "step": 501}
    assert more.indexes["eta"].is_monotonic_increasing and more.polarization.notnull().all()
    added = set(more.eta.values) - {0.2, 0.4, 0.6, 0.8, 1.0}
    assert set(few.eta.values) < set(more.eta.values)
    assert all(0.4 < eta < 0.75 for eta in added)
    run = hpcflock.open_point(tmp_path / "a", eta=max(added), particles=40, replica=1)
    assert json.loads(run.attrs["job"])["model"]["eta"] == max(added)
    assert (run.polarization == more.polarization.sel(eta=max(added), particles=40, replica=1)).all()

    wider = refined(6, replicas=3)
    wider["sweep"]["system.particles"].append(20)
    assert (hpcflock.campaign(wider, tmp_path / "a", client=client).eta == more.eta).all()
    with pytest.raises(hpcflock.InputError, match=r"has added 6 values of model\.eta"):
        hpcflock.campaign(refined(5), tmp_path / "b", client=client)


@pytest.mark.slow
def test_a_killed_campaign_ends_with_the_same_dataset(tmp_path, client):
    job, out = refined(4, precision={"error": 0.004, "most_steps": 8000}), tmp_path / "out"
    command = ("campaign", write_toml(tmp_path / "job.toml", job), "-o", out, "--workers", 1)
    for has_come_far in (lambda: any(out.rglob("run-2000.h5")), lambda: len(finished_files(out)) > 21):
        with started(*command) as driver:
            wait_until(has_come_far)
            driver.kill()
    unbroken = hpcflock.campaign(job, tmp_path / "unbroken", client=client)
    assert len(set(np.ravel(lengths(unbroken)))) > 2
    xarray.testing.assert_identical(hpcflock.campaign(job, out, client=client), unbroken)


def test_a_flat_curve_is_refined_where_it_is_least_certain():
    measures = np.zeros((5, 1, 4))
    measures[:, 0, 1] = [0.01, 0.01, 0.01, 0.1, 0.1]
    rises, doubts = needs(np.arange(5.0), measures)
    assert (rises.max(), doubts.argmax()) == (0, 3)


def test_whole_numbers_and_logarithmic_ranges_stay_so(tmp_path, client):
    job = refined(5, sweep={"model.k": [1, 4]}, steps=100, system={"density": 1, "particles": 20})
    job["model"] = CONTINUOUS | {"eta": 0.5}
    job["refinement"]["along"] = "model.k"
    with pytest.warns(UserWarning, match="no further value of model.k"):
        assert hpcflock.campaign(job, tmp_path / "k", client=client).k.values.tolist() == [1, 2, 3, 4]
    assert hpcflock.status(tmp_path / "k")["waiting"] == 0
    job["sweep"] = {"model.eta": {"start": 0.01, "stop": 1, "num": 2, "log": True}}
    job["refinement"] = {"along": "model.eta", "points": 1}
    assert hpcflock.campaign(job, tmp_path / "log", client=client).eta.values.tolist() == [0.01, 0.1, 1]


GOAL, ALONG_ETA = {"error": 0.1, "most_steps": 100}, {"along": "model.eta", "points": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"precision": {"error": 0.1}}, "most_steps"),
        ({"precision": GOAL | {"error": 0}}, "error = 0"),
        ({"precision": GOAL | {"most_steps": 10}}, "at least steps = 60"),
        ({"precision": GOAL | {"observable": "mean_velocity"}}, "must be a single number"),
        ({"precision": GOAL, "continuation": {"along": "model.eta"}}, "exclude each other"),
        ({"refinement": ALONG_ETA, "continuation": {"along": "model.eta"}}, "exclude each other"),
        ({"refinement": ALONG_ETA | {"along": "model.speed"}}, "is not in [sweep]"),
        ({"refinement": ALONG_ETA, "sweep": {"model.eta": [0.1]}}, "two or more"),
        ({"refinement": ALONG_ETA, "record": {"observables": ["mean_speed"]}}, "refinement.observable"),
        (
            {
                "refinement": ALONG_ETA,
                "sweep": {"model.eta": [0, 1], "seed": [1, 2], "together": ["seed", "model.eta"]},
            },
            "is in sweep.together",
        ),
    ],
)
def test_bad_tables_are_refused(changes, message):
    with pytest.raises(hpcflock.InputError, match=re.escape(message)):
        load_campaign(sweep_job(**changes))
