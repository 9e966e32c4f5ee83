"""Boundary conditions: periodic, open, reflecting walls, a round wall, and obstacles within them.

Each is one object, which the job, the kernels, the readers and the analysis all ask. Begin with `base.py`.
Nothing here needs a compiler: the methods for kernels work on the stand-ins that they are given.
"""

from collections.abc import Sequence

from hpcflock.boundaries.base import Boundary
from hpcflock.boundaries.disc import Disc
from hpcflock.boundaries.obstacles import with_obstacles, with_stored_obstacles
from hpcflock.boundaries.open import Open
from hpcflock.boundaries.periodic import Periodic
from hpcflock.boundaries.reflecting import Reflecting

__all__ = [
    "BOUNDARIES",
    "Boundary",
    "Open",
    "Periodic",
    "Reflecting",
    "boundary_named",
    "with_obstacles",
    "with_stored_obstacles",
]

# The first is the default.
BOUNDARIES = {boundary.name: boundary for boundary in (Periodic(), Open(), Reflecting(), Disc())}


def boundary_named(given: str | Sequence[str]) -> Boundary:
    """From one word, or one for each axis. Raises ValueError for anything else."""
    if isinstance(given, str) and given in BOUNDARIES:
        return BOUNDARIES[given]
    if isinstance(given, str) or not given or not set(given) <= {Periodic.name, Reflecting.name}:
        *others, last = (f'"{name}"' for name in BOUNDARIES)
        raise ValueError(
            f'must be {", ".join(others)} or {last}, or a list with "periodic" or "reflecting" for each axis'
        )
    if len(set(given)) == 1:
        return BOUNDARIES[given[0]]
    return Reflecting(tuple(word == Periodic.name for word in given))
