import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from hpcflock import stats
from hpcflock.errors import InputError
from tests.stats.synthetic import as_snapshots, coverage

SIDE, CELLS = 40.0, 20
WAVE = 2 * np.pi / SIDE


def fields(directions, orders, frequency=0.0):
    """A density wave of relative size 0.1 and a sideways wave of 0.05 at twice its wavevector, on a flock."""
    frames, x = len(directions), (np.arange(CELLS) + 0.5) * SIDE / CELLS
    kx, ky = WAVE * np.resize(orders, (frames, 2)).T[..., None, None]
    phase = kx * x[:, None] + ky * x - frequency * 0.5 * np.arange(frames)[:, None, None]
    density = 2 * (1 + 0.1 * np.cos(phase))
    ahead = np.asarray(directions, float)[:, None, None]
    momentum = density[..., None] * ahead + 2 * 0.05 * np.cos(2 * phase)[..., None] * ahead[..., ::-1] * [
        -1,
        1,
    ]
    dims = ("field_frame", "x", "y", "axis")
    return xr.Dataset(
        {"density": (dims[:3], density), "momentum": (dims, momentum)},
        {"field_frame": 0.5 * np.arange(frames)},
        {"box": [SIDE, SIDE], "particles": 2 * SIDE**2},
    )


def peak(spectrum):
    return spectrum.isel(spectrum.argmax(...))


def test_the_static_spectrum_turns_with_the_flock():
    # Each wave has orders (3, 1) in the frame of its flock.
    result = stats.directional_structure_factor(fields([(1, 0), (0, 1), (-1, 0)], [(3, 1), (-1, 3), (3, 1)]))
    particles = 2 * SIDE**2
    for name, multiple, size in [("density", 1, 0.1), ("transverse_velocity", 2, 0.05)]:
        found = peak(result[name])
        assert [found.parallel, found.perpendicular] == pytest.approx([3 * multiple * WAVE, multiple * WAVE])
        # It shares its bin with its mirror image, which is empty.
        assert [found, result[name].sum()] == pytest.approx([particles * size**2 / 4 / 2] * 2)
    oblique = peak(stats.directional_structure_factor(fields([(0.6, 0.8)], (3, 4)))["density"])
    assert [oblique.parallel, oblique.perpendicular] == pytest.approx([5 * WAVE, 0])


@pytest.mark.parametrize("box", [(20.0, 10.0), (8.0, 8.0, 8.0)])
def test_an_ideal_gas_has_flat_spectra(rng, box):
    position = rng.random((60, 500, len(box))) * box
    velocity = rng.normal(0, 0.3, position.shape) + rng.normal(0, 3, (60, 1, len(box)))
    result = stats.directional_structure_factor(as_snapshots(position, velocity, box), 2.5, cell=0.5)
    known = result.stack(bin=["parallel", "perpendicular"]).dropna("bin")
    assert coverage(known, "density", 1, errors=2) > 0.8
    assert coverage(known, "transverse_velocity", 0.09, errors=2) > 0.8


@pytest.mark.parametrize("sense", [1, -1])
def test_a_wave_that_runs_with_the_flock_has_a_positive_frequency(sense):
    data = fields([(0, sense)] * 128, (1, 2), frequency=np.pi / 2)
    result, static = stats.dynamic_structure_factor(data, window=32), stats.directional_structure_factor(data)
    for name, multiple in [("density", 1), ("transverse_velocity", 2)]:
        assert result[name].dims == ("frequency", "wavevector")
        found = peak(result[name])
        place = np.array([found.frequency, found.parallel, found.perpendicular]) / multiple
        assert place == pytest.approx([sense * np.pi / 2, 2 * WAVE, WAVE])
        assert result[name].sum() / (32 * 0.5) == pytest.approx(static[name].sum())
    assert result["steadiness"] == pytest.approx(1)


def test_white_noise_has_a_flat_dynamic_spectrum_within_its_errors(rng):
    data = as_snapshots(rng.random((400, 100, 2)) * 10, rng.normal(size=(400, 100, 2)), (10, 10))
    result = stats.dynamic_structure_factor(data, 2, window=16)
    assert 0.55 < coverage(result.dropna("wavevector"), "density", 10) < 0.8
    assert result["steadiness"] < 0.5


@pytest.mark.parametrize(
    "measure",
    [stats.directional_structure_factor, lambda data: stats.dynamic_structure_factor(data, window=8)],
)
def test_nothing_is_computed_until_asked(measure):
    data, started = fields([(1, 0)] * 20, (1, 2), 1), []
    with Callback(start=started.append):
        lazy = measure(data.chunk(field_frame=3))
    assert not started
    xr.testing.assert_allclose(lazy.compute(), measure(data))


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([0, 1, 2, 3, 4, 5, 6, 9], {}, "evenly spaced"),
        ([0, 1, 2], {}, "at least 8 frames"),
        (slice(None), {"window": 11}, "there are 10"),
        (slice(None), {"max_wavenumber": 9}, "beyond what the cells resolve"),
        (slice(None), {"max_wavenumber": 0.01}, "no wave fits"),
    ],
)
def test_bad_input_is_refused(frames, options, message):
    with pytest.raises(InputError, match=message):
        stats.dynamic_structure_factor(fields([(1, 0)] * 10, (1, 0)).isel(field_frame=frames), **options)
