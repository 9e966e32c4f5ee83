"""Simulations of self-propelled particles, from one run to a whole study."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "HpcflockError": "errors",
    "InputError": "errors",
    "Model": "models.base",
    "Simulation": "simulation",
    "campaign": "campaigns",
    "load_state": "storage",
    "map_points": "campaigns",
    "open_campaign": "campaigns",
    "open_point": "campaigns",
    "open_run": "storage",
    "open_trajectory": "readers.trajectory",
    "run": "runs",
    "status": "campaigns",
}
_SUBMODULES = ("exports", "plots", "report", "rules", "stats", "theory")

__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in __all__:
        import_module(f"{__name__}.host").check_supported()
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
