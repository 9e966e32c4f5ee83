"""Counter-based noise: each number is a function of run, step, particle and draw."""

import math
from collections.abc import Callable

from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import Number, cos, cos_and_sin, log, sqrt
from hpcflock.rules.values import Value
from hpcflock.rules.vectors import Vector, where

# Odd, so that no two of a run's 2^64 steps share a key.
_KEY_STRIDE = 0x9E3779B97F4A7C15


def threefry(key: tuple[Value, Value], counter: tuple[Value, Value]) -> tuple[Value, Value]:
    """Threefry-2x32-20 of Salmon, Moraes, Dror and Shaw, Parallel Random Numbers: As Easy as 1, 2, 3."""
    schedule = (*key, key[0] ^ key[1] ^ 0x1BD11BDA)
    a, b = counter[0] + key[0], counter[1] + key[1]
    for injection in range(1, 6):
        for rotation in (13, 15, 26, 6) if injection % 2 else (17, 29, 16, 24):
            a = a + b
            b = b.intrinsic("fshl", b, rotation) ^ a
        a = a + schedule[injection % 3]
        b = b + (schedule[(injection + 1) % 3] + injection)
    return a, b


def noise(key: Value, salt: Value, step: Value, particle: Value, draw: Value | int) -> tuple[Value, Value]:
    """Two random words."""
    step_key = key + step * _KEY_STRIDE
    return threefry((step_key.to(INT32), (step_key >> 32).to(INT32)), (particle, (salt + draw).to(INT32)))


class Random:
    """A particle's own random numbers for one step. Every call gives a new, independent one."""

    def __init__(self, pair: Callable[[int], tuple[Value, Value]], dimensions: int) -> None:
        """`pair` gives the `noise` of a draw."""
        self._pair, self._dimensions = pair, dimensions
        self._words: list[Value] = []
        self._draws = 0

    def uniform(self, low: Number = 0, high: Number = 1) -> Value:
        """Uniform between the bounds, never on them."""
        return self._uniform(high - low, low)

    def normal(self) -> Value:
        """Gaussian with mean 0 and variance 1."""
        return sqrt(-2 * log(self.uniform())) * cos(self.uniform(-math.pi, math.pi))

    def direction(self) -> Vector:
        """A unit vector, uniform over all directions."""
        if self._dimensions == 1:
            return Vector(where(self.uniform() < 0.5, -1, 1))
        x, y = cos_and_sin(self.uniform(-math.pi, math.pi))
        if self._dimensions == 2:
            return Vector(x, y)
        z = self.uniform(-1, 1)
        across = sqrt((1 - z) * (1 + z))
        return Vector(x * across, y * across, z)

    def in_ball(self) -> Vector:
        """A point uniform in the ball of radius 1."""
        return self.direction() * self.uniform() ** (1 / self._dimensions)

    def turned(self, heading: Vector, half_width: Number) -> Vector:
        """A unit vector turned by an angle uniform on ±half_width; in 3D, toward a random side."""
        angle = half_width * self.uniform(-1, 1)
        if len(heading) == 2:
            return heading.rotated(angle)
        cosine, sine = cos_and_sin(angle)
        return heading * cosine + self._perpendicular(heading) * sine

    def below(self, bound: Value) -> Value:
        """A 64-bit integer from 0 to bound - 1."""
        high, low = self._word().to(INT64), self._word().to(INT64)
        return ((high << 32) | (low & 0xFFFFFFFF)).unsigned_remainder(bound)

    def _uniform(self, width: Number, low: Number) -> Number:
        fraction = self._word().shift_in_zeros(9).to(FLOAT32).fused(2.0**-23, 2.0**-24)
        return fraction.fused(width, low)

    def _perpendicular(self, heading: Vector) -> Vector:
        # Reflect a horizontal direction in the mirror that swaps the heading and the farther pole.
        level = Vector(*cos_and_sin(self.uniform(-math.pi, math.pi)), 0)
        x, y, z = heading
        mirror = Vector(x, y, z + where(z < 0, -1, 1))
        return level - mirror * (level.dot(mirror) / (1 + abs(z)))

    def _word(self) -> Value:
        if not self._words:
            self._words = list(self._pair(self._draws))
            self._draws += 1
        return self._words.pop()
