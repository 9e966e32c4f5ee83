"""The type of `me` and `other`, for annotations."""

from typing import Any, Protocol


class Particle(Protocol):
    """What a model's methods get as `me` and `other`.

    It has `heading`, `speed`, `velocity`, `position`, `id`, `species`, `step`, `box`, `has_walls`, each name
    in the model's `state`, and in open space `from_center`. `other` also has `offset` and `distance`. In
    `respond`, `start` and `before_search`, `me` takes a new heading and state, and `me.move(displacement)`.

    Examples
    --------
    >>> def toward(other: hpcflock.rules.Particle) -> hpcflock.rules.Vector:
    ...     return other.offset.unit()
    """

    def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: Any) -> None: ...
