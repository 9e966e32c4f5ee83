"""Neighbour searches, and the sums over the neighbours that they find.

Each kind of neighbourhood has one `Search`: begin with `search.py`, and then `metric.py`. The searches share
a cell list (`cell_list.py`), a bounding-volume tree (`tree.py`) and a neighbour list (`neighbor_list.py`).
"""

from hpcflock.errors import InputError
from hpcflock.models.base import Model
from hpcflock.neighbors.all_pairs import AllPairsSearch
from hpcflock.neighbors.metric import MetricSearch
from hpcflock.neighbors.nearest import NearestSearch
from hpcflock.neighbors.random_others import RandomSearch
from hpcflock.neighbors.search import Search
from hpcflock.neighbors.voronoi import DelaunaySearch, VoronoiSearch

__all__ = ["SEARCHES", "Search", "search_for"]

SEARCHES: list[type[Search]] = [
    MetricSearch,
    VoronoiSearch,
    DelaunaySearch,
    NearestSearch,
    RandomSearch,
    AllPairsSearch,
]


def search_for(model: Model, particles: int) -> Search:
    among = model.neighborhood(particles)
    for search in SEARCHES:
        if isinstance(among, search.neighborhood):
            return search(among, particles)
    raise InputError(
        f"{model.name}.neighborhood must return Metric, Voronoi, Nearest, RandomOthers or Everyone"
    )
