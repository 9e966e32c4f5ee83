"""The random numbers of one step, in plain NumPy."""

import numpy as np


def threefry(key, counter):
    schedule = [key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA]
    a, b = (np.array(counter[index] + np.uint64(key[index]), ndmin=1).astype(np.uint32) for index in (0, 1))
    for turn in range(20):
        rotation = (13, 15, 26, 6, 17, 29, 16, 24)[turn % 8]
        a = a + b
        b = ((b << rotation) | (b >> (32 - rotation))) ^ a
        if turn % 4 == 3:
            injection = turn // 4 + 1
            a = a + np.uint32(schedule[injection % 3])
            b = b + np.uint32((schedule[(injection + 1) % 3] + injection) % 2**32)
    return a, b


class Noise:
    def __init__(self, stream, step, particles, dimensions):
        key = (int.from_bytes(stream[:8], "little") + step * 0x9E3779B97F4A7C15) % 2**64
        self._key, self._draw = (key % 2**32, key >> 32), int.from_bytes(stream[8:12], "little")
        self._ids, self._dimensions, self._words = np.arange(particles, dtype=np.uint64), dimensions, []

    def uniform(self, low=0.0, high=1.0):
        if not self._words:
            self._words = list(threefry(self._key, (self._ids, np.full_like(self._ids, self._draw))))
            self._draw += 1
        return low + (high - low) * ((self._words.pop() >> 9) + 0.5) / 2**23

    def normal(self):
        return np.sqrt(-2 * np.log(self.uniform())) * np.cos(self.uniform(-np.pi, np.pi))

    def direction(self):
        azimuth = self.uniform(-np.pi, np.pi)
        level = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
        if self._dimensions == 2:
            return level
        z = self.uniform(-1, 1)
        return np.column_stack([level * np.sqrt(1 - z**2)[:, None], z])

    def in_ball(self):
        return self.direction() * self.uniform()[:, None] ** (1 / self._dimensions)

    def turned(self, heading, half_width):
        angle = self.uniform(-half_width, half_width)
        if self._dimensions == 2:
            return rotated(heading, angle)
        azimuth = self.uniform(-np.pi, np.pi)
        level = np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth])
        mirror = heading + np.where(heading[:, 2:] < 0, -1, 1) * [0, 0, 1]
        side = level - 2 * mirror * ((level * mirror).sum(1) / (mirror**2).sum(1))[:, None]
        return heading * np.cos(angle)[:, None] + side * np.sin(angle)[:, None]


def rotated(heading, angle):
    total = np.arctan2(heading[:, 1], heading[:, 0]) + angle
    return np.column_stack([np.cos(total), np.sin(total)])
