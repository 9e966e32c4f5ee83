"""Sorting the rows along a Morton curve over the particles of all ranks, and those of equal keys by id.

Ties in distance go by this order, so any two particles must be in the same order on every rank.
"""

import operator
from functools import reduce

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable, leave_unless_room
from hpcflock.compiler.formats import Geometry, local_positions
from hpcflock.compiler.groups import Group, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.messages import Reduction
from hpcflock.fixed_point import FAR
from hpcflock.models.layout import Layout
from hpcflock.particles.data import GONE, LANES, ParticleData, id_of
from hpcflock.particles.sorting import WideKeys, bit_length, radix_sort
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import INT64
from hpcflock.rules.functions import maximum
from hpcflock.rules.values import Value

_KEY_BITS = 44


class Bounds(Reduction):
    """Per axis, over the particles of all ranks: minus the lowest coordinate, and the highest."""

    def __init__(self) -> None:
        super().__init__(6, takes_largest=True)


class MortonSort(Group):
    # A radix sort takes so many leading bits, and an insertion sort the rest. It follows the crowding.
    radix_bits: Integer


@kernel
def find_bounds(
    emit: Emitter, layout: Layout, geometry: Geometry, rows: Writes[ParticleData], bounds: Writes[Bounds]
) -> None:
    """It also lists the rows in `order`."""
    compactor, listed, count = Compactor(emit), Variable(emit.constant(0)), rows.count
    lanes = compactor.WIDTH
    sides = [Variable(emit.constant(-FAR, INT64, lanes)) for _ in range(2 * layout.dimensions)]
    with emit.loop(0, count, lanes) as row:
        is_listed = (rows.keys.load(row, lanes) != GONE) & emit.first_lanes(count - row, lanes)
        compactor.append(rows.order, listed, row, is_listed.lane_bits())
        position = local_positions(
            geometry, layout, load_words(rows.current, [row + lane for lane in range(lanes)], layout.words)
        )
        for side, x in zip(sides, (each for y in position for each in (-y, y)), strict=True):
            side.value = is_listed.select(maximum(side.value, x), side.value)
    rows.ordered = listed.value
    for index, side in enumerate(sides):
        bounds.own[index] = side.value.folded(maximum, 1).lane(0)


def _spread(number: Value, bits: int, apart: int) -> Value:
    """With its bits moved so far apart, to make room for the other axes."""
    for power in reversed(range((bits - 1).bit_length() if apart > 1 else 0)):
        run = 1 << power
        mask = sum(1 << (bit // run * run * apart + bit % run) for bit in range(bits))
        number = (number | number << run * (apart - 1)) & mask
    return number


@kernel
def find_morton_keys(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    bounds: Bounds,
    rows: ParticleData,
    wide: Writes[WideKeys],
) -> None:
    leave_unless_room(emit, wide, rows.ordered + LANES)
    axes, bits = range(layout.dimensions), _KEY_BITS // layout.dimensions
    extent = reduce(maximum, (bounds.total[2 * axis] + bounds.total[2 * axis + 1] for axis in axes))
    dropped = Variable(emit.constant(0))
    with emit.loop_while(lambda: extent >> dropped.value >= 1 << bits):
        dropped.value += 1
    with emit.loop(0, rows.ordered, LANES) as entry:
        words = load_words(rows.current, [rows.order[entry + lane] for lane in range(LANES)], layout.words)
        position = local_positions(geometry, layout, words)
        cells = [
            (x + bounds.total[2 * axis]).shift_in_zeros(dropped.value) for axis, x in enumerate(position)
        ]
        wide.keys[entry] = reduce(operator.or_, (_spread(cells[a], bits, len(axes)) << a for a in axes))


@kernel
def _insertion_sort(rows: Writes[ParticleData], wide: Writes[WideKeys], most_moves: int) -> int:
    """Gives the number of moves. It gives up beyond the most."""
    keys, order, moves = wide.keys, rows.order, 0
    for entry in range(1, rows.ordered):
        key, row, place = keys[entry], order[entry], entry
        if keys[entry - 1] < key:
            continue
        while place and keys[place - 1] >= key:
            if keys[place - 1] == key and id_of(rows, order[place - 1]) < id_of(rows, row):
                break
            keys[place], order[place] = keys[place - 1], order[place - 1]
            place -= 1
        keys[place], order[place] = key, row
        moves += entry - place
        if moves > most_moves:
            break
    return moves


@kernel
def sort_by_morton_key(rows: Writes[ParticleData], wide: Writes[WideKeys], sort: Writes[MortonSort]) -> None:
    count, all_bits = rows.ordered, 0
    for entry in range(count):
        all_bits |= wide.keys[entry]
    stop_bit = bit_length(all_bits)
    sort.radix_bits = max(sort.radix_bits, bit_length(count) + 2)
    while sort.radix_bits <= stop_bit:
        radix_sort(rows, wide, stop_bit - sort.radix_bits, stop_bit)
        moves = _insertion_sort(rows, wide, count)
        if moves <= count:
            sort.radix_bits += int(moves > count // 8) - int(moves < count // 64)
            return
        sort.radix_bits += 4
    # Many share a key. `following` is free until the update, and keeps the keys while the ids are sorted.
    for entry in range(count):
        row = rows.order[entry]
        rows.following[2 * row], rows.following[2 * row + 1] = (
            wide.keys[entry] >> 24,
            wide.keys[entry] & 0xFFFFFF,
        )
        wide.keys[entry] = id_of(rows, row)
    radix_sort(rows, wide, 0, 31)
    for entry in range(count):
        row = rows.order[entry]
        wide.keys[entry] = np.int64(rows.following[2 * row]) << 24 | rows.following[2 * row + 1]
    radix_sort(rows, wide, 0, stop_bit)
    sort.radix_bits = stop_bit
