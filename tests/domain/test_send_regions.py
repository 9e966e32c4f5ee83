from itertools import product

import numpy as np
import pytest

from hpcflock.domain.communicator import Communicator
from hpcflock.domain.partition import equal_boxes, equal_shares
from hpcflock.domain.send_regions import plan_exchange

GROW = np.array([[-1], [1]])


def inside(points, low, high):
    return ((points >= low) & (points < high)).all(axis=-1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("grid", [(7,), (3, 4), (1, 5), (2, 3, 2)])
def test_a_row_within_the_stride_reaches_exactly_those_who_see_it(grid, periodic):
    generator, axes, side = np.random.default_rng(len(grid)), len(grid), 1000
    space, period = np.array([[0] * axes, [side] * axes]), np.full(axes, side * periodic)
    clump = generator.beta(0.5, 2, (500, axes)) * side
    domains = equal_shares(Communicator(), grid, space, clump.astype(np.int64), np.ones(500, np.int64))
    held, seen = domains + 60 * GROW, domains + 25 * GROW
    plans = [plan_exchange(rank, held, seen, space, period) for rank in range(len(domains))]
    shifts = {tuple(laps * period) for laps in product((-1, 0, 1), repeat=axes)}
    for rank, plan in enumerate(plans):
        assert all(rank in plans[peer].peers for peer in plan.peers)
        for row in generator.integers(*held[rank], (40, axes)):
            row = row % side if periodic else row.clip(0, side - 1)
            taken = inside(row, plan.low, plan.high)
            sent = sorted(zip(plan.peers[plan.link[taken]], map(tuple, plan.shift[taken]), strict=True))
            due = [
                (peer, shift)
                for peer, shift in product(range(len(domains)), sorted(shifts))
                if inside(row + shift, *seen[peer]) and (peer != rank or any(shift))
            ]
            assert sent == due


@pytest.mark.parametrize(("grid", "peers"), [((64, 64), 8), ((16, 16, 16), 26)])
def test_among_thousands_a_rank_talks_to_those_that_it_touches(grid, peers):
    space = np.array([[0] * len(grid), [6400] * len(grid)])
    domains = equal_boxes(grid, space)
    for rank in (0, 2077, 4095):
        assert (
            len(plan_exchange(rank, domains + 9 * GROW, domains + 5 * GROW, space, space[1]).peers)
            == 1 + peers
        )
