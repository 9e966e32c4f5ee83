"""Voronoi neighbours, within a radius or at any distance.

`polyhedron.py` builds one particle's cell exactly, in any dimension, and `clipping_search.py` finds the
particles that cut it. Two dimensions have SIMD methods: `bisectors.py` within a radius, and
`gift_wrapping.py` without one.
"""

from hpcflock.boundaries.base import Sides
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.subdomain import Halo
from hpcflock.errors import InputError
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.cell_list import CellListSearch
from hpcflock.neighbors.neighbor_list import sum_listed
from hpcflock.neighbors.range_query import scale_tree
from hpcflock.neighbors.search import Search, Stages
from hpcflock.neighbors.stencils import Stencils, find_stencils
from hpcflock.neighbors.structure_of_arrays import fill_columns
from hpcflock.neighbors.tree import tree_stages
from hpcflock.neighbors.voronoi.bisectors import WideStencils, list_voronoi_neighbors
from hpcflock.neighbors.voronoi.clipping_search import list_adjacent, list_adjacent_within_radius
from hpcflock.neighbors.voronoi.polygons import find_polygons
from hpcflock.rules.neighborhoods import Delaunay, Voronoi


class VoronoiSearch(CellListSearch):
    """Within the radius, judged among the particles within two radii."""

    neighborhood = Voronoi
    reach = 2

    def check(self, box: Sides | None) -> None:
        super().check(box)
        if box and min(box) <= 2.001 * self.radius:
            raise InputError(f"system.box must exceed two radii ({2 * self.radius:g}) for Voronoi neighbours")

    def stages(self, workspace: Workspace) -> Stages:
        if workspace.rule.layout.dimensions == 2:
            listing = [
                workspace.stage(find_stencils),
                workspace.stage(find_stencils, {Stencils: workspace[WideStencils]}),
                *workspace.stages(fill_columns, list_voronoi_neighbors),
            ]
        else:
            listing = workspace.stages(fill_columns, list_adjacent_within_radius)
        return Stages(self.sorting(workspace), [*listing, workspace.stage(sum_listed)])


class DelaunaySearch(Search):
    """At any distance."""

    neighborhood = Delaunay

    @property
    def halo(self) -> Halo:
        return Halo(2 * RADIUS, adapts=True)

    def stages(self, workspace: Workspace) -> Stages:
        ordering, short_cut = tree_stages(workspace), []
        if workspace.rule.layout.dimensions == 2:
            ordering, short_cut = [*ordering, workspace.stage(scale_tree)], [find_polygons]
        return Stages(ordering, workspace.stages(fill_columns, *short_cut, list_adjacent, sum_listed))
