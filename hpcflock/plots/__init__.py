"""Snapshots, density fields, time series, phase diagrams and movies, drawn with matplotlib.

Each function takes xarray objects, and leaves matplotlib's settings alone. Read `series.py` first for one
picture, and `overviews.py` for how `hpcflock plot` chooses. Names with an underscore are helpers.
"""

from hpcflock.plots.bisection import brackets
from hpcflock.plots.fields import density_field, space_time
from hpcflock.plots.grids import grid
from hpcflock.plots.movies import movie
from hpcflock.plots.overviews import overview
from hpcflock.plots.particles import snapshot
from hpcflock.plots.series import distribution, time_series
from hpcflock.plots.sweeps import curves, phase_diagram

__all__ = [
    "brackets",
    "curves",
    "density_field",
    "distribution",
    "grid",
    "movie",
    "overview",
    "phase_diagram",
    "snapshot",
    "space_time",
    "time_series",
]
