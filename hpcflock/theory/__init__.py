"""What the papers predict, for overlays on measured curves. See docs/theory.md."""

from hpcflock.theory.closed_forms import (
    bessel_polarization,
    disordered_speed,
    global_polarization,
    noise_correlation,
)
from hpcflock.theory.continuum import domain_wall, integrate_continuum

__all__ = [
    "bessel_polarization",
    "disordered_speed",
    "domain_wall",
    "global_polarization",
    "integrate_continuum",
    "noise_correlation",
]
