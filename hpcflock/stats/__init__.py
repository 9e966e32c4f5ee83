"""Statistical analysis: averages with errors, finite-size scaling, structure and mean square displacements.

Every function takes and returns xarray objects, and skips NaN. Read `summary.py` first. The files whose
names begin with an underscore are helpers, which `plots`, `exports` and `report` use too.
"""

from hpcflock.stats.bands import band_profile
from hpcflock.stats.center import center_of_mass_displacement
from hpcflock.stats.collapse import fit_collapse
from hpcflock.stats.crossings import binder_crossing, hysteresis, threshold_crossing
from hpcflock.stats.displacements import pair_separation, particle_displacement
from hpcflock.stats.distributions import bimodality, distribution
from hpcflock.stats.extrema import binder_minimum, susceptibility_peak
from hpcflock.stats.fits import fit_critical_point, fit_power_law
from hpcflock.stats.fluctuations import number_fluctuations
from hpcflock.stats.lifetimes import survival
from hpcflock.stats.pairs import pair_correlation, velocity_correlation
from hpcflock.stats.residence import residence_times
from hpcflock.stats.spectra import directional_structure_factor, dynamic_structure_factor
from hpcflock.stats.structure import structure_factor
from hpcflock.stats.summary import summarize

__all__ = [
    "band_profile",
    "bimodality",
    "binder_crossing",
    "binder_minimum",
    "center_of_mass_displacement",
    "directional_structure_factor",
    "distribution",
    "dynamic_structure_factor",
    "fit_collapse",
    "fit_critical_point",
    "fit_power_law",
    "hysteresis",
    "number_fluctuations",
    "pair_correlation",
    "pair_separation",
    "particle_displacement",
    "residence_times",
    "structure_factor",
    "summarize",
    "survival",
    "susceptibility_peak",
    "threshold_crossing",
    "velocity_correlation",
]
