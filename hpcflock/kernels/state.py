"""The groups that most kernels share."""

import operator
from functools import reduce

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Growing, Int32s, Integer, PerAxis, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.rules.values import Value

LANES = 16
# Particles are updated this many at a time, so that what one stage leaves for the next stays in the cache.
CHUNK = 512

# The key of a row that holds no particle, and of one that lies near or beyond a border.
GONE, UNROUTED = -1, -2
# Set in the id of a ghost: a copy of a particle that is seen here, and updated elsewhere.
GHOST = -(1 << 31)

BAD_CONTRIBUTION, BAD_STEP, BAD_DIRECTION, TOO_SPREAD_OUT = 1, 2, 4, 8


class Rows(Growing):
    """Between steps a rank's particles are the rows of `current` that are not GONE, in any order."""

    words: Integer  # in a record
    id_word: Integer
    current: Int32s
    count: Integer
    keys: Int32s  # of each row: its cell, GONE or UNROUTED
    order: Int32s  # a list of rows: first those to be routed, then all in the order of the search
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
        self.keys[:count] = UNROUTED
        return self.current[:count]

    def present(self, rows: slice = slice(None)) -> np.ndarray:
        first, stop, _ = rows.indices(self.count)
        return first + np.flatnonzero(self.keys[first:stop] != GONE)


class Domain(Group):
    """Three boxes, each from its low corner up to its high one."""

    low: PerAxis  # what this rank owns
    high: PerAxis
    inner_low: PerAxis  # the part of that which nobody else sees
    inner_high: PerAxis
    sight_low: PerAxis  # what it keeps ghosts for
    sight_high: PerAxis


class Clock(Group):
    """With a particle's id, this is all that its noise depends on."""

    step: Integer
    key: Integer
    salt: Integer


class Failures(Group):
    bits: Integer


@kernel
def coordinate(geometry: Geometry, rows: Rows, row: int, axis: int) -> int:
    """Zero on an axis that the space does not have."""
    word = row * rows.words + 2 * axis
    stored = np.int64(rows.current[word + 1]) << 32 | np.int64(np.uint32(rows.current[word]))
    return stored & geometry.local_mask[axis]


@kernel
def id_of(rows: Rows, row: int) -> int:
    return rows.current[row * rows.words + rows.id_word] & ~GHOST


@kernel
def is_ghost(rows: Rows, row: int) -> bool:
    return rows.current[row * rows.words + rows.id_word] < 0


class Box:
    """A box in a traced kernel."""

    def __init__(self, low: PerAxis, high: PerAxis, dimensions: int, first: Value | int = 0) -> None:
        self._sides = [(low[first + axis], high[first + axis]) for axis in range(dimensions)]

    def holds(self, position: list[Value]) -> Value:
        """No gap to a side is negative. Signs cost less than comparisons of 64 bits."""
        gaps = [(x - low) | (high - 1 - x) for x, (low, high) in zip(position, self._sides, strict=True)]
        return reduce(operator.or_, gaps) >= 0


def is_present(emit: Emitter, rows: Rows, first: Value) -> Value:
    return (rows.keys.load(first, LANES) != GONE) & emit.first_lanes(rows.count - first, LANES)


def fail_where(emit: Emitter, failures: Failures, condition: Value, bit: int) -> None:
    with emit.when(condition.any(), likely=False):
        failures.bits |= bit
