"""Periodic boundaries. They need no kernel: the halo exchange wraps particles and makes their images."""

from hpcflock.boundaries.base import Boundary


class Periodic(Boundary):
    name = "periodic"

    def periodic_axes(self, dimensions: int) -> tuple[bool, ...]:
        return (True,) * dimensions
