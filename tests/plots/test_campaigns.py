import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hpcflock
from hpcflock import plots
from hpcflock.errors import InputError
from hpcflock.plots.overviews import arranged, panels_for, title_of
from hpcflock.stats import summarize
from tests.plots.examples import command, directory_of, over, planted

ETA = over(eta=[0.1, 0.4, 0.2, 0.3])


def drawn(campaign):
    figure = arranged(Figure(), panels_for(campaign, None, None), title_of(campaign))
    figure.savefig(io.BytesIO(), dpi=30)
    return figure.axes


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def points_and_bars(container):
    line, _, (bars,) = container
    return *line.get_data(), np.array([np.ptp(ends[:, 1]) / 2 for ends in bars.get_segments()])


def test_curves_are_sorted_and_carry_their_errors(ax):
    summary = summarize(planted(1 - ETA - 1 / over(box=[16, 8])).polarization)
    plots.curves(summary, ax=ax)
    assert [container.get_label() for container in ax.containers] == ["L = 8", "L = 16"]
    x, y, errors = points_and_bars(ax.containers[0])
    assert list(x) == [0.1, 0.2, 0.3, 0.4]
    np.testing.assert_allclose(y.astype(float), [0.775, 0.675, 0.575, 0.475], atol=0.002)
    np.testing.assert_allclose(errors, summary.mean_error.sel(box=8, eta=x.astype(float)))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("noise η", "polarization φ")


def test_doubtful_points_are_hollow_and_missing_ones_absent(ax):
    campaign = planted((1 - ETA).where(ETA != 0.3))
    campaign.polarization.loc[{"eta": 0.2, "replica": 1}] -= 0.5
    plots.curves(summarize(campaign.polarization), ax=ax)
    assert list(ax.containers[0][0].get_xdata()) == [0.1, 0.2, 0.4]
    hollow = [x for line in ax.lines if line.get_markerfacecolor() == "white" for x in line.get_xdata()]
    assert (hollow, legend(ax)) == ([0.2], ["not equilibrated"])


@pytest.mark.parametrize("theory", [lambda eta: 1 - eta, 1 - ETA])
def test_a_theory_is_laid_over_the_points(theory, ax):
    plots.curves(summarize(planted(1 - ETA).polarization), theory=theory, ax=ax)
    ((x, y),) = [line.get_data() for line in ax.lines if line.get_label() == "theory"]
    assert (x[0], x[-1]) == (0.1, 0.4)
    np.testing.assert_allclose(y, 1 - x)


def test_sizes_can_stand_for_their_dimension_on_a_logarithmic_axis(ax):
    box = over(box=[8, 16, 32, 64])
    summary = summarize(planted((1 / box).assign_coords(particles=2 * box**2)).polarization)
    plots.curves(summary, "susceptibility", x="particles", ax=ax)
    x, y, _ = points_and_bars(ax.containers[0])
    assert (list(x), ax.get_xscale()) == ([128, 512, 2048, 8192], "log")
    np.testing.assert_allclose(y.astype(float), x.astype(float) * 0.01**2, rtol=0.2)


def test_labels_of_text_stay_text():
    noise = xr.DataArray([0.2, 0.8], {"noise": [r"$\broken{$", "ball"]})
    mean, *_ = drawn(planted(noise, model="$^^$.py:My$^^$"))
    assert [text.get_text() for text in mean.get_xticklabels()] == [r"\$\broken{\$", "ball"]
    mean, *_ = drawn(planted(noise * ETA))
    assert r"noise = \$\broken{\$" in legend(mean)


def test_too_many_curves_are_thinned_and_say_so(ax):
    plots.curves(summarize(planted(ETA * over(k=list(range(20)))).polarization), x="eta", ax=ax)
    assert (len(ax.containers), ax.get_legend().get_title().get_text()) == (12, "12 of 20 shown")


def test_a_sweep_over_sizes_gets_mean_susceptibility_and_binder_cumulant():
    axes = drawn(planted(ETA + 1 / over(box=[8, 16, 32, 64, 128])))
    assert [ax.get_ylabel() for ax in axes] == ["polarization φ", "susceptibility χ", "Binder cumulant G"]
    assert {ax.get_xlabel() for ax in axes} == {"noise η"}


def test_two_parameters_get_a_phase_diagram_of_the_largest_size_that_has_run():
    density, box = over(density=[0.5, 1, 2, 4]), over(box=[8, 16, 32])
    diagram, _ = drawn(planted((ETA * density + 1 / box).where((box < 32) & (ETA * density < 1.5))))
    expected = np.outer([0.5, 1, 2, 4], [0.1, 0.2, 0.3, 0.4]) + 1 / 16
    expected[-1, -1] = np.nan
    np.testing.assert_allclose(diagram.collections[0].get_array().filled(np.nan), expected, atol=0.002)
    assert (diagram.get_title("left"), diagram.get_yscale()) == ("L = 16", "log")


def test_a_continuation_gets_a_loop():
    jump = xr.DataArray([0.35, 0.15], {"direction": ["up", "down"]})
    (ax,) = drawn(planted(0.1 + 0.7 * (jump > ETA), "continuation", along="eta"))
    lines = {container.get_label(): container[0] for container in ax.containers}
    np.testing.assert_allclose(lines["up"].get_ydata().astype(float), [0.8, 0.8, 0.8, 0.1], atol=0.002)
    np.testing.assert_allclose(lines["down"].get_ydata().astype(float), [0.8, 0.1, 0.1, 0.1], atol=0.002)
    assert (lines["up"].get_marker(), lines["down"].get_marker()) == (">", "<")


def test_a_bisection_gets_its_trials_and_brackets():
    nan, dims = np.nan, ("density", "round")
    eta = xr.DataArray([[0, 1, 0.5, 0.25], [0, 1, 0.5, 0.75], [0, 1, nan, nan]], dims=dims)
    means = (1 - eta).assign_coords(density=[1, 2, 3], round=range(4), eta=eta)
    campaign = planted(means, "bisection", along="eta", observable="polarization", threshold=0.6).assign(
        bracket_low=("density", [0.25, 0.5, nan]), bracket_high=("density", [0.5, 0.75, nan])
    )
    trials, found = drawn(campaign)
    assert list(trials.containers[0][0].get_xdata()) == [0, 0.25, 0.5, 1]
    assert [(span.get_x(), span.get_width()) for span in trials.patches] == [(0.25, 0.25), (0.5, 0.25)]
    assert [list(part) for part in points_and_bars(found.containers[0])] == [
        [1, 2],
        [0.375, 0.625],
        [0.125] * 2,
    ]
    assert len(drawn(campaign.isel(density=0, drop=True))) == 1


def test_replicas_alone_get_their_series_and_distribution():
    series, distribution = drawn(planted(xr.DataArray(0.5)))
    assert legend(series) == ["replica = 0", "replica = 1"]
    assert distribution.get_ylabel() == "probability density"


@pytest.mark.parametrize(("name", "panels"), [("grid", 3), ("loop", 1), ("search", 2)])
def test_each_protocol_is_drawn_from_its_directory(name, panels, tmp_path):
    axes = drawn(hpcflock.open_campaign(directory_of(name)))
    assert (len(axes), len(axes[0].containers)) == (panels, 2)
    for container in axes[0].containers:
        order = container[0].get_ydata()
        assert order[0] > 0.9 and order[-1] < 0.3
    command("plot", directory_of(name), "-o", tmp_path / "campaign.pdf")
    assert (tmp_path / "campaign.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda campaign: plots.curves(campaign), "expected a summary"),
        (lambda campaign: plots.curves(summarize(campaign.polarization), "median"), "choose from mean"),
        (lambda campaign: plots.curves(summarize(campaign.polarization), x="k"), "choose from eta"),
        (lambda campaign: plots.phase_diagram(summarize(campaign.polarization)), "needs two swept"),
        (lambda campaign: plots.brackets(campaign), "not a bisection"),
        (lambda campaign: plots.movie(campaign, "never.gif"), "one of its runs"),
        (lambda campaign: plots.overview(campaign.where(campaign.eta > 1)), "no run has stored enough"),
    ],
)
def test_what_cannot_be_drawn_is_explained(draw, message):
    with pytest.raises(InputError, match=message):
        draw(planted(ETA))


def test_boxes_with_text_labels_are_drawn_in_order_of_size(ax):
    boxes = {"box": ["16x8", "128x64", "8x4"], "eta": [0.1, 0.2]}
    summary = xr.Dataset({"mean": (("box", "eta"), [[2, 2], [3, 3], [1, 1.0]])}, boxes)
    assert plots.curves(summary, ax=ax).get_legend_handles_labels()[1] == [
        "L = 8x4",
        "L = 16x8",
        "L = 128x64",
    ]
    ax.clear()
    assert list(plots.curves(summary.isel(eta=0), x="box", ax=ax).lines[0].get_ydata()) == [1, 2, 3]
    ax.clear()
    (mesh, _) = plots.phase_diagram(summary, ax=ax).collections
    assert mesh.get_array()[:, 0].tolist() == [1, 2, 3]
