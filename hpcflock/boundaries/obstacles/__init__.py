"""Obstacles within any boundary that has a box: discs, or a mask. docs/obstacles.md has the user's view.

Each kind cuts its surface into patches, one for each cell of a grid that it passes through, and so do the
walls. All else knows only those patches. Begin with `patches.py` and `cells.py`, and then `obstructed.py`,
which is the `Boundary`. In a kernel `guards.py` settles the usual moves, and `billiard.py` follows the rest.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from hpcflock.boundaries.base import Boundary
from hpcflock.boundaries.obstacles.discs import Discs
from hpcflock.boundaries.obstacles.mask import Mask
from hpcflock.boundaries.obstacles.obstructed import Obstructed
from hpcflock.errors import InputError

__all__ = ["with_obstacles", "with_stored_obstacles"]


def with_obstacles(walls: Boundary, given: Any) -> Boundary:
    """`given` is as `system.obstacles` has it. Errors leave it to the caller to name the key."""
    is_list = isinstance(given, list | tuple)
    if given is None or (is_list and not given):
        return walls
    if not walls.has_box:
        raise InputError(f'they need a box, which boundary = "{walls.name}" does not have')
    if is_list and any(isinstance(each, Mapping) for each in given):
        return Obstructed(walls, Discs.from_tables(given))
    if isinstance(given, Mapping) and "bits" in given:
        return Obstructed(walls, Mask.from_table(given))
    if is_list or isinstance(given, str) or hasattr(given, "__array__"):
        return Obstructed(walls, Mask.from_values(given))
    raise InputError(
        "give a list of discs, as in [{ center = [20, 10], radius = 4 }], or a mask: an array, "
        "a .npy file or a PNG image"
    )


@lru_cache(4)
def with_stored_obstacles(walls: Boundary, text: str) -> Boundary:
    """From the JSON that datasets and exported files carry. Such text cannot name a file to be read."""
    try:
        given = json.loads(text)
    except (ValueError, RecursionError):
        given = text
    if isinstance(given, str):
        raise InputError("they are not in JSON: give a list of discs or an array")
    return with_obstacles(walls, given)
