"""Telling the kernels which part of space a rank owns, and laying cells over it."""

import math

import numpy as np

from hpcflock.engine.space import Space
from hpcflock.kernels.buffers import Buffers
from hpcflock.kernels.workspace import FAR, RADIUS, RADIUS_BITS
from hpcflock.parallel.decomposition import Decomposition

# Beyond this many cells per particle, clearing cells costs more than sorting without them.
_CELLS_PER_PARTICLE = 8


def describe_space(buffers: Buffers, space: Space) -> None:
    """As for a rule with no radius: every row is owned, and there are no cells."""
    ws, axes = buffers.ws, slice(space.dimensions)
    ws["dimensions"], ws["unit"] = space.dimensions, space.unit
    ws["low"], ws["high"], ws["cells"], ws["ranks"], ws["cell_bits"] = -FAR, FAR, 1, 1, RADIUS_BITS
    ws["period"][axes], ws["local_mask"][axes] = space.period, space.local_mask
    ws["inner_low"][axes], ws["inner_high"][axes] = space.corners


def assign_domain(buffers: Buffers, decomposition: Decomposition, rank: int) -> None:
    ws, axes = buffers.ws, slice(len(decomposition.grid))
    cuts = buffers.allocate("cuts", (3, math.prod(decomposition.grid)), np.int64)
    for axis, edges in enumerate(decomposition.edges):
        cuts[axis, : edges[:, :-1].size] = edges[:, :-1].ravel()
    ws["rank"], ws["ranks"][axes] = rank, decomposition.grid
    ws["low"][axes], ws["high"][axes] = decomposition.domain(rank)
    ws["inner_low"], ws["inner_high"] = ws["low"] + ws["reach"], ws["high"] - ws["reach"]


def lay_cells(buffers: Buffers, space: Space, particles: int) -> None:
    """For about this many particles in the domain. In a nearly empty one the sort lays its own cells."""
    ws, axes = buffers.ws, slice(space.dimensions)
    most_cells = min(_CELLS_PER_PARTICLE * particles + 4096, 2**31 - 4)
    cell_count = most_cells + 1
    if space.box:
        sides = (ws["high"] - ws["low"])[axes]
        density = particles / math.prod(max(side / RADIUS, 1) for side in sides.tolist())
        # Along x a cell may be any width. One or two particles in each is quickest.
        ws["cell_bits"][0] = RADIUS_BITS + (1 if density < 0.25 and ws["reach"] == RADIUS else 0)
        ws["cell_bits"][0] -= (density >= 3) + (density >= 8)
        bits = ws["cell_bits"][axes]
        margin = (((ws["reach"] - 1) >> bits) + 1) << bits
        ws["grid_origin"][axes] = ws["low"][axes] - margin
        ws["cells"][axes] = ((sides + 2 * margin - 1) >> bits) + 1
        cell_count = math.prod(ws["cells"].tolist())
    ws["fixed_grid"] = cell_count <= most_cells
    buffers.reserve_cells(min(cell_count, most_cells))
