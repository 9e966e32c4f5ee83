"""The sorted rows around the current chunk as a structure of arrays, with one column for each word.

Each record is fetched and transposed once in a step. The columns are ring buffers, which stay in the cache.
"""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.groups import NEEDS_ROOM, Growing, Int32s, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.fixed_point import FAR
from hpcflock.models.layout import Layout
from hpcflock.neighbors.prefilter import mark
from hpcflock.particles.data import GHOST, LANES, ParticleData
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

# Records are prefetched so far ahead, unless they all fit in the second-level cache.
_AHEAD, _WORDS_IN_CACHE = 3 * LANES, 1 << 17


class Columns(Growing):
    words: Int32s  # in three dimensions the last column holds the marks of the prefilter
    low: Integer  # the entries of `order` that a chunk needs besides its own
    high: Integer
    oldest: Integer  # those that the columns hold
    loaded: Integer

    def __init__(self, words: int) -> None:
        super().__init__(low=FAR)
        self._count = words

    def allocate(self) -> None:
        self.capacity, self.oldest, self.loaded = 1 << (self.wanted - 1).bit_length(), 0, 0
        # The start of a ring is repeated after its end, so that no load has to wrap.
        self.words = aligned_zeros((self._count + 1, self.capacity + LANES), np.int32)


def column_place(columns: Columns, word: int, entry: Value) -> Value:
    return word * (columns.capacity + LANES) + (entry & (columns.capacity - 1))


def column_word(columns: Columns, word: int, entry: Value, lanes: int) -> Value:
    if lanes > LANES:
        one, other = (column_word(columns, word, entry + first, lanes // 2) for first in (0, lanes // 2))
        return one.pick(range(lanes), other)
    return columns.words.load(column_place(columns, word, entry), lanes)


def column_ids(columns: Columns, layout: Layout, entry: Value, lanes: int) -> Value:
    """Negative for ghosts, and past the last entry."""
    return column_word(columns, layout.slots["id"].first, entry, lanes)


@kernel
def fill_columns(
    emit: Emitter, layout: Layout, rows: ParticleData, columns: Writes[Columns], first: Value, stop: Value
) -> None:
    low, high = minimum(columns.low, first) & -LANES, (maximum(columns.high, stop) + (LANES - 1)) & -LANES
    capacity, id_word = columns.capacity, layout.slots["id"].first
    with emit.when(high - low > capacity):
        columns.wanted = high - low
        emit.leave(NEEDS_ROOM)
    with emit.when((first == 0) | (low < columns.oldest) | (low > columns.loaded)):
        columns.oldest = columns.loaded = low
    with emit.loop(columns.loaded, high, LANES) as entry:
        with emit.when(rows.count * layout.words > _WORDS_IN_CACHE):
            for lane in range(LANES):
                rows.current.prefetch(rows.order[entry + _AHEAD + lane].to(INT64) * layout.words)
        words = load_words(rows.current, [rows.order[entry + lane] for lane in range(LANES)], layout.words)
        words[id_word] = emit.first_lanes(rows.ordered - entry, LANES).select(words[id_word], GHOST)
        words += [mark(words)] if layout.dimensions == 3 else []
        place = entry & (capacity - 1)
        for word, values in enumerate(words):
            columns.words[word * (capacity + LANES) + place] = values
        with emit.when(place == 0, likely=False):
            for word, values in enumerate(words):
                columns.words[word * (capacity + LANES) + capacity] = values
    columns.loaded = maximum(columns.loaded, high)
    columns.oldest = maximum(columns.oldest, columns.loaded - capacity)
