"""Counter-based noise: each number is a function of run, step, particle and draw."""

import math
from abc import ABC, abstractmethod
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


def pair_uniform(key: Value, salt: Value, step: Value, draw: int, one: Value, other: Value) -> Value:
    """For an ordered pair of ids. Its key is the noise of a particle that no run has."""
    word, _ = threefry(noise(key, salt, step, step.like(-1, INT32), draw), (one, other))
    return _fraction(word)


def _fraction(word: Value) -> Value:
    return word.shift_in_zeros(9).to(FLOAT32).fused(2.0**-23, 2.0**-24)


class Random(ABC):
    """The argument `random` of a rule: a particle's own random numbers for one step.

    Every call gives a new, independent one. They depend on the job, the step and the particle's id alone.

    Examples
    --------
    >>> def respond(self, me, total, random):
    ...     me.heading = random.turned(total.unit(if_zero=me.heading), 0.5)
    """

    def __init__(self, dimensions: int) -> None:
        self._dimensions = dimensions

    def uniform(self, low: Number = 0, high: Number = 1) -> Number:
        """A uniform number between the bounds, and never on them.

        Parameters
        ----------
        low, high : float or stand-in, optional

        Returns
        -------
        stand-in

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.heading = me.heading.rotated(random.uniform(-0.1, 0.1))
        """
        return self._uniform(high - low, low)

    def normal(self) -> Number:
        """A Gaussian number with mean 0 and variance 1.

        Returns
        -------
        stand-in

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.heading = me.heading.rotated(0.1 * random.normal())
        """
        return sqrt(-2 * log(self.uniform())) * cos(self.uniform(-math.pi, math.pi))

    def direction(self) -> Vector:
        """A unit vector, uniform over all directions.

        Returns
        -------
        Vector

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.heading = (total + 0.5 * random.direction()).unit(if_zero=me.heading)
        """
        if self._dimensions == 1:
            return Vector(where(self.uniform() < 0.5, -1, 1))
        x, y = cos_and_sin(self.uniform(-math.pi, math.pi))
        if self._dimensions == 2:
            return Vector(x, y)
        z = self.uniform(-1, 1)
        across = sqrt((1 - z) * (1 + z))
        return Vector(x * across, y * across, z)

    def in_ball(self) -> Vector:
        """A point that is uniform in the ball of radius 1.

        Returns
        -------
        Vector

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.move(0.01 * random.in_ball())
        """
        return self.direction() * self.uniform() ** (1 / self._dimensions)

    def turned(self, heading: Vector, half_width: Number) -> Vector:
        """A heading that is turned by a uniform angle. In 3D it turns toward a random side.

        Parameters
        ----------
        heading : Vector
            A unit vector.
        half_width : float or stand-in
            The largest angle, in radians.

        Returns
        -------
        Vector

        Examples
        --------
        >>> def respond(self, me, total, random):
        ...     me.heading = random.turned(me.heading, np.pi * self.eta)
        """
        angle = half_width * self.uniform(-1, 1)
        if len(heading) == 2:
            return heading.rotated(angle)
        cosine, sine = cos_and_sin(angle)
        return heading * cosine + self._perpendicular(heading) * sine

    @abstractmethod
    def _uniform(self, width: Number, low: Number) -> Number:
        """All other draws are made from this one."""

    def _perpendicular(self, heading: Vector) -> Vector:
        # Reflect a horizontal direction in the mirror that swaps the heading and the farther pole.
        level = Vector(*cos_and_sin(self.uniform(-math.pi, math.pi)), 0)
        x, y, z = heading
        mirror = Vector(x, y, z + where(z < 0, -1, 1))
        return level - mirror * (level.dot(mirror) / (1 + abs(z)))


class CounterRandom(Random):
    """The random numbers inside a kernel."""

    def __init__(self, pair: Callable[[int], tuple[Value, Value]], dimensions: int) -> None:
        """`pair` gives the `noise` of a draw."""
        super().__init__(dimensions)
        self._pair, self.draws = pair, 0
        self._words: list[Value] = []

    def below(self, bound: Value) -> Value:
        """A 64-bit integer from 0 to bound - 1."""
        high, low = self._word().to(INT64), self._word().to(INT64)
        return ((high << 32) | (low & 0xFFFFFFFF)).unsigned_remainder(bound)

    def _uniform(self, width: Number, low: Number) -> Number:
        return _fraction(self._word()).fused(width, low)

    def _word(self) -> Value:
        if not self._words:
            self._words = list(self._pair(self.draws))
            self.draws += 1
        return self._words.pop()
