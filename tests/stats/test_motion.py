import numpy as np
import pytest
import xarray as xr

from hpcflock import stats
from hpcflock.errors import InputError
from tests.stats.synthetic import ar1, as_snapshots, coverage


def as_paths(velocity):
    steps = 10 * np.arange(velocity.shape[-1])
    return xr.DataArray(
        velocity.cumsum(axis=-1), dims=("trial", "replica", "axis", "step"), coords={"step": steps}
    )


def disc(rng, particles, radius):
    angle, distance = rng.uniform(0, 2 * np.pi, particles), radius * np.sqrt(rng.random(particles))
    return distance[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def test_a_persistent_walk_turns_from_ballistic_to_diffusive(rng):
    result = stats.center_of_mass_displacement(as_paths(ar1(rng, (60, 4, 2, 1000), 10)).chunk(trial=20))
    assert result["mean_square"].chunks
    result = result.compute().sel(lag=slice(1000))
    truth = [
        2 * np.exp(-abs(np.subtract.outer(*[np.arange(lag)] * 2)) / 10).sum()
        for lag in result["lag"].values // 10
    ]
    assert 0.58 < coverage(result, "mean_square", xr.DataArray(truth, dims="lag")) < 0.82


def test_unfinished_runs_and_long_lags_claim_no_more_than_they_know(rng):
    paths = as_paths(rng.standard_normal((2, 2, 2, 400)))
    paths[0] = paths[1, 1] = paths[1, 0, :, 300:] = np.nan
    result = stats.center_of_mass_displacement(paths, discard=100)
    assert result["mean_square"][0].isnull().all()
    assert result["mean_square"][1, 0] == pytest.approx(2, rel=0.2)
    assert result["mean_square_error"][1].notnull().values.tolist() == (result["lag"] <= 360).values.tolist()


def test_diffusion_within_a_moving_flock_survives_the_periodic_box(rng):
    position = (0.3 * rng.standard_normal((64, 1000, 2)) + [2.5, 0]).cumsum(axis=0) + disc(rng, 1000, 4)
    result = stats.particle_displacement(as_snapshots(position, box=(10, 12)))
    truth = 2 * 0.3**2 * result["lag"] / 10
    np.testing.assert_allclose(result["mean_square"], truth, rtol=0.06)
    assert 0.3 < (result["mean_square_error"] / truth)[:4].mean() * np.sqrt(8 * 1000) < 2
    assert result["mean_square_error"][-1].isnull()
    xr.testing.assert_allclose(result, stats.particle_displacement(as_snapshots(position)))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_diffusion_is_found_under_the_rotation_of_a_flock_that_lies_across_the_sides(rng, dimensions):
    body = (0.02 * rng.standard_normal((32, 1000, dimensions))).cumsum(axis=0)
    body += rng.uniform(-3, 3, (1000, dimensions))
    turned = (body[..., 0] + 1j * body[..., 1]) * np.exp(0.1j * np.arange(32))[:, None]
    position = np.dstack([turned.real, turned.imag, body[..., 2:]]) + 0.5 * np.arange(32)[:, None, None]
    snapshots = as_snapshots(position - 20 * np.floor(position[0] / 20), box=(20,) * dimensions)
    result = stats.particle_displacement(snapshots, subtract_rotation=True)
    truth = dimensions * 0.02**2 * result["lag"] / 10
    np.testing.assert_allclose(result["mean_square"], truth, rtol=0.06)
    assert (stats.particle_displacement(snapshots)["mean_square"] > 30 * truth).all()


def test_a_mirror_image_is_no_rotation(rng):
    position = np.repeat(disc(rng, 2000, 4)[None], 3, axis=0)
    position[1:, :, 0] *= -1
    result = stats.particle_displacement(as_snapshots(position), origins=1, subtract_rotation=True)
    assert result["mean_square"][0] == pytest.approx(4**2, rel=0.1)


def test_a_cluster_radius_leaves_out_particles_that_evaporate(rng):
    position = np.repeat(disc(rng, 300, 4)[None], 20, axis=0)
    position[5:, :10] += 20 * np.arange(1, 16)[:, None, None] * [1, 0]
    snapshots = as_snapshots(position)
    assert stats.particle_displacement(snapshots)["mean_square"].min() > 1
    assert stats.particle_displacement(snapshots, cluster_radius=1)["mean_square"].max() == 0
    assert stats.pair_separation(snapshots, cluster_radius=1)["mean_square"].max() < 1


@pytest.mark.parametrize("box", [None, (90, 90)])
def test_pairs_separate_at_the_rate_planted_in_their_sector(rng, box):
    start = disc(rng, 20_000, 30)
    distance, angle = np.hypot(*start.T), abs(np.arctan2(start[:, 0], -start[:, 1]))
    # The flock heads along -y. Each planted region is a little wider than its sector.
    outer = distance > 20.5
    regions = [
        distance < 6,
        outer & (angle < 0.42),
        outer & (angle > 2.72),
        outer & (abs(angle - np.pi / 2) < 0.42),
    ]
    rates = np.select(regions, [1, 4, 9, 16], 40)
    kicks = np.sqrt(rates / 4)[:, None] * rng.standard_normal((9, 20_000, 2)) + [0, -20]
    kicks[0] = 0
    velocity = np.broadcast_to([0.0, -2.0], kicks.shape)
    result = stats.pair_separation(as_snapshots(start + kicks.cumsum(axis=0), velocity, box), origins=1)
    growth = (result["mean_square"].sel(lag=40) - result["mean_square"].sel(lag=0)) / 4
    np.testing.assert_allclose(growth.sel(sector=["core", "head", "tail", "sides"]), [1, 4, 9, 16], rtol=0.12)
    assert growth.sel(sector="all") == pytest.approx(rates.mean(), rel=0.04)


def test_partners_across_a_side_start_close(rng):
    position = np.repeat(rng.random((1, 400, 2)) * 20, 4, axis=0) + 20 * rng.integers(-3, 3, (400, 2))
    result = stats.pair_separation(as_snapshots(position, box=(20, 20)))
    np.testing.assert_allclose(result["mean_square"].sel(sector="all"), 1 / np.pi, rtol=0.15)


def test_bad_input_is_refused(rng):
    snapshots = as_snapshots(rng.random((6, 10, 2)), box=(1, 1))
    with pytest.raises(InputError, match="at least 3 snapshots"):
        stats.particle_displacement(snapshots.isel(frame=0))
    with pytest.raises(InputError, match="frames must increase"):
        stats.pair_separation(snapshots.isel(frame=[0, 3, 1]))
    with pytest.raises(InputError, match="origins must be a whole number"):
        stats.pair_separation(snapshots, origins=2.5)
    with pytest.raises(InputError, match="cannot be followed"):
        stats.particle_displacement(snapshots.drop_vars("image"))
    with pytest.raises(InputError, match="dimension axis"):
        stats.center_of_mass_displacement(xr.DataArray(np.ones(10), dims="step"))


@pytest.mark.parametrize("subtract_rotation", [False, True])
def test_walkers_that_change_their_ids_diffuse_as_whole_tracks_do(rng, subtract_rotation):
    whole = rng.normal([3, 0], 1, (800, 10, 2)).cumsum(axis=0) + rng.uniform(0, 1000, (10, 2))
    # Ten walkers, of which each gets a new id about every five frames.
    ids = 210 * np.arange(10) + (rng.random((800, 10)) < 1 / 5).cumsum(axis=0)
    pieces = np.full((800, 2100, 2), np.nan)
    pieces[np.arange(800)[:, None], ids] = whole
    found = stats.particle_displacement(
        as_snapshots(pieces, every=1), origins=400, subtract_rotation=subtract_rotation
    )["mean_square"].sel(lag=slice(3, 6))
    # Of 20 degrees of freedom the drift takes two, and the turn a third.
    assert float((found / found["lag"]).mean()) == pytest.approx((18 - subtract_rotation) / 10, rel=0.07)


def test_discard_finds_the_transient_of_the_centers_speed(rng):
    speed = 1 - np.exp(-np.arange(2000) / 100) + rng.normal(0, 0.01, (1, 2, 1, 2000))
    found, spoilt = (stats.center_of_mass_displacement(as_paths(speed), each) for each in ("auto", 0))
    assert found["mean_square"][0, 0] == pytest.approx(1, abs=0.01)
    assert spoilt["mean_square"][0, 0] < 0.95


def test_runs_of_other_intervals_do_not_blur_a_lag():
    paths = [xr.DataArray(steps * 1.0, {"step": steps}) for steps in (np.arange(0, 999, k) for k in (7, 10))]
    joined = xr.concat(paths, "observables_every", join="outer").expand_dims("axis")
    ratio = (result := stats.center_of_mass_displacement(joined))["mean_square"] / result["lag"] ** 2
    assert (ratio.count("lag") > 4).all()
    assert abs(ratio - 1).max() < 0.025
