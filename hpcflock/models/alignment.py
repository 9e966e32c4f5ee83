"""Parameters, noise and motion that several models share."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcflock.rules import Particle, Random, Vector

# The largest turn, per unit of eta.
HALF_WIDTH = {"fraction": math.pi, "width": 0.5, "half_width": 1.0}
_FULL_CIRCLE = {"fraction": "1", "width": "2π", "half_width": "π"}
# Lets π and 2π through when they are typed rounded up, as 3.1416 or 6.2832.
_ROUNDING = {"fraction": 1.0, "width": 1.001, "half_width": 1.001}

Speed = Annotated[float, Field(ge=0, description="distance moved in one step")]
Radius = Annotated[float, Field(gt=0, description="range of the interaction")]
Update = Annotated[
    Literal["forward", "backward"],
    Field(description="move with the new heading (forward) or the old one (backward)"),
]
Eta = Annotated[float, Field(ge=0, description="strength of the noise")]
EtaConvention = Annotated[
    Literal["fraction", "width", "half_width"],
    Field(description="angular noise lies in ±πη (fraction), ±η/2 (width) or ±η (half_width)"),
]


def within_circle(eta: float, convention: str) -> bool:
    return eta * HALF_WIDTH[convention] <= math.pi * _ROUNDING[convention]


def check_angular_eta(eta: float, convention: str) -> None:
    if within_circle(eta, convention):
        return
    fitting = [f'"{other}" (0 to {_FULL_CIRCLE[other]})' for other in HALF_WIDTH if within_circle(eta, other)]
    remedy = f"it would fit eta_convention = {' or '.join(fitting)}" if fitting else "no convention fits it"
    raise ValueError(
        f'eta = {eta:g} is beyond the full circle: with eta_convention = "{convention}" '
        f"it runs from 0 to {_FULL_CIRCLE[convention]}; {remedy}"
    )


def with_vectorial_noise(pull: Vector, strength: Any, heading: Vector, random: Random) -> Vector:
    return (pull + strength * random.direction()).unit(if_zero=heading)


def turn_and_move(me: Particle, heading: Vector, speed: Any, update: str) -> None:
    me.move(speed * (heading if update == "forward" else me.heading))
    me.heading = heading
