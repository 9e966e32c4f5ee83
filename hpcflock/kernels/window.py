"""The sorted rows around the current chunk, with one column for each word of a record.

Each record is fetched and transposed once in a step. The columns are rings, which stay in the cache.
"""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import FAR
from hpcflock.compiler.groups import NEEDS_ROOM, Growing, Int32s, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.records import load_words
from hpcflock.kernels.sieve import mark
from hpcflock.kernels.state import GHOST, LANES, Rows
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_AHEAD = 3 * LANES


class Window(Growing):
    columns: Int32s  # in three dimensions the last holds the marks of the sieve
    low: Integer  # the entries of `order` that a chunk needs besides its own
    high: Integer
    oldest: Integer  # those that the columns hold
    loaded: Integer

    def __init__(self, words: int) -> None:
        super().__init__(low=FAR)
        self._words = words

    def allocate(self) -> None:
        self.capacity, self.oldest, self.loaded = 1 << (self.wanted - 1).bit_length(), 0, 0
        # The start of a ring is repeated after its end, so that no load has to wrap.
        self.columns = aligned_zeros((self._words + 1, self.capacity + LANES), np.int32)


def window_place(window: Window, word: int, entry: Value) -> Value:
    return word * (window.capacity + LANES) + (entry & (window.capacity - 1))


def window_word(window: Window, word: int, entry: Value, lanes: int) -> Value:
    return window.columns.load(window_place(window, word, entry), lanes)


def window_ids(window: Window, layout: Layout, entry: Value, lanes: int) -> Value:
    """Negative for ghosts, and past the last entry."""
    return window_word(window, layout.slots["id"].first, entry, lanes)


@kernel
def fill_window(
    emit: Emitter, layout: Layout, rows: Rows, window: Writes[Window], first: Value, stop: Value
) -> None:
    low, high = minimum(window.low, first) & -LANES, (maximum(window.high, stop) + (LANES - 1)) & -LANES
    capacity, id_word = window.capacity, layout.slots["id"].first
    with emit.when(high - low > capacity):
        window.wanted = high - low
        emit.leave(NEEDS_ROOM)
    with emit.when((first == 0) | (low < window.oldest) | (low > window.loaded)):
        window.oldest = window.loaded = low
    with emit.loop(window.loaded, high, LANES) as entry:
        for lane in range(LANES):
            rows.current.prefetch(rows.order[entry + _AHEAD + lane].to(INT64) * layout.words)
        words = load_words(rows.current, [rows.order[entry + lane] for lane in range(LANES)], layout.words)
        words[id_word] = emit.first_lanes(rows.ordered - entry, LANES).select(words[id_word], GHOST)
        words += [mark(words)] if layout.dimensions == 3 else []
        place = entry & (capacity - 1)
        for word, values in enumerate(words):
            window.columns[word * (capacity + LANES) + place] = values
        with emit.when(place == 0, likely=False):
            for word, values in enumerate(words):
                window.columns[word * (capacity + LANES) + capacity] = values
    window.loaded = maximum(window.loaded, high)
    window.oldest = maximum(window.oldest, window.loaded - capacity)
