"""The lengths, speeds and times of a model that its rule does not show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scales:
    """What `Model.scales` gives. None of them changes a step.

    Parameters
    ----------
    time_step : float
        The duration of a step, in the unit of time that speeds are given in.
    top_speed : float
        The upper end of speed histograms.
    spacing : float
        The default distance between neighbours in a droplet or on a ring.
    ring_diameter : float, optional
        The default diameter of a ring, if the model has a natural one.
    closest : float, optional
        The distance within which neighbours repel too hard for the time step. No start may have such a pair.

    Examples
    --------
    >>> hpcflock.rules.Scales(time_step=0.01, top_speed=2.0, spacing=0.5).closest
    0.0
    """

    time_step: float
    top_speed: float
    spacing: float
    ring_diameter: float | None = None
    closest: float = 0.0
