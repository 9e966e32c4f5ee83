import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcflock.errors import InputError
from hpcflock.theory import domain_wall, integrate_continuum


def test_without_coupling_a_shifted_wall_stays_where_it_is():
    assert_allclose(domain_wall(0, [0, 100, 1000], shift=0.05).wall_position, 0.05, rtol=0.01)


def test_with_strong_coupling_one_flock_turns_the_other():
    fields = domain_wall(1, [0, 10, 100])
    assert fields.wall_position[1] > 20 * fields.wall_position[0]
    assert np.isnan(fields.wall_position[2])
    assert_allclose(fields.velocity[2], 1, atol=1e-3)
    assert_allclose(fields.density.sum("x"), float(fields.density[0].sum()), rtol=1e-4)


def test_the_threshold_is_the_diffusion_constant():
    parameters = {"diffusion": 0.2, "speed": 0.3, "mu": 0.7, "shift": 0.01}
    assert domain_wall(0.16, [2000], **parameters).wall_position.item() == pytest.approx(0.01 / 0.2, rel=0.01)
    assert not domain_wall(0.24, [2000], **parameters).wall_position.item() < 1


def test_the_closed_form_wall_is_at_rest():
    fields = domain_wall(0.5, [0, 5], shift=0)
    assert_allclose(fields.velocity[1], fields.velocity[0], atol=1e-3)
    assert_allclose(fields.density[1], fields.density[0], rtol=1e-2)


def test_a_bump_of_density_drifts_and_spreads():
    x = np.linspace(-19.95, 19.95, 400)
    fields = integrate_continuum(
        np.ones(400), np.exp(-(x**2) / 2) + 1e-12, [10], length=40, alpha=1, speed=0.3
    )
    weight = fields.density[0] / fields.density[0].sum()
    assert float(weight @ fields.x) == pytest.approx(3, rel=0.01)
    assert float(weight @ (fields.x - 3) ** 2) == pytest.approx(1 + 2 * 0.1 * 10, rel=0.02)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({"density": [1, 0, 1]}, "above 0"), ({"times": [2, 1]}, "rising"), ({"diffusion": 0}, "diffusion = 0")],
)
def test_bad_arguments_are_refused(change, complaint):
    arguments = {"velocity": [1, 1, 1], "density": [1, 1, 1], "times": [1], "length": 3, "alpha": 0}
    with pytest.raises(InputError, match=complaint):
        integrate_continuum(**arguments | change)
