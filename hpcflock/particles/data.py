"""A rank's particles and ghosts, one record in each row."""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Growing, Int32s, Integer, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.rules.values import Value

# Most SIMD kernels treat this many particles at once.
LANES = 16
# Particles are updated this many at a time, so that what one stage leaves for the next stays in the cache.
CHUNK = 512

# The key of a row that holds no particle, and of one that lies near or beyond a border.
GONE, AT_BORDER = -1, -2
# Set in the id of a ghost: a copy of a particle that is seen here, and updated elsewhere.
GHOST = -(1 << 31)


class ParticleData(Growing):
    """Between steps a rank's particles are the rows of `current` that are not GONE, in any order."""

    words: Integer  # in a record
    id_word: Integer
    current: Int32s
    count: Integer
    keys: Int32s  # of each row: its cell, GONE or AT_BORDER
    order: Int32s  # a list of rows: first those at a border, then all in the order of the search
    ordered: Integer
    following: Int32s  # becomes `current` at the end of the step
    written: Integer

    def allocate(self) -> None:
        records, keys = self.current[: self.count], self.keys[: self.count]
        order = self.order[: self.ordered]
        # Vector kernels read and write whole groups of lanes, and look a few groups ahead.
        self.keys = aligned_zeros(self.capacity + 8 * LANES, np.int32)
        self.drop_scratch()
        self.current = aligned_zeros(self.following.shape, np.int32)
        self.current[: len(keys)], self.keys[: len(keys)] = records.reshape(-1, self.words), keys
        self.order[: len(order)] = order

    def drop_scratch(self) -> None:
        """Give back the memory that only a step needs."""
        self.following = aligned_zeros((len(self.keys), self.words), np.int32)
        self.order = aligned_zeros(len(self.keys), np.int32)

    def replace(self, count: int) -> np.ndarray:
        """Drop all rows. Gives as many new ones to fill."""
        self.count, self.ordered, self.wanted = 0, 0, max(count, 1)
        self.make_room()
        self.count = count
        self.keys[:count] = AT_BORDER
        return self.current[:count]

    def forget_cells(self) -> None:
        """The next halo exchange then gives every row its cell anew."""
        keys = self.keys[: self.count]
        keys[keys != GONE] = AT_BORDER

    def present(self, rows: slice = slice(None)) -> np.ndarray:
        first, stop, stride = rows.indices(self.count)
        return first + stride * np.flatnonzero(self.keys[first:stop:stride] != GONE)


@kernel
def coordinate(geometry: Geometry, rows: ParticleData, row: int, axis: int) -> int:
    """Zero on an axis that the space does not have."""
    word = row * rows.words + 2 * axis
    stored = np.int64(rows.current[word + 1]) << 32 | np.int64(np.uint32(rows.current[word]))
    return stored & geometry.local_mask[axis]


@kernel
def id_of(rows: ParticleData, row: int) -> int:
    return rows.current[row * rows.words + rows.id_word] & ~GHOST


@kernel
def is_ghost(rows: ParticleData, row: int) -> bool:
    return rows.current[row * rows.words + rows.id_word] < 0


def is_present(emit: Emitter, rows: ParticleData, first: Value) -> Value:
    return (rows.keys.load(first, LANES) != GONE) & emit.first_lanes(rows.count - first, LANES)
