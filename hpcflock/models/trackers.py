"""State that particles carry for an observable and not for their model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from hpcflock.rules import Particle, Vector
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.compiler.kernel import Stage
    from hpcflock.compiler.workspace import Workspace

# The direction of a velocity, and its length.
Motion = tuple[Vector, Value]


class Tracker:
    """A small rule that runs beside the model's, over the same neighbours."""

    # Kinds by name, as in a model. Each name begins with "tracked_", which keeps it out of datasets.
    state: ClassVar[dict[str, str]] = {}

    def contribution(self, other: Particle) -> Any:
        return ()

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        """Runs after the model's own response. `before` is the velocity that the particle had."""

    def reflect(self, me: Particle, impulse: Value) -> None:
        """Runs after walls and obstacles have mirrored a move, which changed it by this length in all."""

    def stages(self, workspace: Workspace) -> list[Stage]:
        """Kernels of its own, which run between the sort and the update."""
        return []
