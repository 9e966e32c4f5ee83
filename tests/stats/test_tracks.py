"""Other people's trajectories: gaps, real and uneven times, open space, walls, and no headings."""

import numpy as np
import pytest
import xarray as xr

from hpcflock import stats
from hpcflock.errors import InputError
from tests.stats.synthetic import as_snapshots, coverage

BOX = (12.0, 12.0)
MEASURES = [
    stats.pair_correlation,
    stats.velocity_correlation,
    stats.structure_factor,
    stats.number_fluctuations,
    stats.band_profile,
    stats.particle_displacement,
    stats.pair_separation,
]


def walks(rng, times, particles=200):
    """Random walks with a mean square displacement of 2t."""
    kicks = (
        rng.standard_normal((len(times), particles, 2))
        * np.sqrt(np.diff(times, prepend=times[0]))[:, None, None]
    )
    return BOX * rng.random((particles, 2)) + kicks.cumsum(axis=0)


def tracks(position, times, box=None, velocity=None):
    return (
        as_snapshots(position, velocity, box).drop_vars("image", errors="ignore").assign_coords(frame=times)
    )


def with_gaps(rng, data, share=0.3):
    return data.where(
        xr.DataArray(rng.random(data["position"].shape[:2]) > share, dims=["frame", "particle"])
    )


TIMES = {
    "tenths": lambda rng: 0.1 * np.arange(120),
    "single precision": lambda rng: np.arange(120, dtype="f4") / 10 + 50,
    "dropped frames": lambda rng: 0.1 * np.flatnonzero(rng.random(150) > 0.2),
    "rounded clock": lambda rng: np.round(np.arange(120) / 30, 3),
    "irregular": lambda rng: rng.uniform(0.02, 0.18, 120).cumsum() - 3,
}


@pytest.mark.parametrize("box", [None, BOX])
@pytest.mark.parametrize("times", TIMES)
def test_diffusion_is_found_at_any_times_and_through_gaps(rng, times, box):
    times = TIMES[times](rng)
    data = with_gaps(rng, tracks(walks(rng, times, 1000), times, box)).drop_vars("velocity")
    result = stats.particle_displacement(data.chunk(frame=16), origins=12).compute()
    assert result.sizes["lag"] > 9
    np.testing.assert_allclose(result["mean_square"], 2 * result["lag"], rtol=0.1)
    apart = stats.pair_separation(data, origins=12)["mean_square"].sel(sector="all")
    np.testing.assert_allclose(apart[-8:], apart[0] + 4 * apart["lag"][-8:], rtol=0.1)


@pytest.mark.parametrize("times", TIMES)
def test_a_steady_center_moves_ballistically_at_any_times(rng, times):
    times = TIMES[times](rng)
    center = xr.DataArray(times[:, None] * [3.0, 4.0], dims=["step", "axis"], coords={"step": times})
    center[[5, 50, 51]] = np.nan
    result = stats.center_of_mass_displacement(center)
    np.testing.assert_allclose(result["mean_square"], 25 * result["lag"] ** 2, rtol=0.03)


@pytest.mark.parametrize("box", [None, BOX])
def test_a_lost_track_is_no_jump_of_the_center(rng, box):
    times = 0.1 * np.arange(60)
    data = with_gaps(rng, tracks(BOX * rng.random((20, 2)) + times[:, None, None] * [3, 4], times, box))
    data["position"][40] = np.nan
    result = stats.center_of_mass_displacement(data.chunk(frame=7))
    np.testing.assert_allclose(result["mean_square"], 25 * result["lag"] ** 2)


@pytest.mark.parametrize("origin", [-6, -3, 100])
def test_paths_are_followed_in_a_box_that_begins_anywhere(rng, origin):
    times = 0.1 * np.arange(40)
    position = walks(rng, times)
    wrapped = tracks(position, times, BOX)
    wrapped["position"] += origin
    xr.testing.assert_allclose(*map(stats.particle_displacement, (wrapped, tracks(position, times))))


def test_positions_that_come_unwrapped_are_not_folded(rng):
    times = 100.0 * np.arange(20)
    data = tracks(walks(rng, times), times)
    xr.testing.assert_allclose(
        stats.particle_displacement(data.assign_attrs(box=BOX)), stats.particle_displacement(data)
    )


@pytest.mark.parametrize("measure", MEASURES)
def test_tracks_that_are_never_seen_change_nothing(rng, measure):
    times = 0.1 * np.arange(12)
    data = tracks(walks(rng, times), times, BOX, rng.random((12, 200, 2)))
    xr.testing.assert_allclose(measure(data.pad(particle=(70, 90))), measure(data))


@pytest.mark.parametrize("measure", MEASURES)
def test_frames_with_one_particle_or_none_leave_the_result_finite(rng, measure):
    times = 0.1 * np.arange(12)
    data = tracks(walks(rng, times), times, BOX, rng.random((12, 200, 2)))
    data["position"][[0, 11]] = data["position"][3, 1:] = data["velocity"][5] = np.nan
    result = measure(data)
    assert next(iter(result.values())).notnull().mean() > 0.9


@pytest.mark.parametrize("boundary", ["periodic", ["periodic", "reflecting"], "reflecting"])
def test_an_ideal_gas_with_gaps_stays_ideal_with_walls_or_without(rng, boundary):
    data = with_gaps(rng, tracks(BOX * rng.random((60, 300, 2)), 0.04 * np.arange(60), BOX), 0.5)
    data.attrs["boundary"] = boundary
    assert coverage(stats.pair_correlation(data), "pair_correlation", 1, errors=2) > 0.85
    assert coverage(stats.structure_factor(data), "structure_factor", 1, errors=2) > 0.85
    counted = stats.number_fluctuations(data, cell=1)
    np.testing.assert_allclose(counted["number"], 150 * (counted["window"] / 12) ** 2, rtol=0.02)
    np.testing.assert_allclose(
        counted["variance"], counted["number"] * (1 - counted["number"] / 150), rtol=0.12
    )


def test_nobody_is_a_neighbor_through_a_wall():
    position = np.array([[[0.1, 0.1], [11.9, 0.1], [0.1, 11.9]]]).repeat(3, axis=0)
    data = tracks(position, [0, 1, 2], BOX).assign_attrs(boundary=["periodic", "reflecting"])
    apart = stats.pair_separation(data)["mean_square"].sel(sector="all", lag=0)
    assert apart == pytest.approx((2 * 0.2**2 + 11.8**2) / 3)
    with pytest.raises(InputError, match="y ends at walls"):
        stats.band_profile(data, "y", cell=1)


def test_the_structure_of_a_crystal_in_open_space(rng):
    sites = np.stack(np.meshgrid(np.arange(12.0), np.arange(12.0)), axis=-1).reshape(1, -1, 2) + 1000
    data = with_gaps(rng, tracks(sites.repeat(4, axis=0), 0.5 * np.arange(4), None, rng.random((4, 144, 2))))
    peak = stats.structure_factor(data, 8)["structure_factor"].sel(wavenumber=slice(2, None)).idxmax()
    assert peak == pytest.approx(2 * np.pi, abs=0.3)
    assert stats.velocity_correlation(data, bins=5)["velocity_correlation"].notnull().all()


def test_headings_stand_in_for_velocities_and_the_lack_of_both_is_named(rng):
    data = tracks(walks(rng, np.arange(3)), np.arange(3), BOX, rng.random((3, 200, 2)))
    xr.testing.assert_equal(
        stats.velocity_correlation(data.rename(velocity="heading")), stats.velocity_correlation(data)
    )
    with pytest.raises(InputError, match=r"velocity was not recorded; hpcflock\.open_trajectory"):
        stats.velocity_correlation(data.drop_vars("velocity"))
    with pytest.raises(InputError, match=r"must be on \(frame, particle, axis\)"):
        stats.pair_correlation(data.rename(particle="fish"))
