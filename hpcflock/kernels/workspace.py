"""The block of memory through which Python and the kernels share everything about one swarm."""

import numpy as np

# A position is a 64-bit integer, and the radius of a local rule is this many of its units.
RADIUS_BITS = 23
RADIUS = 1 << RADIUS_BITS
# A periodic box starts here, which leaves room below for a step or a halo outside the box.
ORIGIN = 1 << 32
FAR = 1 << 62

LANES = 16
# Neighbour sums are formed, then used, for this many particles at a time: they stay in the cache.
CHUNK = 512
SUMS_STRIDE = CHUNK + LANES
MOST_SUMS = 64
MOST_PARAMETERS = 128

# What `keys` holds for a row that has no cell.
UNROUTED, GONE, LEAVING = -1, -2, -3

# Bits of `failure`.
BAD_CONTRIBUTION, BAD_STEP, BAD_DIRECTION, TOO_SPREAD_OUT = 1, 2, 4, 8

_COUNTS = [
    "dimensions",
    "words",  # per record
    "id_word",
    "met_word",
    "particles",  # on all ranks
    "count",  # rows in use in `current`
    "capacity",
    "sorted_count",
    "first_row",  # the rows of `sorted` that this rank updates
    "stop_row",
    "sum_column",  # where in `sums` the current block belongs
    "step",
    "stream_key",
    "stream_salt",
    "failure",
    "prepared",  # the step has begun, and waits for more room
    "reach",  # width of the halo
    "k",
    "sum_count",
    "block_lanes",
    "rank",
    "shared",  # the space is divided among ranks
    "leaving",  # entries in `pending`
    "sampled",
    "fixed_grid",  # the cells cover the whole domain, so a row's cell is known when it moves
    "indexed",  # `starts` has an entry for every cell
    "most_cells",
    "leaves",
    "sample_every",
    "sample_count",
    "random_positions",
    "random_headings",
]
_PER_AXIS = [
    "period",  # 0 in open space
    "local_mask",  # the bits above it count the crossings of the box
    "extent",  # of a random start
    "low",  # this rank's domain
    "high",
    "inner_low",  # the part of it that is in no halo
    "inner_high",
    "grid_origin",
    "cell_bits",
    "cells",
    "ranks",
]
_ARRAYS = [
    "current",  # records between steps, in any order
    "sorted",  # records in the order of the neighbour search
    "keys",
    "pending",
    "starts",
    "wide_keys",
    "spare_wide_keys",
    "order",
    "spare_order",
    "table",  # neighbours by (slot, lane)
    "coordinates",
    "boxes",
    "best",
    "sums",
    "samples",
    "cuts",
    "rank_counts",
]
_KERNELS = [
    "prepare",
    "predict",
    "add_positions",
    "add_everyone",
    "route",
    "sort",
    "meet",
    "update",
    "search",
    "adjacent",
    "gather",
    "respond",
    "measure",
    "finish",
]

WORKSPACE = np.dtype(
    [(name, np.int64) for name in _COUNTS + _ARRAYS + _KERNELS]
    + [(name, np.int64, (3,)) for name in _PER_AXIS]
    + [
        ("ranges", np.int64, (64,)),
        ("totals", np.int64, (MOST_SUMS + 9,)),  # summed over ranks: contributions, then positions
        ("unit", np.float64),
        ("parameters", np.float32, (MOST_PARAMETERS,)),
    ]
)
