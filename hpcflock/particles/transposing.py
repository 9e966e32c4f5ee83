"""Between an array of records and SIMD vectors, one for each word.

Shuffles are cheapest within 128 bits. So records move in quads of four words, which the loads and stores
put in place, and only 4 x 4 blocks are transposed.
"""

from hpcflock.compiler.emitter import Array
from hpcflock.rules.elements import INT64
from hpcflock.rules.values import Value


def load_words(records: Array, rows: list[Value], words: int) -> list[Value]:
    """One row goes into each lane."""
    starts = [row.to(INT64) * words for row in rows]

    def every_fourth(first_lane: int, word: int) -> Value:
        parts = [records.load(start + word, 4) for start in starts[first_lane::4]]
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
            records[(row + lane) * len(words) + word] = quad[lane % 4].pick(range(block, block + 4))


def _transposed(a: Value, b: Value, c: Value, d: Value) -> list[Value]:
    """Every 4 x 4 block of lanes, mirrored in its diagonal."""
    n = a.lanes

    def mixed(first: Value, second: Value, order: tuple[int, ...]) -> Value:
        return first.pick([block + lane for block in range(0, n, 4) for lane in order], second)

    pairs = [(mixed(a, b, order), mixed(c, d, order)) for order in ((0, n, 1, n + 1), (2, n + 2, 3, n + 3))]
    return [mixed(*pair, order) for pair in pairs for order in ((0, 1, n, n + 1), (2, 3, n + 2, n + 3))]
