"""Turning consecutive records into one vector per word, and back.

Shuffles are cheapest within 128 bits. So records move in quads of four words, which the loads and stores
put in place, and only 4 x 4 blocks are transposed.
"""

from hpcflock.kernels.generated.emitter import Array
from hpcflock.rules.values import INT32, INT64, Value


def load_words(records: Array, row: Value, words: int, lanes: int) -> list[Value]:
    def every_fourth(first_lane: int, word: int) -> Value:
        parts = [records.load((row + lane) * words + word, 4) for lane in range(first_lane, lanes, 4)]
        while len(parts) > 1:
            parts = [a.pick(range(2 * a.lanes), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    quads = ([every_fourth(lane, word) for lane in range(4)] for word in range(0, words, 4))
    return [word for quad in quads for word in _transposed(*quad)]


def store_words(records: Array, row: Value, words: list[Value]) -> None:
    quads = {word: _transposed(*words[word : word + 4]) for word in range(0, len(words), 4)}
    for lane in range(words[0].lanes):
        block = lane - lane % 4
        for word, quad in quads.items():
            records.store((row + lane) * len(words) + word, quad[lane % 4].pick(range(block, block + 4)))


def joined(low: Value, high: Value) -> Value:
    """Two words as one 64-bit integer."""
    if not low.lanes:
        return (high.to(INT64) << 32) | (low.to(INT64) & 0xFFFFFFFF)
    alternating = [lane + side for lane in range(low.lanes) for side in (0, low.lanes)]
    return low.pick(alternating, high).bits_as(INT64)


def halves(wide: Value) -> list[Value]:
    both = wide.bits_as(INT32)
    return [both.pick(range(first, both.lanes, 2)) for first in (0, 1)]


def _transposed(a: Value, b: Value, c: Value, d: Value) -> list[Value]:
    """Every 4 x 4 block of lanes, mirrored in its diagonal."""
    n = a.lanes

    def mixed(first: Value, second: Value, order: tuple[int, ...]) -> Value:
        return first.pick([block + lane for block in range(0, n, 4) for lane in order], second)

    pairs = [(mixed(a, b, order), mixed(c, d, order)) for order in ((0, n, 1, n + 1), (2, n + 2, 3, n + 3))]
    return [mixed(*pair, order) for pair in pairs for order in ((0, 1, n, n + 1), (2, 3, n + 2, n + 3))]
