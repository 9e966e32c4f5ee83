"""Stream compaction: listing the SIMD lanes in which a condition holds, with no branch."""

from hpcflock.compiler.emitter import Array, Emitter, Variable
from hpcflock.rules.elements import INT32
from hpcflock.rules.functions import minimum
from hpcflock.rules.values import Value


class Compactor:
    WIDTH = 8

    def __init__(self, emit: Emitter) -> None:
        lanes = range(self.WIDTH)
        # For each pattern of bits, the lanes whose bit is set come first.
        packings = [sorted(lanes, key=lambda lane: ~bits >> lane & 1) for bits in range(1 << self.WIDTH)]
        self._packings = emit.table([lane for packing in packings for lane in packing], INT32)

    def first_bits(self, count: Value) -> Value:
        return (count.like(1) << minimum(count, self.WIDTH)) - 1

    def append(self, numbers: Array, end: Variable, first: Value, bits: Value, lanes: int = WIDTH) -> None:
        """Add first + lane for each lane whose bit is set. It writes WIDTH numbers past the end."""
        for lane in range(0, lanes, self.WIDTH):
            part = bits >> lane & (1 << self.WIDTH) - 1 if lanes > self.WIDTH else bits
            numbers[end.value] = self._packings.load(part * self.WIDTH, self.WIDTH) + (first + lane).to(INT32)
            end.value += part.intrinsic("ctpop")
