"""Turning consecutive records into one vector per word, and back."""

from collections.abc import Callable

from hpcflock.kernels.generated.emitter import Array
from hpcflock.rules.values import INT32, INT64, Value


def load_words(records: Array, row: Value, words: int, lanes: int) -> list[Value]:
    return _separate([records.load(row * words + piece * lanes, lanes) for piece in range(words)])


def store_words(records: Array, row: Value, words: list[Value]) -> None:
    for piece, value in enumerate(_interleave(words)):
        records.store(row * len(words) + piece * value.lanes, value)


def joined(low: Value, high: Value) -> Value:
    """Two words as one 64-bit integer."""
    if not low.lanes:
        return (high.to(INT64) << 32) | (low.to(INT64) & 0xFFFFFFFF)
    return low.pick(_alternating(low.lanes), high).bits_as(INT64)


def halves(wide: Value) -> list[Value]:
    both = wide.bits_as(INT32)
    return [both.pick(range(first, both.lanes, 2)) for first in (0, 1)]


def _alternating(lanes: int) -> list[int]:
    return [lane + side for lane in range(lanes) for side in (0, lanes)]


def _separate(pieces: list[Value]) -> list[Value]:
    words, lanes = len(pieces), pieces[0].lanes
    if words % 2:
        return _regroup(pieces, lambda word, lane: lane * words + word)
    even, odd = (
        _separate(
            [a.pick(range(first, 2 * lanes, 2), b) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
        )
        for first in (0, 1)
    )
    return [word for pair in zip(even, odd, strict=True) for word in pair]


def _interleave(words: list[Value]) -> list[Value]:
    count, lanes = len(words), words[0].lanes
    if count % 2:
        return _regroup(
            words,
            lambda piece, lane: (piece * lanes + lane) % count * lanes + (piece * lanes + lane) // count,
        )
    order = _alternating(lanes)
    pairs = zip(_interleave(words[::2]), _interleave(words[1::2]), strict=True)
    return [even.pick(part, odd) for even, odd in pairs for part in (order[:lanes], order[lanes:])]


def _regroup(vectors: list[Value], source_of: Callable[[int, int], int]) -> list[Value]:
    """As many vectors, each lane taken from where `source_of(vector, lane)` points in all laid end to end."""
    lanes, results = vectors[0].lanes, []
    for target in range(len(vectors)):
        sources = [divmod(source_of(target, lane), lanes) for lane in range(lanes)]
        result = vectors[0].pick([place for _, place in sources])
        for index, vector in enumerate(vectors[1:], 1):
            order = [lanes + place if home == index else lane for lane, (home, place) in enumerate(sources)]
            result = result.pick(order, vector)
        results.append(result)
    return results
