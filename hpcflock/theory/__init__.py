"""Mean-field formulas, and solvers for the Toner-Tu equations and their counterpart in one dimension.

Read `closed_forms.py` first. docs/theory.md gives the equations and their sources.
"""

from hpcflock.theory.closed_forms import (
    bessel_polarization,
    disordered_speed,
    global_polarization,
    mean_field_order,
    noise_correlation,
)
from hpcflock.theory.continuum import domain_wall, integrate_continuum
from hpcflock.theory.hydrodynamics import toner_tu

__all__ = [
    "bessel_polarization",
    "disordered_speed",
    "domain_wall",
    "global_polarization",
    "integrate_continuum",
    "mean_field_order",
    "noise_correlation",
    "toner_tu",
]
