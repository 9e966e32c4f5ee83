"""Pictures of other people's trajectories, and of frames too large to load."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from PIL import Image

import hpcflock
from hpcflock import plots
from hpcflock.errors import InputError
from hpcflock.plots import _frames as frames
from hpcflock.plots._coarsening import coarsened
from hpcflock.storage import datasets, lazy
from tests.plots.examples import VICSEK, command, run_of
from tests.stats.synthetic import as_snapshots

TIMES = [0, 0.1, 0.2, 0.5, 0.6]


def tracks(axes=2, box=None, motion=True):
    """Of 30 fish, of which the first ten are lost in frame 3 and all in frames 1 and 4."""
    rng = np.random.default_rng(1)
    position, velocity = 0.2 * rng.random((5, 30, axes)) + 3, rng.normal(size=(5, 30, axes))
    position[3, :10] = position[[1, 4]] = velocity[3, 10:15] = np.nan
    data = (
        as_snapshots(position, velocity).assign_coords(frame=TIMES).assign_attrs({"box": box} if box else {})
    )
    return data if motion else data.drop_vars("velocity")


def test_a_snapshot_shows_who_was_last_seen_and_dots_where_the_heading_is_unknown(ax):
    last = tracks().isel(frame=3)
    arrows, dots = plots.snapshot(tracks(), ax=ax).collections
    np.testing.assert_array_equal(arrows.get_offsets(), last.position[10:])
    np.testing.assert_allclose(
        np.arctan2(arrows.V, arrows.U)[5:], np.arctan2(*last.velocity.values[15:].T[::-1])
    )
    np.testing.assert_array_equal(dots.get_offsets(), last.position[10:15])
    assert ax.get_title() == "time 0.5"
    assert np.ptp(ax.get_xlim()) < 0.25


def test_positions_outside_a_periodic_box_are_drawn_inside(ax):
    data = tracks(box=[2, 2])
    arrows, _ = plots.snapshot(data, ax=ax).collections
    np.testing.assert_allclose(arrows.get_offsets(), data.position[3, 10:] - 2)
    density = frames.last_fields(data).density
    assert density.sel(x=slice(1, 1.25), y=slice(1, 1.25)).sum() == density.sum() == 20 * density.size / 4


@pytest.mark.parametrize(
    ("axes", "box", "motion"), [(1, None, False), (2, None, False), (3, [4, 4, 4], True)]
)
def test_every_picture_takes_tracks(axes, box, motion, tmp_path):
    data = tracks(axes, box, motion).chunk(frame=2)
    for picture in (plots.density_field, plots.space_time):
        ax = picture(data)
        assert ax.images or ax.patches
    assert plots.overview(data).axes[0].get_title() == "time 0.5"
    pyplot.close("all")
    plots.movie(data.isel(frame=slice(2, None)), tmp_path / "tracks.gif")
    with Image.open(tmp_path / "tracks.gif") as movie:
        assert movie.n_frames == 3


def test_rows_of_a_space_time_plot_follow_uneven_times(ax):
    (image,) = plots.space_time(tracks(box=[4, 4]), ax=ax).images
    counts, (_, _, first, last) = image.get_array().mean(axis=1) * 16, image.get_extent()
    rows = (np.array([0.01, 0.1, 0.33, 0.37, 0.58]) - first) / (last - first) * len(counts)
    np.testing.assert_allclose(counts[rows.astype(int)], [30, 0, 30, 20, 0])
    assert ax.get_ylabel() == "time"


def test_no_line_is_drawn_through_a_long_gap(ax):
    series = xr.DataArray(np.ones(30), {"step": 0.5 * np.arange(30)})
    series[3] = series[10:20] = np.nan
    (line,) = plots.time_series(series, ax=ax).lines
    assert line.get_xdata()[np.isnan(line.get_ydata())].tolist() == [10]


def test_a_chosen_snapshot_is_drawn_and_not_the_last_field(ax):
    chosen = run_of("plane").sel(frame=50)
    (image,) = plots.density_field(chosen, ax=ax).images
    np.testing.assert_allclose(image.get_array(), frames.coarse_grained(chosen).density.T)
    assert ax.get_title() == "step 50"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.snapshot(tracks().isel(frame=[1])), "every position is NaN"),
        (lambda: plots.overview(tracks(), observable="polarization"), "no observable"),
        (lambda: plots.density_field(tracks(), highest=0), "highest must be positive"),
        (lambda: plots.distribution(run_of("plane").polarization, bins=0), "bins must"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


def test_coarsening_does_not_depend_on_the_chunks():
    field = xr.DataArray(np.random.default_rng(1).random((23, 10, 3)), dims=["x", "y", "z"])
    field = field.assign_coords({dim: np.arange(size) + 0.5 for dim, size in field.sizes.items()})
    expected = field.coarsen(x=5, z=3, boundary="pad").mean()
    xr.testing.assert_allclose(coarsened(field.chunk(x=7, y=4), {"x": 5, "z": 1}), expected)


def test_a_large_run_is_drawn_a_piece_at_a_time(tmp_path, monkeypatch):
    record = {"snapshots_every": 1, "fields_every": 1, "field_cell": 0.5}
    job = {"steps": 1, "model": VICSEK, "system": {"particles": 1_000_000, "box": 700}, "record": record}
    hpcflock.run(job, tmp_path)

    def pictures():
        run = hpcflock.open_run(tmp_path)
        yield frames.coarse_grained(datasets.open_state(tmp_path)).momentum
        yield frames.coarse_grained(run.isel(frame=0)).momentum
        yield coarsened(run.momentum[-1], {"x": 20, "y": 20})

    whole = list(pictures())
    monkeypatch.setattr(frames, "_PARTICLES_AT_ONCE", 1 << 15)
    for module, name in [(lazy, "_CHUNK_BYTES"), (lazy, "_LARGE_ROW_BYTES"), (datasets, "_LOADED_AT_ONCE")]:
        monkeypatch.setattr(module, name, 1 << 19)
    tracemalloc.start()
    try:
        for expected, found in zip(whole, pictures(), strict=True):
            xr.testing.assert_allclose(found, expected)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # One frame's positions alone take 16 MB, and so does its momentum field.
    assert peak < 14e6


def test_a_pattern_of_files_makes_a_movie_and_a_body_part_reaches_the_reader(tmp_path):
    for step in (0, 500, 1000):
        (tmp_path / f"frame.{step}.csv").write_text(f"x,y\n1,{step / 500}\n4,5\n")
    command("plot", tmp_path / "frame.*.csv", "-o", tmp_path / "all.gif")
    with Image.open(tmp_path / "all.gif") as movie:
        assert movie.n_frames == 3
    with pytest.raises(InputError, match="body_part"):
        command("plot", tmp_path / "frame.0.csv", "-o", tmp_path / "one.png", "--body-part", "nose")
