"""Listing rows in `order`: as they are, or by keys too wide to count."""

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Growing, Int32s, Int64s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.fixed_point import FAR
from hpcflock.particles.data import GONE, ParticleData, coordinate, is_ghost

_DIGIT_BITS = 11


class WideKeys(Growing):
    """One for each entry of `order`."""

    keys: Int64s
    spare_keys: Int64s
    spare_order: Int32s
    places: Int32s

    def allocate(self) -> None:
        self.keys, self.spare_keys = np.zeros(self.capacity, np.int64), np.zeros(self.capacity, np.int64)
        self.spare_order, self.places = (
            np.zeros(self.capacity, np.int32),
            np.zeros(1 << _DIGIT_BITS, np.int32),
        )


@kernel
def list_present(rows: Writes[ParticleData]) -> None:
    rows.ordered = 0
    for row in range(rows.count):
        rows.order[rows.ordered] = row
        rows.ordered += rows.keys[row] != GONE


@kernel
def list_owned(rows: Writes[ParticleData]) -> None:
    rows.ordered = 0
    for row in range(rows.count):
        rows.order[rows.ordered] = row
        rows.ordered += (rows.keys[row] != GONE) & ~is_ghost(rows, row)


@kernel
def bounds(geometry: Geometry, rows: ParticleData, axis: int) -> tuple[int, int]:
    """Of the rows in `order`."""
    low, high = FAR, -FAR
    for entry in range(rows.ordered):
        position = coordinate(geometry, rows, rows.order[entry], axis)
        low, high = min(low, position), max(high, position)
    return low, high


@kernel
def bit_length(number: int) -> int:
    bits = 0
    while number >> bits:
        bits += 1
    return bits


@kernel
def radix_sort(rows: Writes[ParticleData], wide: Writes[WideKeys], first_bit: int, stop_bit: int) -> None:
    """Sort `order` and its keys by some of their bits, stably."""
    bits, longest_digit = max(stop_bit - first_bit, 1), min(bit_length(rows.ordered) + 1, _DIGIT_BITS)
    # An even number of passes ends in the arrays that it began in.
    passes = 2 * ((bits - 1) // (2 * longest_digit) + 1)
    digit_bits = (bits - 1) // passes + 1
    digit_mask = (1 << digit_bits) - 1
    keys, spare_keys, order, spare_order = wide.keys, wide.spare_keys, rows.order, wide.spare_order
    for done in range(passes):
        shift = min(first_bit + done * digit_bits, 63)
        for digit in range(digit_mask + 1):
            wide.places[digit] = 0
        for entry in range(rows.ordered):
            wide.places[(keys[entry] >> shift) & digit_mask] += 1
        total = 0
        for digit in range(digit_mask + 1):
            wide.places[digit], total = total, total + wide.places[digit]
        for entry in range(rows.ordered):
            key = keys[entry]
            place = wide.places[(key >> shift) & digit_mask]
            wide.places[(key >> shift) & digit_mask] = place + 1
            spare_keys[place], spare_order[place] = key, order[entry]
        keys, spare_keys, order, spare_order = spare_keys, keys, spare_order, order
