import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import hpcflock
from hpcflock import plots
from hpcflock.errors import InputError
from hpcflock.plots._canvas import HEADING_COLORS
from hpcflock.plots._frames import coarse_grained
from hpcflock.plots.overviews import arranged, panels_for
from tests.plots.examples import RUNS, command, directory_of, run_of


def test_arrows_sit_on_the_last_snapshot_and_are_coloured_by_heading(ax):
    last = run_of("plane").isel(frame=-1).compute()
    (arrows,) = plots.snapshot(run_of("plane"), ax=ax).collections
    np.testing.assert_array_equal(arrows.get_offsets(), last.position)
    np.testing.assert_allclose(np.column_stack([arrows.U, arrows.V]), last.heading)
    turns = np.arctan2(arrows.V, arrows.U) / (2 * np.pi) + 0.5
    np.testing.assert_allclose(arrows.get_facecolor(), HEADING_COLORS(turns), atol=0.03)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_title()) == ((0, 12), (0, 8), "step 200")


def test_a_flock_in_open_space_is_framed(ax):
    position = hpcflock.load_state(directory_of("open")).position.values
    plots.snapshot(run_of("open"), ax=ax)
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    assert (low < position).all() and (position < high).all()
    assert (high - low).max() < 1.2 * np.ptp(position, axis=0).max() + 1.1


def test_on_a_line_velocity_is_drawn_against_position(ax):
    state = hpcflock.load_state(directory_of("line"))
    (dots,) = plots.snapshot(state, ax=ax).collections
    np.testing.assert_allclose(dots.get_offsets(), np.column_stack([state.position, state.velocity]))


def test_very_many_particles_are_shown_as_their_density(ax):
    state = hpcflock.load_state(directory_of("large"))
    (image,) = plots.snapshot(state, ax=ax).images
    rows, columns = image.get_array().shape
    counts, *_ = np.histogram2d(*state.position.values.T, (columns, rows), [(0, 400), (0, 100)])
    np.testing.assert_allclose(image.get_array() * 400 * 100 / counts.size, counts.T)
    assert list(image.get_extent()) == [0, 400, 0, 100]


def test_fields_made_from_particles_keep_their_momentum():
    state = hpcflock.load_state(directory_of("space"))
    momentum = coarse_grained(state).momentum.mean(["x", "y"]) * 6 * 5 * 4
    np.testing.assert_allclose(momentum, state.velocity.sum("particle")[:2], rtol=1e-5)


@pytest.mark.parametrize("name", ["plane", "space"])
def test_a_recorded_field_is_drawn_with_x_across_and_averaged_over_z(name, ax):
    density = run_of(name).density[-1].values
    (image,) = plots.density_field(run_of(name), ax=ax).images
    np.testing.assert_allclose(image.get_array(), np.atleast_3d(density).mean(2).T, rtol=1e-6)
    assert image.origin == "lower"


def test_the_space_time_plot_has_a_row_for_each_frame(ax):
    (image,) = plots.space_time(run_of("line"), ax=ax).images
    np.testing.assert_array_equal(image.get_array(), run_of("line").density)
    assert list(image.get_extent()) == [0, 40, -5, 105]


def test_the_space_time_plot_falls_back_on_snapshots(ax):
    (image,) = plots.space_time(run_of("line").drop_dims("field_frame"), ax=ax).images
    np.testing.assert_allclose(image.get_array().mean(1), [2] * 5)


def test_a_costly_observable_is_joined_across_its_gaps(ax):
    (line,) = plots.time_series(run_of("plane").largest_cluster, ax=ax).lines
    assert list(line.get_xdata()) == [0, 100, 200]


def test_a_long_series_is_thinned_without_losing_spikes(ax):
    values = np.zeros(1_000_003)
    values[[123_457, 1_000_001]] = 5, -3
    (line,) = plots.time_series(xr.DataArray(values, {"step": np.arange(len(values))}), ax=ax).lines
    points = dict(zip(*line.get_data(), strict=True))
    assert len(points) < 5000
    assert (points[123_457], points[1_000_001]) == (5, -3)


def test_a_distribution_pools_replicas_after_the_transient(ax):
    series = xr.DataArray([[9, 0, 0], [9, 0, 1.0]], {"replica": [0, 1], "step": [0, 10, 20]})
    density, edges, _ = plots.distribution(series, discard=10, bins=2, ax=ax).patches[0].get_data()
    assert (list(density), list(edges)) == ([1.5, 0.5], [0, 0.5, 1])


def test_the_distribution_of_a_constant_is_one_peak(ax):
    series = xr.DataArray([0.5, np.nextafter(0.5, 1)] * 200, {"step": range(400)})
    density, edges, _ = plots.distribution(series, ax=ax).patches[0].get_data()
    (peak,) = np.flatnonzero(density)
    assert edges[peak] < 0.5 < edges[peak + 1]


@pytest.mark.parametrize(
    ("name", "projection", "vertical", "images"),
    [
        ("bare", "rectilinear", "y", 0),
        ("large", "rectilinear", "y", 1),
        ("space", "3d", "y", 0),
        ("line", "rectilinear", "step", 1),
    ],
)
def test_a_run_gets_the_view_that_suits_it_beside_its_polarization(name, projection, vertical, images):
    run = run_of(name)
    flock, series = arranged(Figure(), panels_for(run, hpcflock.load_state(directory_of(name)), None)).axes
    assert (flock.name, flock.get_ylabel(), len(flock.images)) == (projection, vertical, images)
    np.testing.assert_array_equal(series.lines[0].get_ydata(), run.polarization)


def test_drawing_leaves_the_settings_of_matplotlib_alone():
    pyplot.close(pyplot.figure())
    before = dict(matplotlib.rcParams)
    figure = plots.overview(run_of("plane"))
    pyplot.close(figure)
    assert figure.get_suptitle() == "vicsek, N = 150, η = 0.3"
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("name", RUNS)
def test_the_command_writes_a_picture(name, tmp_path):
    command("plot", directory_of(name), "-o", tmp_path / "run.PNG")
    with Image.open(tmp_path / "run.PNG") as image:
        assert image.width > 1500
        assert len(image.getcolors(2**24)) > 300
    assert [path.name for path in tmp_path.iterdir()] == ["run.PNG"]


def test_the_command_draws_another_observable_as_vector_graphics(tmp_path):
    command("plot", directory_of("plane"), "-o", tmp_path / "run.svg", "--observable", "mean_velocity")
    assert "mean velocity" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("a.jpg2", [], r"a\.jpg2: the name must end in one of \.png"),
        ("a.png", ["--observable", "curvature"], "no series 'curvature' to draw: choose from polarization"),
        ("a.gif", [], "record.snapshots_every"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(file, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        command("plot", directory_of("bare"), "-o", tmp_path / file, *options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("picture", [plots.snapshot, plots.density_field, plots.space_time])
def test_what_was_not_recorded_names_the_key_to_set(picture):
    with pytest.raises(InputError, match=r"set record\.\w+_every"):
        picture(run_of("bare"))


def test_a_run_that_has_just_begun_asks_for_patience():
    with pytest.raises(InputError, match="wait for its first checkpoint"):
        panels_for(run_of("plane").isel(step=[], frame=[], field_frame=[]), None, None)


@pytest.mark.parametrize("discard", ["auto", 0, 500])
def test_a_distribution_discards_what_stats_does(discard):
    steps = np.arange(2000)
    noise = np.random.default_rng(1).normal(0, 0.05, (2, 2000))
    series = xr.DataArray(noise + np.exp(-steps / 50), {"step": steps}, ("replica", "step"))
    drawn = plots.distribution(series, discard=discard, bins=20, ax=Figure().add_subplot())
    density, edges, _ = drawn.patches[0].get_data()
    np.testing.assert_allclose(
        density, hpcflock.stats.distribution(series, discard, bins=edges).probability_density
    )
    assert (edges[-1] > 0.5) == (discard == 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"discard": -1}, "from 0 up"), ({"discard": "all"}, "auto"), ({"bins": 10**12}, "at most")],
)
def test_a_distribution_refuses_what_stats_does(options, message):
    for function in (plots.distribution, hpcflock.stats.distribution):
        with pytest.raises(InputError, match=message):
            function(run_of("bare").polarization, **options)
