import numpy as np
import pytest
import xarray as xr

from hpcflock import stats
from hpcflock.errors import InputError
from tests.stats.synthetic import coverage, measured, swept

ETA = swept("eta", np.linspace(0.2, 0.6, 21))
BOX = swept("box", [16, 32, 64])


def fall(x):
    return (1 - np.tanh(x)) / 2


def assert_recovers(result, least=0.58, most=0.85, **truths):
    assert result["found"].mean() > 0.97
    for name, truth in truths.items():
        assert least < coverage(result, name, truth) < most, name
        assert coverage(result, name, truth, errors=3) > 0.94, name


@pytest.mark.parametrize("error", [0.005, 0.05])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_threshold_crossing_is_recovered(rng, error, sense):
    summary = measured(rng, fall(sense * (ETA - 0.413) / 0.15), error, trials=200)
    assert_recovers(stats.threshold_crossing(summary, "eta"), location=0.413)


def test_a_jump_is_known_only_as_well_as_the_grid_allows(rng):
    edge = xr.DataArray(rng.uniform(0.3, 0.5, 200), dims="trial")
    result = stats.threshold_crossing(measured(rng, 1.0 * (edge > ETA), 1e-4), "eta")
    assert_recovers(result, least=0.5, most=0.7, location=edge)


def test_a_bisection_is_read_through_its_coordinate(rng):
    beta = xr.DataArray([[0, 8, 4, 2, 3, 2.5], [0, 8, 4, 6, 5, np.nan]], dims=("alpha", "round"))
    summary = measured(rng, 0.5 + 0.05 * (beta - xr.DataArray([2.7, 5.2], dims="alpha")), 1e-4)
    result = stats.threshold_crossing(summary.assign_coords(beta=beta).chunk(), "beta")
    np.testing.assert_allclose(result["location"], [2.7, 5.2], atol=0.01)


def test_a_grid_flags_the_curves_that_one_alone_would_refuse(rng):
    curves = xr.concat([fall((ETA - 0.4) / 0.1), 0.9 + 0 * ETA, np.sin(30 * ETA), np.nan * ETA], "density")
    summary = measured(rng, curves, 0.01).assign(equilibrated=ETA > 0.25)
    result = stats.threshold_crossing(summary, "eta")
    assert result["found"].values.tolist() == [True, False, False, False]
    assert result["location"][1:].isnull().all()
    assert result["unequilibrated_points"].values.tolist() == [3, 3, 3, 0]
    for place, message in [(1, "does not cross"), (2, "times"), (3, "at least 2 points")]:
        assert message in result["reason"][place].item()
        with pytest.raises(InputError, match=message):
            stats.threshold_crossing(summary.isel(density=place), "eta")


def test_unknown_names_are_refused(rng):
    summary = measured(rng, ETA, 0.01)
    with pytest.raises(InputError, match="not a swept parameter"):
        stats.threshold_crossing(summary, "speed")
    with pytest.raises(InputError, match="no 'binder'"):
        stats.binder_minimum(summary, "eta")
    with pytest.raises(InputError, match="expected a Dataset"):
        stats.threshold_crossing(summary["mean"], "eta")


def test_binder_curves_cross_at_the_planted_point(rng):
    binder = (1 + fall((ETA - 0.407) * BOX / 4)) / 3
    summary = measured(rng, binder, 0.003, trials=100, quantity="binder").isel(box=[2, 0, 1])
    result = stats.binder_crossing(summary, "eta")
    assert_recovers(result, most=0.9, location=0.407, value=0.5)
    assert result["box"].values.tolist() == [32, 64]
    assert result["smaller_box"].values.tolist() == [16, 32]


@pytest.mark.parametrize("labels", [["8x4", "16x8", "128x64"], ["8", "32x8", "128"]])
def test_boxes_that_are_labelled_with_text_are_ordered_by_size(rng, labels):
    binder = (1 + fall((ETA - 0.45) * BOX / 4)) / 3
    summary = measured(rng, binder, 0.001, quantity="binder").assign_coords(box=labels).isel(box=[1, 2, 0])
    result = stats.binder_crossing(summary, "eta")
    np.testing.assert_allclose(result["location"], 0.45, atol=0.003)
    assert [result["smaller_box"].values.tolist(), result["box"].values.tolist()] == [labels[:2], labels[1:]]


def test_every_measurement_at_a_repeated_parameter_counts():
    data = xr.Dataset({"mean": ("run", [1, 0.2, 0, 0])}, {"eta": ("run", [0, 1, 1, 1])})
    assert stats.threshold_crossing(data, "eta", 0.55)["location"] == pytest.approx(0.5)


def test_a_box_of_unequal_sides_counts_as_the_square_of_its_area():
    peaks = xr.Dataset({"value": ("box", [8.0, 16, 128])}, {"box": ["16x4", "32x8", "256x64"]})
    fit = stats.fit_power_law(peaks, "box", quantity="value")
    assert [fit["exponent"], fit["amplitude"]] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("labels", "message"), [(["8x4", "4x8", "9"], "equally large"), (list("abc"), "not numeric")]
)
def test_sizes_that_have_no_order_are_refused(rng, labels, message):
    summary = measured(rng, ETA * BOX, 0.001, quantity="binder").assign_coords(box=labels)
    with pytest.raises(InputError, match=message):
        stats.binder_crossing(summary, "eta")


def test_the_crossing_beyond_a_dip_is_passed_over(rng):
    x = (ETA - 0.35) * BOX / 3
    binder = (1 + fall(x)) / 3 - 0.3 * np.exp(-((x - 2.5) ** 2) * 2)
    result = stats.binder_crossing(measured(rng, binder, 0.001, quantity="binder"), "eta")
    np.testing.assert_allclose(result["location"], 0.35, atol=0.003)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("first", [0, 3])
def test_the_crossing_beyond_a_dip_does_not_stand_in_for_one_lost_in_the_errors(sense, first):
    small = [0.665, 0.659, 0.627, 0.574, 0.449, 0.324, 0.198, 0.226]
    large = [0.665, 0.658, 0.415, 0.024, 0.256, 0.27, 0.303, 0.324]
    summary = xr.Dataset(
        {"binder": (["box", "eta"], [small, large]), "binder_error": 0.01},
        {"box": [12, 24], "eta": sense * np.arange(8.0)},
    )
    result = stats.binder_crossing(summary.isel(eta=slice(first, None)), "eta")
    assert not result["found"].any() and result["location"].isnull().all()


def test_equal_binder_curves_do_not_cross(rng):
    summary = measured(rng, fall((ETA - 0.4) * 8) + 0 * BOX, 0.01, trials=50, quantity="binder")
    assert stats.binder_crossing(summary, "eta")["found"].mean() < 0.02
    with pytest.raises(InputError, match="two values of box"):
        stats.binder_crossing(summary.isel(box=[0]), "eta")


def test_a_dip_and_a_peak_are_recovered(rng):
    bump = np.exp(-(((ETA - 0.427) / 0.06) ** 2))
    dip = stats.binder_minimum(measured(rng, 0.6 - 0.5 * bump, 0.01, 60, "binder"), "eta")
    assert_recovers(dip, least=0.5, most=0.95, location=0.427, value=0.1)
    peak = stats.susceptibility_peak(measured(rng, 40 * bump, 1.0, 60, "susceptibility"), "eta")
    assert_recovers(peak, least=0.5, most=0.95, location=0.427, value=40)


def test_a_noisy_plateau_is_no_dip(rng):
    summary = measured(rng, (1 + fall((ETA - 0.3) * 40)) / 3, 0.01, 100, "binder")
    assert stats.binder_minimum(summary, "eta")["found"].mean() <= 0.03


@pytest.mark.parametrize("sense", [1, -1])
def test_a_hysteresis_loop_is_measured(rng, sense):
    edges = xr.DataArray([0.37, 0.44], coords={"direction": ["down", "up"]})
    result = stats.hysteresis(measured(rng, fall(sense * (ETA - edges) / 0.04), 0.02, 150), "eta", 0.5)
    assert_recovers(result, area=0.07, up=0.44, down=0.37, width=0.07)
    assert result["is_open"].all()


def test_equal_branches_make_no_loop(rng):
    curves = fall((ETA - 0.4) / 0.04).expand_dims(direction=["up", "down"])
    summary = measured(rng, curves, 0.02, 50)
    assert not stats.hysteresis(summary, "eta")["is_open"].any()
    with pytest.raises(InputError, match="continuation"):
        stats.hysteresis(summary.sel(direction="up"), "eta")


@pytest.mark.parametrize(("sense", "location"), [(1, 0.63), (-1, 0.251)])
def test_the_critical_point_and_beta_are_recovered(rng, sense, location):
    truth = 1.3 * np.maximum(sense * (location - ETA), 0) ** 0.42
    result = stats.fit_critical_point(measured(rng, truth, 0.004, 50), "eta")
    assert_recovers(result, least=0.5, most=0.88, location=location, exponent=0.42, amplitude=1.3)


@pytest.mark.parametrize("truth", [0.5 + 0 * ETA, 0 * ETA, np.exp(-10 * ETA), 1.0 * (ETA < 0.41), ETA[:4]])
def test_a_curve_without_a_power_law_gives_no_critical_point(rng, truth):
    with pytest.raises(InputError):
        stats.fit_critical_point(measured(rng, truth, 0.001), "eta")


def test_a_critical_line_is_fitted_to_crossings(rng):
    density = swept("density", [0.5, 0.7, 1, 1.4, 2])
    summary = measured(rng, fall((ETA - 0.38 * density**0.45) / 0.15), 0.01, 100)
    result = stats.fit_power_law(stats.threshold_crossing(summary, "eta"), "density")
    assert_recovers(result, most=0.9, exponent=0.45, amplitude=0.38)


def test_a_misfit_is_reported_and_widens_the_errors(rng):
    good, bad = (
        stats.fit_power_law(measured(rng, truth, 1e-4), "eta", quantity="mean")
        for truth in (ETA**2, ETA**2 + 0.1)
    )
    assert good["p_value"] > 0.01 and bad["p_value"] < 1e-6
    assert bad["exponent_error"] > 10 * good["exponent_error"]


def test_without_error_bars_the_scatter_gives_the_errors(rng):
    data = measured(rng, ETA**2, 0.02 * ETA**2, 100).drop_vars("mean_error")
    assert_recovers(stats.fit_power_law(data, "eta", quantity="mean"), least=0.55, exponent=2)


@pytest.mark.parametrize(
    ("quantity", "exponent", "master"),
    [
        ("mean", -0.3, lambda x: 0.1 + np.log1p(np.exp(-x)) ** 0.5),
        ("susceptibility", 1.4, lambda x: 1 / (1 + (x + 0.5) ** 2 / 4)),
        ("binder", 0, lambda x: (1 + fall(x / 2)) / 3),
    ],
)
def test_a_collapse_recovers_its_exponents(rng, quantity, exponent, master):
    truth = BOX**exponent * master((ETA - 0.42) * BOX ** (1 / 1.3))
    result = stats.fit_collapse(measured(rng, truth, 0.01 * truth, 12, quantity), "eta", quantity=quantity)
    for name, planted in {"location": 0.42, "nu": 1.3, "exponent": exponent}.items():
        misses, error = result[name] - planted, result[f"{name}_error"].mean()
        assert 0.5 * error <= np.sqrt((misses**2).mean()) <= 1.7 * error, name
    assert result["found"].all()
    assert result["nu_error"].max() < 0.1
    collapsed = result.isel(trial=0)
    assert abs(collapsed["scaled_value"] / master(collapsed["scaled_parameter"]) - 1).median() < 0.1


def test_a_collapse_needs_sizes_that_differ(rng):
    summary = measured(rng, fall((ETA - 0.4) * 8) + 0 * BOX, 0.01)
    with pytest.raises(InputError, match=r"converge|determine"):
        stats.fit_collapse(summary, "eta")
    with pytest.raises(InputError, match="3 sizes"):
        stats.fit_collapse(summary.isel(box=[0, 1]), "eta")
