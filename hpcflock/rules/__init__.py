"""What a model's rule is written with. See docs/own-model.md."""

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
from hpcflock.rules.neighborhoods import Everyone, Metric, Nearest, RandomOthers, Voronoi
from hpcflock.rules.vectors import Vector, choose, where

__all__ = [
    "Everyone",
    "Metric",
    "Nearest",
    "RandomOthers",
    "Vector",
    "Voronoi",
    "atan2",
    "choose",
    "clipped",
    "cos",
    "erf",
    "exp",
    "fma",
    "log",
    "maximum",
    "mean",
    "minimum",
    "sign",
    "sin",
    "sqrt",
    "where",
]
