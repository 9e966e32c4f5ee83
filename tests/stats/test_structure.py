import freud
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy import special

from hpcflock import stats
from hpcflock.errors import InputError
from tests.stats.synthetic import as_snapshots, coverage, with_fields


def gas(rng, frames, particles, box):
    return rng.random((frames, particles, len(box))) * box


def clumps(rng, frames, particles, box):
    centers = np.repeat(gas(rng, frames, particles // 5, box), 5, axis=1)
    return centers + 0.4 * rng.standard_normal(centers.shape)


@pytest.mark.parametrize("box", [(20.0, 14.0), (9.0, 10.0, 11.0)])
def test_the_pair_correlation_agrees_with_freud(rng, box):
    snapshots = as_snapshots(clumps(rng, 3, 800, box), box=box)
    rdf = freud.density.RDF(20, 4.0, normalization_mode="finite_size")
    for position in snapshots["position"].values:
        centered = np.pad(position - np.array(box) / 2, [(0, 0), (0, 3 - len(box))])
        rdf.compute((freud.Box(*box), centered), reset=False)
    result = stats.pair_correlation(snapshots, 4.0, bins=20)
    np.testing.assert_allclose(result["distance"], rdf.bin_centers, rtol=1e-5)
    np.testing.assert_allclose(result["pair_correlation"], rdf.rdf, rtol=1e-3)


@pytest.mark.parametrize("box", [(100.0,), (15.0, 15.0)])
def test_an_ideal_gas_has_no_pair_correlation_within_the_errors(rng, box):
    result = stats.pair_correlation(as_snapshots(gas(rng, 100, 200, box), box=box), bins=100)
    assert 0.55 < coverage(result, "pair_correlation", 1) < 0.82


def test_thinning_leaves_the_pair_correlation_unbiased(rng):
    snapshots = as_snapshots(clumps(rng, 30, 1000, (30, 30)), box=(30, 30))
    exact, thinned = (
        stats.pair_correlation(snapshots, 3, bins=5, max_pairs=most)["pair_correlation"]
        for most in (10**6, 3000)
    )
    assert (exact != thinned).all()
    np.testing.assert_allclose(thinned, exact, rtol=0.06)


def test_a_velocity_wave_has_a_bessel_correlation(rng):
    position, wavenumber = gas(rng, 10, 700, (40, 40)), 2 * np.pi * 2 / 40
    phase = wavenumber * position[..., 0]
    velocity = [5, 0] + 0.3 * np.stack([np.cos(phase), np.sin(phase)], axis=-1)
    result = stats.velocity_correlation(as_snapshots(position, velocity, (40, 40)), bins=40)
    np.testing.assert_allclose(
        result["velocity_correlation"], special.j0(wavenumber * result["distance"]), atol=0.03
    )
    assert abs(result["length"] - 2.4048 / wavenumber) < 3 * result["length_error"] < 0.3


def test_the_velocity_correlation_of_a_state_in_open_space(rng):
    position = rng.standard_normal((1, 60, 3))
    velocity = position + rng.standard_normal((1, 60, 3))
    state = as_snapshots(position, velocity).isel(frame=0, drop=True)
    result = stats.velocity_correlation(state, 3.0, bins=3)
    change = velocity[0] - velocity[0].mean(axis=0)
    distance = np.linalg.norm(position[0, :, None] - position[0], axis=2)
    expected = [(change @ change.T)[np.ceil(distance) == shell].mean() for shell in (1, 2, 3)]
    np.testing.assert_allclose(result["velocity_correlation"], expected / (change**2).sum(axis=1).mean())
    assert result["velocity_correlation_error"].isnull().all()
    assert stats.velocity_correlation(state, bins=6)["found"]
    assert not stats.velocity_correlation(state, 1.0, bins=1)["found"]


@pytest.mark.parametrize("box", [(30.0,), (12.0, 7.0), (6.0, 5.0, 4.0)])
def test_the_structure_factor_is_the_plain_sum_over_waves(rng, box):
    position = clumps(rng, 1, 100, box)
    orders = np.stack(np.meshgrid(*[np.arange(-20, 21)] * len(box)), axis=-1).reshape(-1, len(box))
    waves = 2 * np.pi * orders / box
    waves = waves[(np.linalg.norm(waves, axis=1) <= 4) & orders.any(axis=1)]
    power = abs(np.exp(1j * waves @ position[0].T).sum(axis=1)) ** 2 / 100
    shells = np.rint(np.linalg.norm(waves, axis=1) * box[0] / (2 * np.pi))
    result = stats.structure_factor(as_snapshots(position, box=box), 4)
    np.testing.assert_allclose(
        result["structure_factor"], [power[shells == one].mean() for one in np.unique(shells)]
    )


def test_snapshots_and_fields_give_the_structure_factor_of_planted_clumps(rng):
    snapshots = as_snapshots(clumps(rng, 60, 500, (20, 20)), box=(20, 20))
    for data in (snapshots, with_fields(snapshots, (100, 100))):
        result = stats.structure_factor(data, 4)
        truth = 1 + 4 * np.exp(-((0.4 * result["wavenumber"]) ** 2))
        assert coverage(result, "structure_factor", truth, errors=3) > 0.9
        assert (result["structure_factor_error"] < 0.12 * truth).all()


@pytest.mark.parametrize("box", [(400.0,), (32.0, 48.0), (12.0, 12.0, 12.0)])
def test_an_ideal_gas_has_binomial_number_fluctuations(rng, box):
    result = stats.number_fluctuations(as_snapshots(gas(rng, 60, 1000, box), box=box))
    truth = result["number"] * (1 - result["number"] / 1000)
    assert coverage(result, "variance", truth, errors=3.5) == 1
    assert (result["variance_error"] < 0.15 * truth).all()


def test_a_phase_separated_box_has_giant_fluctuations(rng):
    snapshots = as_snapshots(gas(rng, 10, 20_000, (32, 64)), box=(64, 64))
    result = stats.number_fluctuations(with_fields(snapshots, (64, 64)))
    xr.testing.assert_allclose(result, stats.number_fluctuations(snapshots, cell=1))
    exponent = stats.fit_power_law(result.sel(number=slice(15, 300)), "number", quantity="variance")[
        "exponent"
    ]
    assert exponent == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("axis", "sense", "bands"), [(0, 1, 1), (1, -1, 2)])
def test_a_travelling_band_keeps_its_sharp_front_and_long_tail(rng, axis, sense, bands):
    position = gas(rng, 12, 20_000, (128, 128))
    fronts = 7.3 * np.arange(12)[:, None] + 128 / bands * rng.integers(bands, size=(12, 10_000))
    position[:, :10_000, axis] = sense * (fronts - rng.exponential(6, (12, 10_000)))
    velocity = np.zeros_like(position)
    velocity[:, :10_000, axis] = 0.5 * sense
    snapshots = as_snapshots(position, velocity, (128, 128))
    result = stats.band_profile(with_fields(snapshots, (128, 128)))
    xr.testing.assert_allclose(result, stats.band_profile(snapshots, cell=1))

    vapor = 10_000 / 128**2
    excess = result["density"].sel(offset=slice(-30, 30)) - vapor
    front = float(excess.idxmax())
    assert (result.attrs["axis"], result["bands"]) == ("xy"[axis], bands)
    assert abs(front) < 8
    assert excess.sel(offset=front + 3) == pytest.approx(0, abs=0.05)
    assert excess.sel(offset=front - 3) / excess.sel(offset=front - 9) == pytest.approx(np.e, rel=0.1)
    np.testing.assert_allclose(result["momentum"], 0.5 * (result["density"] - vapor), atol=0.05)


def banded(rng, crests, frames=10):
    """Fields of Gaussian bands in a gas of density 1, which move along x."""
    x = np.arange(256) + 0.5 - 11.3 * np.arange(frames)[:, None]
    excess = sum(4 * np.exp(-(((x - crest + 128) % 256 - 128) ** 2) / 50) for crest in crests)
    density = rng.poisson(4 * (1 + excess + 0 * x)[..., None], (frames, 256, 32)) / 4
    momentum = np.stack([0.5 * density, 0 * density], axis=-1)
    dims = ("field_frame", "x", "y", "axis")
    return xr.Dataset(
        {"density": (dims[:3], density), "momentum": (dims, momentum)}, attrs={"box": [256, 32]}
    )


@pytest.mark.parametrize("crests", [[40], [40, 110], [10, 60, 200], []])
def test_the_profile_is_that_of_one_band_however_bands_are_spaced(rng, crests):
    result = stats.band_profile(banded(rng, crests))
    truth = 1 + 4 * bool(crests) * np.exp(-(result["offset"] ** 2) / 50)
    np.testing.assert_allclose(result["density"], truth, atol=0.25)
    assert result["bands"] == len(crests)


def test_bands_are_taken_along_the_axis_of_most_frames(rng):
    fields = banded(rng, [40])
    fields["momentum"][-1] = 100 * fields["momentum"][-1].values[..., ::-1]
    assert stats.band_profile(fields).attrs["axis"] == "x"


@pytest.mark.parametrize(
    "measure", [stats.structure_factor, stats.pair_correlation, stats.number_fluctuations]
)
def test_frames_that_span_few_correlation_times_are_too_short(rng, measure):
    def is_flagged(frames, stride):
        walks = gas(rng, 1, 100, (10, 10)) + stride * rng.standard_normal((frames, 100, 2)).cumsum(axis=0)
        return bool(measure(as_snapshots(walks, box=(10, 10)))["too_short"])

    assert [is_flagged(150, 0.02), is_flagged(20, 10), is_flagged(100, 10)] == [True, True, False]


def test_a_transient_that_was_cut_from_the_wrong_dimension_is_pointed_out(rng):
    snapshots = as_snapshots(gas(rng, 4, 100, (10, 10)), box=(10, 10))
    run = snapshots.merge(with_fields(snapshots, (10, 10))).assign_attrs(job="{}")
    with pytest.warns(UserWarning, match="frame is selected from 20 on, but this uses field_frame"):
        stats.number_fluctuations(run.sel(frame=slice(20, None)))


MEASURES = [
    stats.pair_correlation,
    stats.velocity_correlation,
    stats.structure_factor,
    stats.number_fluctuations,
    lambda data: stats.band_profile(data, "x"),
    stats.particle_displacement,
    stats.pair_separation,
]


@pytest.mark.parametrize("measure", MEASURES)
def test_nothing_is_computed_until_asked(rng, measure):
    snapshots = as_snapshots(gas(rng, 10, 100, (10, 10)), rng.random((10, 100, 2)), (10, 10))
    snapshots.attrs["job"] = "{}"
    started = []
    with Callback(start=started.append):
        lazy = measure(snapshots.chunk(frame=3))
    assert not started
    xr.testing.assert_allclose(lazy.compute(), measure(snapshots))


@pytest.mark.parametrize("measure", MEASURES)
def test_what_was_not_recorded_is_named(rng, measure):
    snapshots = as_snapshots(gas(rng, 4, 100, (10, 10)), box=(10, 10))
    with pytest.raises(InputError, match=r"record\.snapshots_every"):
        measure(snapshots.drop_dims("frame"))
    with pytest.raises(InputError, match="no frames"):
        measure(snapshots.isel(frame=slice(0)))


@pytest.mark.parametrize(
    ("measure", "box", "message"),
    [
        (stats.pair_correlation, None, "open space"),
        (stats.number_fluctuations, None, "open space"),
        (stats.band_profile, None, "open space"),
        (lambda data: stats.pair_correlation(data, 6), (10, 10), "half the box"),
        (lambda data: stats.pair_correlation(data, bins=0), (10, 10), "bins must"),
        (lambda data: stats.structure_factor(data, 0.1), (10, 10), "no wave fits"),
        (lambda data: stats.structure_factor(data, 1e5), (10, 10), "lower it"),
        (lambda data: stats.number_fluctuations(data, cell=5), (10, 10), "four cells"),
        (lambda data: stats.number_fluctuations(data, cell=1e-5), (10, 10), "raise it"),
        (lambda data: stats.band_profile(data, "z"), (10, 10), "axis must"),
    ],
)
def test_bad_input_is_refused(rng, measure, box, message):
    with pytest.raises(InputError, match=message):
        measure(as_snapshots(gas(rng, 2, 100, (10, 10)), box=box))
