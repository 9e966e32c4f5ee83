"""The models of self-propelled particles: each has its parameters and its update rule in one file.

Begin with `base.py`, which says what a model defines, and `vicsek.py`. `user.py` loads a user's own
model, and `trace.py` records what any model computes, for the kernels and for resuming.
"""

from difflib import get_close_matches
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from hpcflock.errors import InputError
from hpcflock.models.acceleration_coupled import AccelerationCoupled
from hpcflock.models.active_brownian import ActiveBrownian
from hpcflock.models.base import Model
from hpcflock.models.cohesive import Cohesive
from hpcflock.models.correlated_noise import CorrelatedNoise
from hpcflock.models.czirok_1d import Czirok1D
from hpcflock.models.user import ClassName, model_from_class, model_from_entry_point, model_from_file
from hpcflock.models.variable_speed import VariableSpeed
from hpcflock.models.vicsek import Vicsek

# To vary one, subclass it. See docs/own-model.md.
__all__ = [
    "AccelerationCoupled",
    "ActiveBrownian",
    "Cohesive",
    "CorrelatedNoise",
    "Czirok1D",
    "VariableSpeed",
    "Vicsek",
]

_MODELS: list[type[Model]] = [
    Vicsek,
    Czirok1D,
    AccelerationCoupled,
    VariableSpeed,
    Cohesive,
    CorrelatedNoise,
    ActiveBrownian,
]
BUILT_IN = {model.name: model for model in _MODELS}


@cache
def _registered() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="hpcflock.models")}


def model_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *_registered()]))


def name_of_class(given: type) -> str:
    """What `find_model` finds it by."""
    return next((model.name for model in _MODELS if model is given), None) or ClassName(
        model_from_class(given)
    )


def find_model(name: str, base: Path) -> type[Model]:
    """A built-in or registered model, or "file.py:Class" relative to `base`."""
    if isinstance(name, ClassName):
        return name.model
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]
    if ":" in name:
        file, _, class_name = name.rpartition(":")
        if file == ClassName.ORIGIN:
            raise InputError(f"{class_name} was given as a class, which no file keeps: give the class again")
        return model_from_file((base / Path(file).expanduser()).resolve(), class_name)
    if name in _registered():
        return model_from_entry_point(_registered()[name])
    close = get_close_matches(name.lower(), model_names(), n=1)
    suggestion = f' Did you mean "{close[0]}"?' if close else ""
    raise InputError(
        f'there is no model "{name}".{suggestion} '
        f'Choose from {", ".join(model_names())}, or name your own as "file.py:Class".'
    )
