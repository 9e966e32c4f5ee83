"""Observables whose definition was corrected after runs had stored them.

A run keeps the definitions that it began with, so that none of its series mixes two.
"""

import warnings
from collections.abc import Collection
from pathlib import Path

from hpcflock.storage.manifest import Manifest

_FROM_THE_CENTER = (
    *("angular_momentum", "angular_momentum_histogram"),
    *("dispersion_parallel", "dispersion_perpendicular"),
)


def warn_if_outdated(directory: Path, manifest: Manifest, names: Collection[str] = _FROM_THE_CENTER) -> None:
    outdated = [name for name in _FROM_THE_CENTER if name in names and name in manifest.variables]
    if outdated and manifest.definitions < 2 and "box" in manifest.job["system"]:
        warnings.warn(
            f"{directory}: was begun by an earlier hpcflock, and keeps its definition of "
            f"{', '.join(outdated)}: from unwrapped positions, which is wrong for a flock that began across "
            "a side of the box or gathered through one. Do not pool it with newer runs; "
            "for the corrected values, run it into a new directory",
            stacklevel=3,
        )
