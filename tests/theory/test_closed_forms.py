import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

from hpcflock import theory
from hpcflock.errors import InputError

SAMPLES = 200_000


def squared_order(angles):
    return np.abs(np.exp(1j * angles).mean(axis=1)) ** 2


@pytest.mark.parametrize(
    ("convention", "eta"), [("half_width", 1.5), ("width", 3), ("fraction", 1.5 / np.pi)]
)
def test_global_polarization_is_that_of_sampled_turns(convention, eta):
    turns = np.random.default_rng(1).uniform(-1.5, 1.5, (SAMPLES, 5))
    assert theory.global_polarization(eta, 5, convention) ** 2 == pytest.approx(
        squared_order(turns).mean(), 0.005
    )
    assert theory.global_polarization(eta, None, convention) == pytest.approx(np.sin(1.5) / 1.5)


def test_the_speed_of_independent_headings():
    m = np.arange(1, 30)
    assert_allclose(theory.disordered_speed(m, 6, exact=True), (6 * m**3 - 9 * m**2 + 4 * m) / m**6)
    assert_allclose(theory.disordered_speed(m, 2, exact=True), theory.disordered_speed(m, 2))
    assert theory.disordered_speed(4, 3) == 1 / 8
    headings = np.random.default_rng(2).uniform(-np.pi, np.pi, (SAMPLES, 3))
    sampled = (squared_order(headings) ** 4).mean()
    assert theory.disordered_speed(3, 8, exact=True) == pytest.approx(sampled, 0.02)


def test_the_bessel_mean_field_orders_above_two_with_exponent_one_half():
    assert theory.bessel_polarization([0, 1, 2]).tolist() == [0, 0, 0]
    assert theory.bessel_polarization(2 + 1e-6) == pytest.approx(1e-3, 1e-4)
    coupling = np.array([2.5, 4, 50])
    order = theory.bessel_polarization(coupling)
    assert (order > 0.5).all()
    assert_allclose(order, special.i1(coupling * order) / special.i0(coupling * order))


def test_noise_correlation_is_that_of_sampled_noise():
    first, fresh = np.random.default_rng(3).normal(size=(2, 10 * SAMPLES))
    memory = np.exp(-7 / 10)
    later = memory * first + np.sqrt(1 - memory**2) * fresh
    sampled = np.mean(2 * special.erf(first / np.sqrt(2)) * 2 * special.erf(later / np.sqrt(2)))
    assert theory.noise_correlation(7, 2) == pytest.approx(sampled, 0.005)
    assert theory.noise_correlation(0, 2) == pytest.approx(4 / 3)


def test_data_arrays_broadcast_and_keep_their_gaps():
    eta = xr.DataArray([0, 1, np.nan], coords={"point": [1, 2, 3]}).chunk()
    curves = theory.global_polarization(eta, xr.DataArray([4, 100], dims="box"))
    assert curves.dims == ("point", "box")
    assert_allclose(curves, [[1, 1], [0.5, 0.1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: theory.global_polarization(2), "half_width"),
        (lambda: theory.global_polarization(0.1, 0), "particles = 0"),
        (lambda: theory.global_polarization(0.1, eta_convention="degrees"), "fraction, width"),
        (lambda: theory.disordered_speed(3, 5, exact=True), "even gamma"),
        (lambda: theory.disordered_speed(3, 1e9, exact=True), "gamma up to 200"),
        (lambda: theory.domain_wall(0, [1e300]), "times = 1e"),
        (lambda: theory.domain_wall(0, [1], mu=1e300), "mu = 1e"),
        (lambda: theory.mean_field_order("x", 3), "eta must be a number"),
        (lambda: theory.noise_correlation(10**400, 1), "time must be a number"),
        (lambda: theory.bessel_polarization(-1), "coupling = -1"),
        (lambda: theory.noise_correlation(1, 1, 0), "correlation_time = 0"),
    ],
)
def test_values_outside_a_formula_are_refused(call, complaint):
    with pytest.raises(InputError, match=complaint):
        call()


def test_the_mean_field_order_ends_where_mishra_says():
    order = theory.mean_field_order([0.5, 0.573, 0.575], 8.61)
    assert order[0] == pytest.approx(0.5643, abs=1e-4) and order[1] > 0 and order[2] == 0
