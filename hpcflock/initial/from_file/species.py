"""A start's own column of species, against system.species.

Its labels stand for the species in rising order, so LAMMPS's types from 1 and names such as A and B both do.
"""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.errors import InputError

if TYPE_CHECKING:
    from hpcflock.job.system import System

Label = int | float | str
_MOST_SHOWN = 8


def _label(given: object) -> Label:
    try:
        number = float(str(given))
    except ValueError:
        return str(given)
    return str(given) if not np.isfinite(number) else int(number) if number.is_integer() else number


def _place(label: Label) -> tuple[bool, Label]:
    return isinstance(label, str), label


def _ranked(column: np.ndarray) -> tuple[list[Label], np.ndarray]:
    """The labels in rising order, and each row's place among them."""
    distinct, inverse = np.unique(column, return_inverse=True)
    labels = [_label(each) for each in distinct.tolist()]
    places = {label: place for place, label in enumerate(sorted(set(labels), key=_place))}
    return list(places), np.array([places[label] for label in labels], np.intp)[inverse]


def species_order(column: np.ndarray) -> np.ndarray:
    return np.argsort(_ranked(column)[1], kind="stable")


class Census:
    """Counts the labels, a block of rows at a time."""

    def __init__(self) -> None:
        self._counts = Counter[Label]()
        self._last: Label | None = None
        self.is_in_order = True

    def add(self, column: np.ndarray) -> None:
        labels, places = _ranked(column)
        self._counts.update(dict(zip(labels, np.bincount(places).tolist(), strict=True)))
        follows = self._last is None or _place(self._last) <= _place(labels[0])
        self.is_in_order &= follows and bool((np.diff(places) >= 0).all())
        self._last = labels[-1]

    def counts(self) -> tuple[tuple[Label, int], ...]:
        return tuple(sorted(self._counts.items(), key=lambda item: _place(item[0])))


def warnings_about_species(counts: tuple[tuple[Label, int], ...], system: "System") -> list[str]:
    """Raises InputError if the job would give some particle another species than the start does."""
    wanted = np.diff([*system.species_starts, system.particles])
    wanted = wanted[wanted > 0]
    if not counts or len(counts) == len(wanted) == 1:
        return []
    if len(counts) == 1:
        return [
            "all its particles are of one species, so system.species divides them in the order of their ids"
        ]
    found = np.array([count for _, count in counts])
    shares = [float(f"{share:.12g}") for share in found / found.sum()]
    seen = ", ".join(f'{count} of "{label}"' for label, count in counts[:_MOST_SHOWN])
    seen = f"it has {len(counts)} species ({seen}{', …' * (len(counts) > _MOST_SHOWN)})"
    remedy = f"system.species = {shares if len(counts) <= _MOST_SHOWN else '[...]'}"
    if not system.species:
        return [f"{seen}, but the job has one; {remedy} keeps them"]
    if not np.array_equal(found * (system.particles // found.sum()), wanted):
        raise InputError(
            f"{seen}, but system.species makes {wanted.tolist()} of {system.particles} particles. "
            f"Set {remedy}, or assign them anew by leaving the species out of the start, "
            'as .drop_vars("species") does for a state'
        )
    return []
