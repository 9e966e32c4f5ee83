import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from hpcflock import plots, stats
from hpcflock.errors import InputError, SimulationError
from hpcflock.theory import toner_tu

BOX = np.array([20.0, 16.0])
PARAMETERS = {"box": BOX, "alpha": 0.5, "beta": 2, "sigma": [0.8, 0.3], "d_l": 0.3, "d_1": 0.2, "d_2": 0.4}
DENSITY, SPEED = 1.5, 0.5


def phases(cells, orders):
    x, y = np.meshgrid(*((np.arange(count) + 0.5) / count for count in cells), indexing="ij")
    return 2 * np.pi * (orders[0] * x + orders[1] * y)


def ordered(cells):
    return np.full(cells, DENSITY), np.zeros((*cells, 2)) + np.array([SPEED, 0])


def stirred(cells):
    density, velocity = ordered((cells, cells))
    wave = np.cos(phases((cells, cells), (1, 1)))
    velocity[..., 1] += 0.3 * np.sin(phases((cells, cells), (1, -1)))
    return density + 0.4 * wave, velocity


def linear_rates(wave):
    """For (δρ, δvx, δvy) exp(ik·r) on the flock that moves along x."""
    rates = -np.eye(3) * 1j * SPEED * wave[0]
    rates[0, 1:], rates[1:, 0] = -1j * DENSITY * wave, -1j * 0.8 * wave
    rates[1:, 1:] -= 0.3 * np.outer(wave, wave) + np.eye(2) * (
        0.2 * wave @ wave + 0.4 * (SPEED * wave[0]) ** 2
    )
    rates[1, 1] -= 2 * 0.5
    return rates


@pytest.mark.parametrize("orders", [(0, 1), (2, 0), (1, -2)])
def test_small_waves_follow_the_linear_equations(orders):
    start, times = 1e-6 * np.array([1, 0.3j, -0.5]), [0, 3, 10]
    wave = np.exp(1j * phases((16, 15), orders))
    density, velocity = ordered((16, 15))
    result = toner_tu(
        density + (start[0] * wave).real, velocity + (start[1:] * wave[..., None]).real, times, **PARAMETERS
    )
    for time in times:
        expected = (
            linalg.expm(linear_rates(2 * np.pi * np.array(orders) / BOX) * time) @ start * wave[..., None]
        ).real
        found = result.sel(field_frame=time)
        assert_allclose(found.density - DENSITY, expected[..., 0], atol=1e-10)
        assert_allclose(found.momentum / found.density - velocity, expected[..., 1:], atol=1e-10)


def test_large_waves_change_as_finite_differences_of_the_equations_say():
    density, velocity = stirred(128)

    def slopes(field):
        return [(np.roll(field, -1, axis) - np.roll(field, 1, axis)) * 64 / BOX[axis] for axis in (0, 1)]

    def divergence(vectors):
        return slopes(vectors[..., 0])[0] + slopes(vectors[..., 1])[1]

    def along(vectors):
        return sum(velocity[..., [axis]] * slopes(vectors)[axis] for axis in (0, 1))

    potential = 0.3 * divergence(velocity) - 0.8 * (density - DENSITY) - 0.3 * (density - DENSITY) ** 2
    expected = (0.5 - 2 * (velocity**2).sum(-1, keepdims=True)) * velocity + np.stack(slopes(potential), -1)
    expected += 0.2 * sum(slopes(slopes(velocity)[axis])[axis] for axis in (0, 1))
    expected += 0.4 * along(along(velocity)) - along(velocity)
    after = toner_tu(density, velocity, [1e-5], **PARAMETERS).isel(field_frame=0)
    assert_allclose(((after.momentum / after.density).values - velocity) / 1e-5, expected, atol=2e-4)
    assert_allclose((after.density - density) / 1e-5, -divergence(density[..., None] * velocity), atol=5e-4)


def test_errors_fall_as_the_fourth_power_of_the_step_and_faster_with_the_cells():
    def last(cells, dt):
        """Of the longest waves, which any grid has."""
        density = toner_tu(*stirred(cells), [1], dt=dt, **PARAMETERS).density[0].values
        return (density * np.exp(-1j * phases((cells, cells), (1, 1)))).mean()

    coarse, middle, fine = (last(24, dt) for dt in (0.025, 0.0125, 0.00625))
    assert abs(coarse - middle) / abs(middle - fine) == pytest.approx(16, rel=0.2)
    assert abs(last(12, 0.02) - fine) > 100 * abs(last(32, 0.02) - fine)


def test_a_slow_uniform_flock_speeds_up_as_it_should():
    density, velocity = ordered((4, 4))
    result = toner_tu(density, velocity / 10, [1, 5, 20], **PARAMETERS)
    speeds = integrate.solve_ivp(
        lambda _, v: 0.5 * v - 2 * v**3, (0, 20), [0.05], t_eval=[1, 5, 20], rtol=1e-10, atol=1e-12
    )
    assert_allclose(result.momentum[:, 0, 0, 0] / DENSITY, speeds.y[0], rtol=1e-5)


@pytest.mark.parametrize("cells", [8, 16])
def test_noise_has_its_stated_strength_on_any_grid(cells):
    at_rest = PARAMETERS | {"alpha": -1, "beta": 0, "sigma": [], "d_l": 0, "d_2": 0, "noise": 1e-6}
    result = toner_tu(np.ones((cells, cells)), np.zeros((cells, cells, 2)), np.arange(3, 100), **at_rest)
    x, y = (2 * np.pi * np.fft.fftfreq(cells, side / cells) for side in BOX)
    expected = (1e-6 / (2 * (1 + 0.2 * (x[:, None] ** 2 + y**2)))).sum() / BOX.prod()
    assert (result.momentum**2).mean() == pytest.approx(expected, rel=0.04)


def test_noisy_fields_keep_their_mass_repeat_with_their_seed_and_suit_stats_and_plots():
    first, again, other = (
        toner_tu(*ordered((16, 16)), [0, 0.5, 1], **PARAMETERS, noise=0.01, seed=seed) for seed in (1, 1, 2)
    )
    assert first.identical(again) and not first.equals(other)
    assert_allclose(first.density.mean(["x", "y"]), DENSITY, rtol=1e-13)
    for measure in (stats.structure_factor, stats.number_fluctuations, stats.band_profile):
        assert (next(iter(measure(first).values())) > 0).all()
    assert plots.density_field(first, ax=Figure().add_subplot()).get_title() == "time 1"
    assert plots.space_time(first, ax=Figure().add_subplot()).images[0].get_array().shape == (3, 16)


def test_sound_in_noisy_fields_travels_as_predicted():
    parameters = PARAMETERS | {"box": 100, "noise": 1e-4, "alpha": 0.25, "beta": 1, "d_2": 0}
    fields = toner_tu(*ordered((8, 8)), 4.0 * np.arange(256), **parameters)
    spectrum = stats.dynamic_structure_factor(fields).set_index(wavevector=["parallel", "perpendicular"])
    wave = 2 * np.pi / 100
    power = spectrum["density"].sel(parallel=wave, perpendicular=wave)
    middle, sound = SPEED * wave, np.sqrt(0.8 * DENSITY) * wave
    peaks = [power.sel(frequency=part).idxmax() for part in (slice(None, middle), slice(middle, None))]
    assert_allclose(peaks, [middle - sound, middle + sound], atol=0.01)


@pytest.mark.parametrize("change", [{"sigma": [-5]}, {"beta": 0, "alpha": 20}, {"noise": 1e3}])
def test_a_run_that_blows_up_says_so(change):
    with pytest.raises(SimulationError, match="blew up at time"):
        toner_tu(*stirred(16), [100], **PARAMETERS | change)


def test_too_few_cells_are_pointed_out():
    with pytest.warns(UserWarning, match="not resolved"):
        toner_tu(*stirred(5), [2], **PARAMETERS)


@pytest.mark.parametrize(
    "change",
    [
        {"box": [1, 2, 3]},
        {"d_1": -1},
        {"alpha": np.nan},
        {"sigma": [[1]]},
        {"seed": 0.5},
        {"dt": 0},
        {"dt": 1e-300},
        {"times": [1e15]},
        {"times": range(10**12)},
        {"times": [2, 1]},
        {"density": -np.ones((4, 4))},
        {"velocity": np.ones((2, 4, 4))},
    ],
)
def test_bad_input_is_named(change):
    arguments = dict(zip(["density", "velocity"], ordered((4, 4)), strict=True)) | PARAMETERS | {"times": [1]}
    with pytest.raises(InputError, match=next(iter(change))):
        toner_tu(**arguments | change)
