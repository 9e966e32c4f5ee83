"""Analysis, pictures and exports of runs between walls."""

import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hpcflock
from hpcflock import InputError, plots, stats
from hpcflock.boundaries import BOUNDARIES, Boundary
from hpcflock.exports import export
from hpcflock.report.findings import description

CHANNEL = ["periodic", "reflecting"]


def gas(boundary, dimensions=2, frames=60, particles=400, side=12.0):
    rng = np.random.default_rng(5)
    position = rng.random((3 * frames * particles, dimensions))
    if boundary == "disc":
        position = position[np.linalg.norm(position - 0.5, axis=1) < 0.5]
    position = side * position[: frames * particles].reshape(frames, particles, dimensions)
    velocity = rng.standard_normal(position.shape) + 5 * np.eye(dimensions)[0]
    dims = ("frame", "particle", "axis")
    return xr.Dataset(
        {"position": (dims, position), "velocity": (dims, velocity)},
        {"frame": np.arange(frames)},
        {"box": [side] * dimensions, "boundary": boundary},
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_gas_in_a_disc_is_ideal(dimensions):
    data = gas("disc", dimensions)
    assert_allclose(stats.pair_correlation(data, bins=6).pair_correlation, 1, atol=0.02)
    # With the wall's outline left in, the first shell is about 10.
    assert_allclose(stats.structure_factor(data, 2.5).structure_factor, 1, atol=0.2)


def test_numbers_between_walls_vary_as_in_a_periodic_box():
    counted = stats.number_fluctuations(gas("reflecting", 1, 4000, 40, 4.0), cell=1)
    assert counted.variance.item() == pytest.approx(10 * 0.75, rel=0.05)
    # Eight cells, of which the two at the walls lie in one window each and the others in two.
    density = xr.DataArray([[4.0, 0, 0, 0, 0, 0, 0, 4]], dims=["field_frame", "x"])
    fields = xr.Dataset({"density": density}, attrs={"box": [8], "boundary": "reflecting"})
    assert stats.number_fluctuations(fields).variance[-1] == pytest.approx(4)


def test_spectra_take_only_the_waves_along_a_channel():
    data = gas(CHANNEL)
    data.position[..., 1] = data.position[..., 1] ** 2 / 12
    static = stats.directional_structure_factor(data, 2)
    assert static.density.sel(parallel=0).isnull().all()
    assert_allclose(static.density.sel(perpendicular=0)[1:], 1, atol=0.35)
    dynamic = stats.dynamic_structure_factor(data, 2)
    assert (dynamic.density.notnull().any("frequency") == (dynamic.perpendicular == 0)).all()


@pytest.mark.parametrize(
    ("analysis", "boundary", "cause"),
    [
        *((each, "disc", "in a disc") for each in (stats.number_fluctuations, stats.band_profile)),
        *(
            (each, boundary, cause)
            for each in (stats.directional_structure_factor, stats.dynamic_structure_factor)
            for boundary, cause in (("disc", "in a disc"), ("reflecting", "end at walls"))
        ),
        (stats.band_profile, "reflecting", "ends at walls"),
        (stats.pair_correlation, "Periodic", r"attrs\['boundary'\]"),
        (stats.particle_displacement, ["periodic"] * 3, "each of 2 axes"),
    ],
)
def test_what_cannot_adapt_says_why(analysis, boundary, cause):
    with pytest.raises(InputError, match=cause):
        analysis(gas(boundary, frames=8))


@pytest.mark.parametrize(("dimensions", "volume"), [(2, 36 * np.pi), (3, 288 * np.pi)])
def test_a_gas_in_a_disc_is_drawn_evenly(dimensions, volume):
    data, expected = gas("disc", dimensions, 2, 100_000), 100_000 / volume
    profile = plots.space_time(data, ax=Figure().add_subplot()).images[0].get_array().mean(axis=0)
    assert_allclose([each.mean() for each in np.array_split(profile[3:-3], 6)], expected, rtol=0.03)
    image = plots.density_field(data, ax=Figure().add_subplot()).images[0]
    places = (np.arange(len(values := image.get_array())) + 0.5) / len(values) - 0.5
    rings = np.digitize(np.hypot(*np.ix_(places, places)), [0.2, 0.4, 0.49])
    assert_allclose([values[rings == ring].mean() for ring in range(3)], expected, rtol=0.03)
    assert image.get_clip_path() is not None


@pytest.mark.parametrize(
    ("boundary", "lines"), [("disc", 3), (["periodic", "periodic", "reflecting"], 2), ("periodic", 0)]
)
def test_walls_are_drawn_in_perspective(boundary, lines):
    ax = plots.snapshot(gas(boundary, 3, 1, 20), ax=Figure().add_subplot(projection="3d"))
    assert len(ax.lines) == lines
    assert boundary == "disc" or all(set(line.get_data_3d()[2]) in ({0}, {12}) for line in ax.lines)


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        (CHANNEL, "walls at the ends of y"),
        ("reflecting", "walls at the ends of x and y"),
        ("disc", "a reflecting disc of diameter 8"),
    ],
)
def test_a_run_keeps_its_walls_in_the_report_and_through_every_export(tmp_path, boundary, words):
    job = {
        "steps": 10,
        "model": {"name": "vicsek", "speed": 0.5, "eta": 0.3},
        "system": {"box": 8, "density": 2, "boundary": boundary},
        "record": {"snapshots_every": 5, "fields_every": 5, "field_cell": 1},
    }
    run = hpcflock.run(job, tmp_path / "run")
    assert words in description(run)
    middle = plots.density_field(run.sel(y=slice(2, 6)), ax=Figure().add_subplot())
    assert len(middle.lines) == 2 * (boundary == "reflecting")
    with pytest.warns(UserWarning, match="GSD has no walls"):
        export(tmp_path / "run", tmp_path / "run.gsd")
    with warnings.catch_warnings(action="error", category=UserWarning):
        for suffix in ("h5md", "nc"):
            export(tmp_path / "run", tmp_path / f"run.{suffix}")
    expected = stats.pair_correlation(run, bins=3).pair_correlation
    for copy in (
        *map(hpcflock.open_trajectory, (tmp_path / "run.gsd", tmp_path / "run.h5md", run)),
        xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf"),
    ):
        assert_allclose(stats.pair_correlation(copy, bins=3).pair_correlation, expected, rtol=1e-3)


class Annulus(Boundary):
    name, has_walls, fills_box = "annulus", True, False

    def contains(self, position, box):
        return abs(np.linalg.norm(2 * position / np.asarray(box) - 1, axis=-1) - 0.75) < 0.25


def test_a_new_boundary_is_drawn_from_what_it_contains_and_never_taken_for_a_box(monkeypatch):
    monkeypatch.setitem(BOUNDARIES, "annulus", Annulus())
    position = 12 * np.random.default_rng(1).random((400_000, 2))
    position = position[Annulus().contains(position, (12, 12))]
    data = xr.Dataset(
        {"position": (("particle", "axis"), position)}, attrs={"box": 12, "boundary": "annulus"}
    )
    ax = plots.density_field(data, ax=Figure().add_subplot())
    radii = np.linalg.norm(ax.patches[0].get_path().vertices - 6, axis=1)
    assert set((radii * 2).round() / 2) == {3, 6} and abs(radii - radii.round()).max() < 0.02
    assert_allclose(
        np.median((values := ax.images[0].get_array().data)[values > 0]), 400_000 / 144, rtol=0.05
    )
    for measure in (stats.pair_correlation, stats.structure_factor, stats.number_fluctuations):
        with pytest.raises(hpcflock.InputError, match="annulus"):
            measure(data.isel(particle=slice(100)))


def test_without_walls_a_given_u_counts_whatever_the_heading():
    job = {"model": {"name": "czirok_1d", "eta": 0.0}, "system": {"box": 4}}
    simulation = hpcflock.Simulation(job, start={"position": [[2.0]], "heading": [[1.0]], "u": [-1.0]})
    simulation.advance(10)
    assert simulation.state().position.item() == pytest.approx(1, abs=1e-4)


def test_a_flock_on_a_line_turns_round_at_a_wall():
    job = {"model": {"name": "czirok_1d", "eta": 0.0}, "system": {"box": 4, "boundary": "reflecting"}}
    simulation = hpcflock.Simulation(job, start={"position": [[3.55]], "heading": [[1.0]]})
    simulation.advance(15)
    assert simulation.state().position.item() == pytest.approx(2.95, abs=1e-4)
