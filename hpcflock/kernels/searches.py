"""What each neighbourhood needs: how far a rank must see, and the stages that give its sums."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hpcflock.compiler.formats import FAR, RADIUS
from hpcflock.compiler.kernel import Stage
from hpcflock.kernels import (
    adjacent,
    cells,
    listed,
    metric,
    nearest,
    random_others,
    sorting,
    totals,
    touching,
    tree,
    voronoi,
    wrapping,
)
from hpcflock.kernels.parts import Parts
from hpcflock.kernels.ranges import Ranges, find_ranges
from hpcflock.kernels.state import CHUNK, LANES
from hpcflock.kernels.window import fill_window
from hpcflock.rules.neighborhoods import (
    Delaunay,
    Everyone,
    Metric,
    Nearest,
    RandomOthers,
    Voronoi,
    WithContacts,
)

_ENTRIES_PER_TABLE = 1 << 16


class Halo(NamedTuple):
    width: int
    # Ghosts are periodic images in a grid of cells. Otherwise the search finds the nearest image itself.
    in_cells: bool = False
    # The search notes in `Sight` how far it had to see, and the width follows that.
    adapts: bool = False


class Search(NamedTuple):
    halo: Halo | None  # without one, space is not divided among the ranks
    ordering: Sequence[Stage]  # once in a step: fill `order`
    summing: Sequence[Stage]  # for each chunk: fill the window and the sums
    chunk: int = CHUNK


def _metric(parts: Parts, _: Metric) -> Search:
    summing = parts.stages(find_ranges, fill_window, metric.sum_within_radius)
    return Search(Halo(RADIUS, in_cells=True), parts.stages(cells.fit_cells, cells.sort_by_cell), summing)


def _voronoi(parts: Parts, _: Voronoi) -> Search:
    if parts.rule.layout.dimensions == 2:
        listing = [
            parts.stage(find_ranges),
            parts.stage(find_ranges, {Ranges: parts[voronoi.WideRanges]}),
            *parts.stages(fill_window, voronoi.list_voronoi_neighbors),
        ]
    else:
        listing = parts.stages(fill_window, adjacent.list_adjacent_within_radius)
    summing = [*listing, parts.stage(listed.sum_listed)]
    return Search(Halo(2 * RADIUS, in_cells=True), parts.stages(cells.fit_cells, cells.sort_by_cell), summing)


def _delaunay(parts: Parts, _: Delaunay) -> Search:
    short_cut = [wrapping.wrap_polygons] if parts.rule.layout.dimensions == 2 else []
    summing = parts.stages(fill_window, *short_cut, adjacent.list_adjacent, listed.sum_listed)
    return Search(Halo(2 * RADIUS, adapts=True), _tree_stages(parts), summing)


def _nearest(parts: Parts, among: Nearest) -> Search:
    parts.add(nearest.Ranking(among.k))
    summing = parts.stages(fill_window, nearest.list_nearest, listed.sum_listed) + _contact_stages(
        parts, among
    )
    return Search(Halo(2 * RADIUS, adapts=True), _tree_stages(parts), summing, _chunk_for(among.k))


def _random_others(parts: Parts, among: RandomOthers) -> Search:
    parts.add(random_others.Urn(among.k, parts.particles))
    ordering = parts.stages(random_others.index_by_id, sorting.list_owned)
    summing = parts.stages(fill_window, random_others.list_random_others, listed.sum_listed)
    return Search(Halo(FAR) if among.k else None, ordering, summing, _chunk_for(among.k))


def _everyone(parts: Parts, among: Everyone) -> Search:
    parts.add(totals.EveryonesSums(parts.rule.sum_count))
    adding = [parts.stage(totals.add_everyone), parts.reduction(totals.EveryonesSums)]
    adding.append(parts.stage(totals.share_totals))
    summing = [parts.stage(fill_window), *_contact_stages(parts, among)]
    if among.contact_radius:
        return Search(Halo(2 * RADIUS, adapts=True), [*adding, *_tree_stages(parts)], summing)
    return Search(None, [*adding, parts.stage(sorting.list_owned)], summing)


def _contact_stages(parts: Parts, among: WithContacts) -> list[Stage]:
    parts.add(touching.Touch(radius=among.contact_radius))
    return [parts.stage(touching.sum_contacts)] if among.contact_radius else []


def _tree_stages(parts: Parts) -> list[Stage]:
    return [parts.stage(tree.find_bounds), parts.reduction(tree.Bounds), parts.stage(tree.build_tree)]


def _chunk_for(k: int) -> int:
    return LANES * max(1, min(CHUNK, _ENTRIES_PER_TABLE // (k + 1)) // LANES)


SEARCHES: dict[type, Callable[[Parts, Any], Search]] = {
    Metric: _metric,
    Voronoi: _voronoi,
    Delaunay: _delaunay,
    Nearest: _nearest,
    RandomOthers: _random_others,
    Everyone: _everyone,
}
