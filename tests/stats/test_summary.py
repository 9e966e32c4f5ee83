import emcee
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy import special

from hpcflock.errors import InputError
from hpcflock.stats import summarize
from tests.stats.synthetic import ar1, as_series, coverage, telegraph


def gaussian_truth(mean, variance):
    binder = 1 - (mean**4 + 6 * mean**2 * variance + 3 * variance**2) / (3 * (mean**2 + variance) ** 2)
    return {"mean": mean, "susceptibility": 100 * variance, "binder": binder}


def assert_honest(summary, truths):
    # Errors √2 too small would cover 0.52 and 0.84, and errors √2 too large 0.84.
    for name, truth in truths.items():
        assert 0.60 < coverage(summary, name, truth) < 0.79, name
        assert coverage(summary, name, truth, errors=2) > 0.89, name


@pytest.mark.parametrize(("replicas", "samples", "time"), [(1, 1000, 0.01), (1, 4000, 8), (4, 1000, 8)])
def test_errors_cover_the_truth_as_often_as_they_should(rng, replicas, samples, time):
    summary = summarize(as_series(2 + ar1(rng, (400, replicas, samples), time)))
    assert_honest(summary, gaussian_truth(2, 1))
    assert summary["equilibrated"].mean() > 0.97


def test_errors_hold_for_a_series_that_jumps_between_two_states(rng):
    summary = summarize(as_series(telegraph(rng, (400, 1, 4000), 30, 10)))
    assert_honest(summary, {"mean": 0.25, "susceptibility": 100 * 0.25 * 0.75, "binder": 1 - 1 / (3 * 0.25)})


@pytest.mark.parametrize("share", [0.02, 0.01])
def test_a_weak_slow_mode_under_fast_noise_is_not_missed(rng, share):
    # It holds most of the squared error. Stopping the sum at the first pause covers 0.61 and 0.54.
    shape = (300, 1, 10_000)
    values = np.sqrt(1 - share) * rng.standard_normal(shape) + np.sqrt(share) * ar1(rng, shape, 100)
    ratios = summarize(as_series(values))["mean_error"] / np.sqrt((1 + 197 * share) / 10_000)
    assert special.erf(ratios / np.sqrt(2)).mean() == pytest.approx(0.68, abs=0.025)


KEEP = -1 / np.log(0.9)
GAPS = {
    "scattered": lambda rng, step: rng.random(len(step)) < 0.45,
    "most": lambda rng, step: rng.random(len(step)) < 0.85,
    "in blocks": lambda rng, step: step % 20 >= 6,
    "one long": lambda rng, step: (step > 1000) & (step < 150_000),
}


@pytest.mark.parametrize("gaps", GAPS)
def test_gaps_do_not_shorten_tau(rng, gaps):
    values = ar1(rng, (4, 200_000), KEEP)
    for row in values:
        row[GAPS[gaps](rng, np.arange(len(row)))] = np.nan
    summary = summarize(as_series(values))
    assert summary["tau"] == pytest.approx(9.5, rel=0.1)
    assert summary["equilibrated"] and not summary["tau_is_upper_bound"]


def test_errors_hold_with_gaps(rng):
    values = 2 + ar1(rng, (300, 2, 3000), KEEP)
    values[rng.random(values.shape) < 0.45] = np.nan
    assert_honest(summarize(as_series(values)), gaussian_truth(2, 1))


def test_times_may_be_real_and_uneven(rng):
    values = ar1(rng, 1_000_000, 100)
    kept = np.flatnonzero(rng.random(len(values)) < 0.1)
    summary = summarize(xr.DataArray(values[kept], coords={"step": 0.001 * kept - 5}), discard=0)
    assert summary["tau"] == pytest.approx(0.1, rel=0.15)
    assert summary["discarded"] < -4.9


def test_a_tau_below_the_sampling_interval_is_an_upper_bound(rng):
    series = as_series(ar1(rng, 1_000_000, KEEP))
    for every, is_bound in [(1000, True), (20, True), (2, False)]:
        summary = summarize(series[::every])
        assert summary["tau_is_upper_bound"] == is_bound
        assert summary["tau"] > 9 and summary["equilibrated"]
    assert not summarize(as_series(rng.random(1000)))["tau_is_upper_bound"]


def test_errors_hold_after_a_transient(rng):
    values = 2 + ar1(rng, (300, 4, 1500), 4) - 8 * np.exp(-np.arange(1500) / 60)
    summary = summarize(as_series(values, every=10))
    assert_honest(summary, gaussian_truth(2, 1))
    assert 1800 < summary["discarded"].median() < 5000
    assert coverage(summarize(as_series(values[:50]), discard=0), "mean", 2) < 0.1


def test_each_replica_loses_its_own_transient(rng):
    values = 0.8 + 0.02 * ar1(rng, (8, 4000), 3)
    for replica, wait in enumerate([20, 50, 100, 200, 300, 500, 800, 1500]):
        values[replica, :wait] -= 0.7
    summary = summarize(as_series(values))
    assert summary["variance"] == pytest.approx(0.02**2, rel=0.1)
    assert summary["equilibrated"]


def test_many_short_replicas_keep_their_variance(rng):
    summary = summarize(as_series(ar1(rng, (40, 100, 300), 10)))
    assert summary["variance"].mean() == pytest.approx(1, abs=0.012)


def test_scatter_between_replicas_widens_the_error_and_is_flagged(rng):
    values = ar1(rng, (200, 12, 300), 2) + rng.standard_normal((200, 12, 1))
    summary = summarize(as_series(values), discard=0)
    assert_honest(summary, {"mean": 0})
    assert summary["replicas_disagree"].all()
    assert not summary["equilibrated"].any()


@pytest.mark.parametrize("time", [2, 20])
def test_tau_is_in_steps_and_half_of_emcees(rng, time):
    values = ar1(rng, (16, 100_000), time)
    tau = float(summarize(as_series(values, every=10), discard=0)["tau"])
    assert tau == pytest.approx(10 / (2 * np.tanh(0.5 / time)), rel=0.08)
    assert tau == pytest.approx(10 * emcee.autocorr.integrated_time(values.T)[0] / 2, rel=0.08)


def test_a_run_of_few_correlation_times_is_too_short(rng):
    summary = summarize(as_series(ar1(rng, (100, 1, 1000), 50)))
    assert summary["too_short"].mean() > 0.97


def test_a_slow_drift_is_flagged(rng):
    summary = summarize(as_series(ar1(rng, (50, 4, 4000), 2) + np.linspace(0, 1, 4000)))
    assert summary["drifting"].mean() > 0.9
    assert summary["equilibrated"].mean() < 0.1


def test_values_follow_their_definitions(rng):
    values = rng.random((3, 200))
    summary = summarize(as_series(values, every=10, particles=64), discard=500)
    kept = values[:, 50:]
    assert summary["mean"] == pytest.approx(kept.mean())
    assert summary["susceptibility"] == pytest.approx(64 * kept.var())
    assert summary["binder"] == pytest.approx(1 - (kept**4).mean() / (3 * (kept**2).mean() ** 2))
    assert summary["discarded"] == 500


def test_a_costly_observable_is_read_at_its_own_interval(rng):
    values = ar1(rng, (2, 1000), 3)
    sparse = np.full((2, 5005), np.nan)
    sparse[:, 5::5] = values
    dense = as_series(values).assign_coords(step=50 + 50 * np.arange(1000))
    xr.testing.assert_allclose(summarize(as_series(sparse, every=10)), summarize(dense))


def test_a_half_finished_campaign(rng):
    values = 1 + ar1(rng, (3, 4, 2000), 2)
    values[0] = np.nan
    values[1, 1, 1200:] = values[1, 2, 3:] = values[1, 3] = np.nan
    series = as_series(values).assign_coords(particles=("trial", [10, 20, 40]))
    summary = summarize(series)
    assert summary["replicas"].values.tolist() == [0, 2, 4]
    assert summary["equilibrated"].values.tolist() == [False, True, True]
    assert summary[["mean", "mean_error", "tau"]].isel(trial=0).to_array().isnull().all()
    np.testing.assert_allclose(summary["susceptibility"][1:], [20, 40], rtol=0.15)


def test_particles_may_be_a_dimension(rng):
    series = as_series(rng.random((2, 1, 100))).drop_vars("particles").rename(trial="particles")
    summary = summarize(series.assign_coords(particles=[10, 30]))
    np.testing.assert_allclose(summary["susceptibility"] / summary["variance"], [10, 30])


@pytest.mark.parametrize("value", [0.0, 1.0, 0.1])
def test_a_constant_is_equilibrated(value):
    summary = summarize(as_series(np.full((2, 200), value)))
    assert summary["equilibrated"]
    assert summary["mean_error"] < 1e-12


@pytest.mark.parametrize("samples", [1, 2, 7])
def test_a_few_samples_give_a_mean_without_an_error(rng, samples):
    summary = summarize(as_series(rng.random(samples)))
    assert summary["mean"].notnull() and summary["mean_error"].isnull() and summary["too_short"]


def test_nothing_is_computed_until_asked(rng):
    series = as_series(rng.random((3, 2, 100)))
    started = []
    with Callback(start=started.append):
        lazy = summarize(series.chunk(trial=1, step=30))
    assert not started
    xr.testing.assert_identical(lazy.compute(), summarize(series))


@pytest.mark.parametrize(
    ("change", "discard", "message"),
    [
        (lambda series: series, 1000, "leaves nothing"),
        (lambda series: series, -1, "discard must"),
        (lambda series: series, "half", "discard must"),
        (lambda series: series.to_dataset(), 0, "one observable"),
        (lambda series: series.rename(step="frame"), 0, "no dimension step"),
        (lambda series: series[:0], 0, "no samples"),
        (lambda series: series[::-1], 0, "must increase"),
    ],
)
def test_bad_input_is_refused(change, discard, message):
    with pytest.raises(InputError, match=message):
        summarize(change(as_series(np.ones(100))), discard)
