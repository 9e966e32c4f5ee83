import math

import numpy as np
import pytest

from hpcflock import InputError
from hpcflock.domain.collectives import exact_sum
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.partition import check_room, equal_shares, process_grid


@pytest.mark.parametrize(
    ("ranks", "sides", "grid"),
    [
        (2, (100, 100), (1, 2)),
        (4, (100, 100), (2, 2)),
        (7, (100, 30), (7, 1)),
        (16, (1024, 64), (16, 1)),
        (8, (50, 50, 50), (2, 2, 2)),
        (12, (60, 20, 40), (3, 1, 4)),
        (5, (40,), (5,)),
    ],
)
def test_the_grid_has_the_least_surface(ranks, sides, grid):
    def surface(parts):
        return sum(count / side for count, side in zip(parts, sides, strict=True))

    assert surface(process_grid(ranks, sides, 1)) <= surface(grid) + 1e-12
    assert np.prod(process_grid(ranks, sides, 1)) == ranks


def test_a_box_too_small_names_a_rank_count_that_fits():
    check_room(6, (3, 2.5), 1)
    with pytest.raises(InputError, match=r"too small for 7 ranks.*Use 6 ranks"):
        check_room(7, (3, 2.5), 1)


def test_domains_tile_the_box_and_share_a_clump_equally():
    points = np.random.default_rng(0).normal(3000, [200, 50, 400], (6000, 3)).astype(np.int64)
    space = np.array([[0] * 3, [10_000] * 3])
    domains = equal_shares(Communicator(), (2, 3, 2), space, points, np.ones(6000, np.int64))
    inside = np.array([((points >= low) & (points < high)).all(axis=1) for low, high in domains])
    assert np.all(inside.sum(axis=0) == 1)
    assert abs(inside.sum(axis=1) - 500).max() < 25
    assert sum(np.prod(high - low) for low, high in domains) == 10_000**3


def test_exact_sums_do_not_depend_on_order():
    generator = np.random.default_rng(0)
    values = generator.normal(size=10_000) * 10 ** generator.uniform(-6, 6, 10_000)
    sums = {float(exact_sum(Communicator(), generator.permutation(values))) for _ in range(5)}
    assert len(sums) == 1
    assert sums.pop() == pytest.approx(math.fsum(values), rel=1e-14)


def test_a_huge_prime_number_of_ranks_is_refused_with_the_most_that_fit():
    with pytest.raises(InputError, match="Use 64 ranks"):
        check_room(999_983, [8, 8], 1)
