"""What an Observer is: a rule that looks at the particles and their neighbours, and changes nothing."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from hpcflock.rules import Neighborhood, Particle


class Observer(BaseModel):
    """The base class of a compiled measurement, for `use` in `[measure]`. See docs/measuring.md.

    Its annotated attributes are further keys of that table. Its methods are written like a model's.

    Examples
    --------
    >>> class Crowding(hpcflock.Observer):
    ...     def contribution(self, me, other):
    ...         return 1
    ...
    ...     def observe(self, me, total):
    ...         return {"others": total - 1}
    >>> job = {
    ...     "model": {"name": "vicsek", "speed": 0.5, "eta": 0.1},
    ...     "system": {"particles": 50, "box": 1},
    ...     "measure": {"crowd": {"use": Crowding, "every": 5}},
    ... }
    >>> hpcflock.Simulation(job).observables().crowd_others.values
    array([49.])
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def neighborhood(self, particles: int) -> Neighborhood | None:
        """Whose contributions a particle sums.

        Parameters
        ----------
        particles : int
            The number of particles in the run.

        Returns
        -------
        Metric, Voronoi, Nearest, RandomOthers, Everyone or None
            None, the default, stands for the model's.

        Examples
        --------
        >>> def neighborhood(self, particles):
        ...     return hpcflock.rules.Nearest(6)
        """
        return None

    def contribution(self, me: Particle, other: Particle) -> Any:
        """What one neighbour adds to a particle's total. Without this method, no neighbours are looked for.

        Parameters
        ----------
        me, other : Particle
            A particle is among its own neighbours.

        Returns
        -------
        number, Vector or tuple of them

        Examples
        --------
        >>> def contribution(self, me, other):
        ...     return other.distance
        """
        return 0

    def observe(self, me: Particle, total: Any) -> dict[str, Any]:
        """What one particle adds to each result.

        Parameters
        ----------
        me : Particle
        total : number, Vector, tuple of them or None
            The sum of the contributions, in their shape.

        Returns
        -------
        dict
            By name: a number or vector to average, or a `mean`, `histogram` or `field` of `hpcflock.rules`.

        Examples
        --------
        >>> def observe(self, me, total):
        ...     return {"gap": total / 6, "density": hpcflock.rules.field(1, cell=2.0)}
        """
        return {}


def has_contribution(observer: Observer) -> bool:
    return type(observer).contribution is not Observer.contribution
