import numpy as np
import pytest
from scipy.spatial import cKDTree

from hpcflock.initial.lattice import Lattice

# The distance between neighbours in the closest packing of one particle per volume.
CLOSEST = {1: 1, 2: (4 / 3) ** 0.25, 3: 2 ** (1 / 6)}


@pytest.mark.parametrize("box", [(9.0,), (10.0, 10.0), (80.0, 7.0), (9.0, 9.0, 9.0), (20.0, 6.0, 11.0)])
@pytest.mark.parametrize("particles", [2, 7, 997, 5000])
def test_sites_are_nearly_as_far_apart_as_can_be(box, particles):
    lattice = Lattice(particles, box)
    position = lattice.positions(np.arange(particles))
    assert np.all((position > 0) & (position < box))
    nearest = cKDTree(position, boxsize=box).query(position, 2)[0][:, 1].min()
    assert nearest > lattice.spacing - 1e-9
    if particles > 100:
        assert nearest > 0.9 * CLOSEST[len(box)] * (np.prod(box) / particles) ** (1 / len(box))
        np.testing.assert_allclose(position.mean(axis=0) / box, 0.5, atol=0.03)
