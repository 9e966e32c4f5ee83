import numpy as np

import hpcflock
from tests.support.engines import ROOT


def square_order(model, particles, steps=50, replicas=20):
    found = []
    for replica in range(replicas):
        system = {"particles": particles, "density": 4}
        simulation = hpcflock.Simulation({"replica": replica, "model": model, "system": system})
        simulation.advance(steps)
        found.append(simulation.observables().polarization[-1] ** 2)
    return np.mean(found)


def test_voters_order_in_a_time_that_grows_with_their_number_and_averagers_do_not():
    voter = {"name": f"{ROOT}/jobs/gallery/voter.py:Voter"}
    # In a mixed population two lines of imitation meet at a rate of 1/N.
    for particles in (100, 800):
        assert abs(square_order(voter, particles) / (1 - np.exp(-50 / particles)) - 1) < 0.35
    assert square_order({"name": "vicsek", "speed": 0.5, "eta": 0}, 800) > 5 * square_order(voter, 800)
