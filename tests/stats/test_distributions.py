import numpy as np
import pytest
from scipy import special

from hpcflock.errors import InputError
from hpcflock.stats import bimodality, distribution, residence_times
from tests.stats.synthetic import ar1, as_series, coverage, telegraph


def bistable(rng, shape, low_time=60, high_time=120):
    return 0.1 + 0.6 * telegraph(rng, shape, low_time, high_time) + 0.07 * ar1(rng, shape, 1)


def test_the_density_of_a_correlated_gaussian_has_honest_errors(rng):
    edges = np.linspace(-1.5, 1.5, 4)
    result = distribution(as_series(ar1(rng, (300, 2, 2000), 10)).chunk(trial=100), bins=edges)
    assert result["probability_density"].chunks
    assert 0.6 < coverage(result.compute(), "probability_density", np.diff(special.ndtr(edges))) < 0.76


def test_points_share_bins_that_hold_every_sample(rng):
    values = rng.random((3, 1, 500)) + np.arange(3)[:, None, None]
    values[2] = np.nan
    result = distribution(as_series(values), bins=20)
    np.testing.assert_allclose(result["probability_density"].sum("value") * 0.1, [1, 1, 0], rtol=0.01)
    assert result["probability_density"][2].isnull().all()


@pytest.mark.parametrize(("value", "bins"), [(np.nan, 10), (1, 0), (1, [1, 0]), (1, [1]), (1, 2.5)])
def test_a_distribution_needs_samples_and_bins(value, bins):
    with pytest.raises(InputError):
        distribution(as_series(np.full(50, value, float)), bins=bins)


def test_two_planted_peaks_are_found(rng):
    result = bimodality(as_series(bistable(rng, (60, 2, 8000))))
    assert result["bimodal"].all()
    for name, truth in {"low": 0.1, "high": 0.7, "high_share": 2 / 3}.items():
        assert result[name].mean() == pytest.approx(truth, abs=0.015)
        assert 0.5 < result[f"{name}_error"].mean() / result[name].std() < 2
    assert (result["valley_ratio"] < 0.05).all()


@pytest.mark.parametrize("shape", [lambda z: z, np.exp, special.ndtr, lambda z: np.round(3 * z)])
def test_one_peak_is_not_taken_for_two(rng, shape):
    result = bimodality(as_series(shape(ar1(rng, (100, 1, 3000), 10))))
    assert result["bimodal"].mean() <= 0.02
    assert result["low"].where(~result["bimodal"]).isnull().all()


def test_replicas_stuck_in_different_states_are_bimodal(rng):
    assert bimodality(as_series(0.03 * ar1(rng, (4, 1000), 3) + [[0.1], [0.7], [0.7], [0.7]]))["bimodal"]


@pytest.mark.parametrize("values", [np.arange(100.0), np.full(100, np.nan), np.array([0.0, 1, 0])])
def test_too_little_data_decides_nothing(values):
    result = bimodality(as_series(values))
    assert result["too_short"] and not result["bimodal"]


@pytest.mark.parametrize("thresholds", [None, (0.2, 0.6)])
def test_residence_times_are_recovered(rng, thresholds):
    result = residence_times(
        as_series(bistable(rng, (100, 1, 16_000), 100, 200), every=10), thresholds=thresholds
    )
    for name, truth in {"low_time": 1000, "high_time": 2000}.items():
        assert result[name].mean() == pytest.approx(truth, rel=0.08)
        assert 0.55 < coverage(result, name, truth) < 0.82


def test_stays_cut_off_by_the_end_do_not_shorten_the_times(rng):
    result = residence_times(as_series(telegraph(rng, (600, 300), 200, 200)), thresholds=(0.2, 0.8))
    assert result["high_time"] == pytest.approx(200, rel=0.15)


def test_a_series_that_hardly_switches_has_no_residence_time(rng):
    result = residence_times(as_series(np.repeat([0.0, 1, 0], 500)), thresholds=(0.2, 0.8))
    assert result["switches"] == 2 and not result["found"] and result["high_time"].isnull()
    assert not residence_times(as_series(ar1(rng, (3000,), 5)))["found"]
    with pytest.raises(InputError, match="low below high"):
        residence_times(as_series(np.ones(10)), thresholds=(0.8, 0.2))


def test_a_gap_is_no_stay(rng):
    values = telegraph(rng, (4, 60_000), 100, 50)
    values[:, np.arange(60_000) % 1000 >= 400] = np.nan
    found = residence_times(as_series(values), thresholds=(0.2, 0.8))
    assert found["low_time"] == pytest.approx(100, rel=0.12)
    assert found["high_time"] == pytest.approx(50, rel=0.12)


def test_rounding_makes_no_second_peak(rng):
    series = as_series(np.where(rng.random(2000) < 0.5, 1, np.nextafter(1, 0)))
    assert not bimodality(series)["bimodal"]
    found = distribution(series)["probability_density"]
    assert found["value"][found > 0].values == pytest.approx([1])
