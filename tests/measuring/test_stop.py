"""[stop] and survival."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats as scipy_stats

import hpcflock
from hpcflock import InputError, Simulation, stats
from hpcflock.job import load_job
from tests.measuring.jobs import job_with

RECORD = {"observables": ["polarization", "mean_neighbors"], "observables_every": 2, "costly_every": 6}


@pytest.mark.parametrize(
    ("name", "side", "threshold"),
    [
        ("polarization", "above", 0.5),
        ("mean_neighbors", "above", 10),
        ("near_now", "above", 14),
        ("own_width", "below", 2),
        ("polarization", "below", 0.9),
    ],
)
def test_a_run_ends_at_the_first_sample_that_meets_it(name, side, threshold, tmp_path):
    job = job_with("near", "own", record=RECORD | {"snapshots_every": 1})
    whole = hpcflock.run(job, tmp_path / "whole").load()
    meets = whole[name] > threshold if side == "above" else whole[name] < threshold
    first = int(meets.idxmax())
    assert meets.any() and first < 60

    job["stop"] = {"observable": name, side: threshold}
    for steps in (max(first - 1, 0), 60, 100):
        run = hpcflock.run(job | {"steps": steps}, tmp_path / "run").load()
        np.testing.assert_equal(float(run.stopped_at), first if steps >= first else np.nan)
    cut = whole.sel({dim: slice(first) for dim in ("step", "frame", "near_step", "own_step")})
    names = [name for name, values in cut.items() if values.size]
    xr.testing.assert_equal(run[names], cut[names])
    found = hpcflock.status(tmp_path / "run")
    assert (found["done"], found["fraction"], found["stopped_at"]) == (1, 1.0, first)
    assert hpcflock.load_state(tmp_path / "run").attrs["step"] == first

    simulation = Simulation(job)
    simulation.advance(60 * bool(first))
    assert simulation.step == simulation.observables().stopped_at == first
    simulation.advance(5)
    assert (simulation.step, simulation.observables().stopped_at) == (first + 5, first)


def test_a_lost_last_checkpoint_leads_to_the_same_stop(tmp_path):
    job = job_with(stop={"observable": "polarization", "above": 0.5})
    whole = hpcflock.run(job, tmp_path).load()
    next(tmp_path.glob("checkpoint-*")).write_bytes(b"")
    with pytest.warns(UserWarning, match="going on from step 0"):
        xr.testing.assert_identical(hpcflock.run(job, tmp_path), whole)
    assert hpcflock.load_state(tmp_path).attrs["step"] == whole.stopped_at


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        ({"observable": "polarization"}, "either stop.above or stop.below"),
        ({"observable": "polarization", "above": 1, "below": 0}, "either"),
        ({"observable": "mean_velocity", "above": 1}, "single number"),
        ({"observable": "near_counts", "above": 1}, "did you mean near_count"),
        ({"observable": "nematic_order", "above": 1}, "record.observables"),
    ],
)
def test_a_faulty_stop_is_refused(stop, message):
    with pytest.raises(InputError, match=message):
        load_job(job_with("near", stop=stop))


def test_a_number_that_a_function_does_not_give_is_found_out_before_anything_is_written(tmp_path):
    with pytest.raises(hpcflock.HpcflockError, match="did you mean top_density"):
        hpcflock.run(job_with("top", stop={"observable": "top_densty", "above": 1}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def lifetimes(points, replicas, seed=1):
    generator = np.random.default_rng(seed)
    stop = np.ceil(generator.exponential(100, (points, replicas)))
    end = generator.integers(60, 300, stop.shape)
    dims = ("point", "replica")
    variables = {"stopped_at": np.where(stop <= end, stop, np.nan), "last_step": np.minimum(stop, end)}
    return xr.Dataset({name: (dims, each) for name, each in variables.items()}, {"step": np.arange(301)})


def test_survival_is_scipys_kaplan_meier_estimate():
    data = lifetimes(1, 80).isel(point=0)
    sample = scipy_stats.CensoredData.right_censored(data.last_step.values, data.stopped_at.isnull().values)
    expected, found = scipy_stats.ecdf(sample).sf, stats.survival(data).sel(step=slice(20, 150))
    np.testing.assert_allclose(found.survival, expected.evaluate(found.step))
    high = expected.confidence_interval(0.6826894921).high.evaluate(found.step)
    np.testing.assert_allclose(found.survival + found.survival_error, high, rtol=1e-6)


def test_the_errors_of_survival_are_honest_also_where_none_has_stopped():
    found = stats.survival(lifetimes(500, 40))
    for step in (1, 30, 100, 200):
        at, true = found.sel(step=step).dropna("point", subset=["survival"]), np.exp(-step / 100)
        assert ((at.survival_low <= true) & (true <= at.survival_high)).mean() > 0.94
    middle = found.sel(step=100)
    assert middle.survival.mean() == pytest.approx(np.exp(-1), abs=0.01)
    assert middle.survival.std() == pytest.approx(float(middle.survival_error.mean()), rel=0.1)
    assert (middle.survival_high - middle.survival_low).mean() < 4.6 * middle.survival.std()
    assert found.rate.median() == pytest.approx(0.01, rel=0.04)
    assert found.rate.std() == pytest.approx(float(found.rate_error.mean()), rel=0.1)
    assert found["median"].median() == pytest.approx(100 * np.log(2), rel=0.08)


def test_survival_is_unknown_beyond_the_last_run_and_warns_of_runs_that_are_missing():
    ends = {"stopped_at": ("replica", [1, np.nan, np.nan]), "last_step": ("replica", [1, 2, np.nan])}
    with pytest.warns(UserWarning, match="1 runs have stored nothing"):
        found = stats.survival(xr.Dataset(ends, {"step": range(4)}))
    np.testing.assert_array_equal(found.survival, [1, 0.5, 0.5, np.nan])
