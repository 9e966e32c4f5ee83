"""The language in which a model's update rule is written: vectors, functions, noise and neighbourhoods.

A rule is traced. It runs on stand-ins for numbers, so it needs these in place of `math`, NumPy and `if`.
All of them also work on plain numbers. docs/own-model.md shows how to use them.

To change them, begin with `symbols.py`, which records what a rule does, and then `values.py`, which
turns the record into SIMD instructions.
"""

from hpcflock.rules.functions import (
    atan2,
    clipped,
    cos,
    erf,
    exp,
    fma,
    log,
    maximum,
    minimum,
    sign,
    sin,
    sqrt,
)
from hpcflock.rules.means import mean
from hpcflock.rules.neighborhoods import Everyone, Metric, Nearest, Neighborhood, RandomOthers, Voronoi
from hpcflock.rules.particle import Particle
from hpcflock.rules.random import Random
from hpcflock.rules.scales import Scales
from hpcflock.rules.selection import best
from hpcflock.rules.tallies import field, histogram
from hpcflock.rules.vectors import Vector, choose, where

__all__ = [
    "Everyone",
    "Metric",
    "Nearest",
    "Neighborhood",
    "Particle",
    "Random",
    "RandomOthers",
    "Scales",
    "Vector",
    "Voronoi",
    "atan2",
    "best",
    "choose",
    "clipped",
    "cos",
    "erf",
    "exp",
    "field",
    "fma",
    "histogram",
    "log",
    "maximum",
    "mean",
    "minimum",
    "sign",
    "sin",
    "sqrt",
    "where",
]
